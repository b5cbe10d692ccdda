"""The pytest plugin, which provides the `live_lab` and `module_live_lab` fixtures.

Every pytest session imports this module, so it imports the rest of Wattlab only when needed.
"""

import itertools
import os
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Protocol

import pytest

if TYPE_CHECKING:
    from orchestrator.api import LiveLab
    from orchestrator.labfile.overrides import Settings

_lab_numbers = itertools.count(1)


class LiveLabs(Protocol):
    """The value of the fixtures: a function that deploys a lab with the given settings."""

    def __call__(self, lab: str | Path, settings: "Settings" = ()) -> "LiveLab": ...


def pytest_addoption(parser: pytest.Parser) -> None:
    group = parser.getgroup("wattlab")
    group.addoption(
        "--wattlab-runtime",
        default="auto",
        metavar="NAME",
        help="The runtime for live labs: auto, containerlab or netns.",
    )
    group.addoption(
        "--wattlab-required",
        action="store_true",
        help="Fail tests instead of skipping them if this machine cannot run a live lab.",
    )


@pytest.fixture
def live_lab(request: pytest.FixtureRequest) -> Iterator[LiveLabs]:
    """Yield a function that deploys a lab with its settings. The lab is up until the test ends."""
    yield from _lab_factory(request.config)


@pytest.fixture(scope="module")
def module_live_lab(request: pytest.FixtureRequest) -> Iterator[LiveLabs]:
    """Yield the same function as `live_lab`, for a lab that all tests of a module share."""
    yield from _lab_factory(request.config)


def _lab_factory(config: pytest.Config) -> Iterator[LiveLabs]:
    """Yield a function that deploys labs, and remove all of those labs afterwards."""
    from dataclasses import replace

    from orchestrator import api
    from orchestrator.deploy.runtimes import choose_runtime
    from orchestrator.errors import HostError

    def deploy_lab(lab: str | Path, settings: "Settings" = ()) -> "LiveLab":
        loaded = api.load_lab(lab, settings)
        try:
            runtime, _ = choose_runtime(config.getoption("--wattlab-runtime"), loaded, print)
        except HostError as error:
            if config.getoption("--wattlab-required"):
                raise
            pytest.skip(str(error))
        # A unique name avoids clashes with parallel tests and with the user's own labs.
        name = f"{loaded.name[:24]}-{os.getpid()}-{next(_lab_numbers)}"
        return stack.enter_context(api.up(replace(loaded, name=name), runtime=runtime.name))

    with ExitStack() as stack:
        yield deploy_lab
