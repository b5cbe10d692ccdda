"""Connects to this machine's Docker engine."""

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


def engine_url() -> str:
    return os.environ.get("DOCKER_HOST") or "unix:///var/run/docker.sock"


@contextmanager
def docker_client(url: str | None = None) -> Iterator["DockerClient"]:
    """Yield a Docker client, and turn its errors into `HostError`."""
    from docker.errors import DockerException
    from requests import RequestException

    try:
        yield _cached_client(url or engine_url())
    except (DockerException, RequestException) as error:
        raise HostError(f"Docker: {getattr(error, 'explanation', None) or error}") from None


def check_engine() -> PreflightResult:
    """Check that a local Docker engine answers."""
    url = engine_url()
    if not url.startswith("unix://"):
        hint = "Unset DOCKER_HOST. To run on another machine, use `wattlab run --host`."
        return PreflightResult.failure("Docker", f"{url} is not a local engine", hint)
    hint = "Start it, or install it with `sudo apt-get install docker.io`."
    no_answer = PreflightResult.failure("Docker", f"no engine answers at {url}", hint)
    # Look for the socket first, because the client is slow to import.
    if not os.access(url.removeprefix("unix://"), os.F_OK):
        return no_answer
    try:
        with docker_client() as docker:
            return PreflightResult.version("Docker", docker.version()["Version"])
    except HostError:
        return no_answer


@cache
def _cached_client(url: str) -> "DockerClient":
    from docker import DockerClient

    return DockerClient(url, timeout=_TIMEOUT_S, max_pool_size=32)
