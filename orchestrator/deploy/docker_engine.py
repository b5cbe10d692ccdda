"""The Docker engine of this machine."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import TYPE_CHECKING

from orchestrator.deploy.preflight import PreflightResult
from orchestrator.errors import HostError

if TYPE_CHECKING:
    from docker import DockerClient

_TIMEOUT_S = 300


def address() -> str:
    return os.environ.get("DOCKER_HOST") or "unix:///var/run/docker.sock"


@contextmanager
def engine(at: str | None = None) -> Iterator["DockerClient"]:
    """A client whose failures are `HostError`."""
    from docker.errors import DockerException
    from requests import RequestException

    try:
        yield _client(at or address())
    except (DockerException, RequestException) as error:
        raise HostError(f"Docker: {getattr(error, 'explanation', None) or error}") from None


def examine_engine() -> PreflightResult:
    if not address().startswith("unix://"):
        cure = "Unset DOCKER_HOST. To run on another machine, use `wattlab run --host`."
        return PreflightResult("Docker", False, f"{address()} is not a local engine", cure)
    cure = "Start it, or install it with `sudo apt-get install docker.io`."
    silent = PreflightResult("Docker", False, f"no engine answers at {address()}", cure)
    # Checked first, since the client takes a while to import.
    if not os.access(address().removeprefix("unix://"), os.F_OK):
        return silent
    try:
        with engine() as docker:
            return PreflightResult("Docker", True, docker.version()["Version"], is_version=True)
    except HostError:
        return silent


@cache
def _client(at: str) -> "DockerClient":
    from docker import DockerClient

    return DockerClient(at, timeout=_TIMEOUT_S, max_pool_size=32)
