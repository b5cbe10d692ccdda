"""The `live_lab` fixture. Every pytest session imports this, so the rest of Wattlab waits."""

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

_numbers = itertools.count(1)


class LiveLabs(Protocol):
    def __call__(self, lab: str | Path, settings: "Settings" = ()) -> "LiveLab": ...


def pytest_addoption(parser: pytest.Parser) -> None:
    group = parser.getgroup("wattlab")
    group.addoption(
        "--wattlab-runtime", default="auto", metavar="NAME", help="auto, containerlab or netns."
    )
    group.addoption(
        "--wattlab-required",
        action="store_true",
        help="Fail, not skip, where this machine cannot run a live lab.",
    )


@pytest.fixture
def live_lab(request: pytest.FixtureRequest) -> Iterator[LiveLabs]:
    """Call it with a lab and its settings. The lab is up until the test ends."""
    yield from _labs(request.config)


@pytest.fixture(scope="module")
def module_live_lab(request: pytest.FixtureRequest) -> Iterator[LiveLabs]:
    """As `live_lab`, for a fixture whose lab all tests of a module share."""
    yield from _labs(request.config)


def _labs(config: pytest.Config) -> Iterator[LiveLabs]:
    from dataclasses import replace

    from orchestrator import api
    from orchestrator.deploy.runtimes import choose_runtime
    from orchestrator.errors import HostError

    def raise_lab(lab: str | Path, settings: "Settings" = ()) -> "LiveLab":
        loaded = api.load_lab(lab, settings)
        try:
            runtime, _ = choose_runtime(config.getoption("--wattlab-runtime"), loaded, print)
        except HostError as error:
            if config.getoption("--wattlab-required"):
                raise
            pytest.skip(str(error))
        # A name of its own, so that neither a parallel test nor the user's lab is in the way.
        name = f"{loaded.name[:24]}-{os.getpid()}-{next(_numbers)}"
        return stack.enter_context(api.up(replace(loaded, name=name), runtime=runtime.name))

    with ExitStack() as stack:
        yield raise_lab
