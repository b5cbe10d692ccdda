"""Finds the `containerlab` program, and its version."""

import json
import mmap
import os
import re
import sys
from contextlib import suppress
from functools import cache
from pathlib import Path

from orchestrator.model.errors import HostError
from orchestrator.runtimes import host
from orchestrator.runtimes.clab_file import OLDEST, Version
from orchestrator.runtimes.examination import Finding

_UNSTAMPED = "0.0.0"
_MODULE_LINE = re.compile(rb"\nmod\tgithub\.com/srl-labs/containerlab\tv(\d+\.\d+\.\d+)")


def command() -> list[str]:
    # Containerlab would otherwise ask the internet for a newer release of itself.
    return ["env", "CLAB_VERSION_CHECK=disable", "NO_COLOR=1", _locate() or "containerlab"]


@cache
def examine() -> Finding:
    wanted = ".".join(map(str, OLDEST))
    hint = f"Run `sudo scripts/setup --containerlab`, or put {wanted} or later on root's PATH."
    if not (program := _locate()):
        return Finding("Containerlab", False, "containerlab not found", hint)
    try:
        output = host.call([*command(), "version", "--json"])
        said = str(json.JSONDecoder().raw_decode(output, output.index("{"))[0]["version"])
    except (HostError, ValueError, KeyError):
        return Finding("Containerlab", False, "too old, or does not run", hint)
    if said == _UNSTAMPED:
        said = _module_version(Path(program)) or said
    if _numbers(said) < OLDEST:
        return Finding("Containerlab", False, f"{said} is too old", hint)
    return Finding("Containerlab", True, said, is_version=True)


def version() -> Version:
    return _numbers(examine().detail)


def _locate() -> str | None:
    """On PATH, or where `go install` puts it."""
    go_path = (os.environ.get("GOPATH") or "~/go").split(os.pathsep)[0]
    folder = os.path.expanduser(os.environ.get("GOBIN") or f"{go_path}/bin")  # noqa: PTH111
    return host.which("containerlab") or host.which(f"{folder}/containerlab")


def _module_version(program: Path) -> str | None:
    """`go install` leaves the program's own version at 0.0.0, but records the module's in it."""
    with (
        suppress(OSError, ValueError),
        program.open("rb") as file,
        mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as content,
    ):
        if found := _MODULE_LINE.search(content):
            return found[1].decode()
    return None


def _numbers(text: str) -> Version:
    """A build from a checkout has no version at all, and is taken to be recent."""
    numbers = tuple(map(int, re.findall(r"\d+", text)[:2]))
    return numbers if any(numbers) else (sys.maxsize,)
