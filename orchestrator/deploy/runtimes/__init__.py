"""Runtimes make nodes and wires, run commands in nodes, and remove what they made."""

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
"""In the order that `auto` tries them."""


def check_runtime_name(name: str) -> None:
    if name not in ("auto", *RUNTIMES):
        raise InputError(f"--runtime {name}: unknown. {suggest(name, ('auto', *RUNTIMES))}")


def choose_runtime(
    name: str, lab: "Lab", tell: Callable[[str], None]
) -> tuple[type[Runtime], dict[str, str]]:
    """A runtime that is ready to deploy on this machine, and the versions of what it uses."""
    check_runtime_name(name)
    refusals = []
    for kind in RUNTIMES.values() if name == "auto" else [RUNTIMES[name]]:
        findings = kind.examine(lab)
        lacks = [f"  {f.subject}: {f.detail}. {f.cure}" for f in findings if not f.ok]
        if not lacks:
            try:
                kind.prepare(lab.routing, tell)
                return kind, {found.subject: found.detail for found in findings if found.is_version}
            except HostError as error:
                if name != "auto":
                    raise
                tell(f"{error}\nTrying the next runtime")
                lacks = ["  Its images are not to be had."]
        refusals += [f"This machine cannot run the lab on {kind.name}:", *lacks]
    raise HostError("\n".join(refusals))


def remove_lab(home: LabDir) -> None:
    HostProcesses(home.attendants).end()
    RUNTIMES[home.runtime](home).remove()
    home.delete()


__all__ = ["RUNTIMES", "Runtime", "check_runtime_name", "choose_runtime", "remove_lab"]
