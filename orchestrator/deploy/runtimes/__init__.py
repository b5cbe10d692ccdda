"""A runtime creates a lab's nodes and veths, runs commands in the nodes, and removes them again."""

from collections.abc import Callable
from typing import TYPE_CHECKING

from orchestrator.deploy.host_processes import HostProcesses
from orchestrator.deploy.lab_dir import LabDir
from orchestrator.deploy.runtimes.base import Runtime
from orchestrator.deploy.runtimes.containerlab import ContainerlabRuntime
from orchestrator.deploy.runtimes.netns import NetnsRuntime
from orchestrator.errors import HostError, InputError, suggest

if TYPE_CHECKING:
    from orchestrator.model.lab import Lab

RUNTIMES: dict[str, type[Runtime]] = {"containerlab": ContainerlabRuntime, "netns": NetnsRuntime}
"""The runtimes by name, in the order that `auto` tries them."""


def check_runtime_name(name: str) -> None:
    """Raise `InputError` unless the name is that of a runtime, or `auto`."""
    if name not in ("auto", *RUNTIMES):
        raise InputError(f"--runtime {name}: unknown. {suggest(name, ('auto', *RUNTIMES))}")


def choose_runtime(
    name: str, lab: "Lab", report: Callable[[str], None]
) -> tuple[type[Runtime], dict[str, str]]:
    """Return a runtime that is ready to deploy the lab here, and the versions of what it uses.

    If there is none, this raises `HostError` with what each candidate lacks.
    """
    check_runtime_name(name)
    candidates = list(RUNTIMES.values()) if name == "auto" else [RUNTIMES[name]]
    error_lines = []
    for runtime in candidates:
        checks = runtime.check_requirements(lab)
        problems = [
            f"  {check.subject}: {check.detail}. {check.hint}" for check in checks if not check.ok
        ]
        if not problems:
            try:
                runtime.prepare(lab.routing, report)
            except HostError as error:
                if name != "auto":
                    raise
                report(f"{error}\nTrying the next runtime")
                problems = ["  Its images could not be built or pulled."]
            else:
                versions = {check.subject: check.detail for check in checks if check.is_version}
                return runtime, versions
        error_lines += [f"This machine cannot run the lab on {runtime.name}:", *problems]
    raise HostError("\n".join(error_lines))


def remove_lab(lab_dir: LabDir) -> None:
    """Remove a lab's host processes, its nodes and its directory."""
    HostProcesses(lab_dir.host_processes_dir).stop_all()
    RUNTIMES[lab_dir.runtime](lab_dir).remove()
    lab_dir.delete()


__all__ = ["RUNTIMES", "Runtime", "check_runtime_name", "choose_runtime", "remove_lab"]
