import re

import pytest

from tests.live.support import LiveLab, require_runtime

STAGES = {"action", "containerlab", "large", "new_debian", "slow", "stock_kernel"}
"""Markers of scripts/test-platforms. What is installed must not decide how long a plain run is."""


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(config, items):
    for item in items:
        if item.path.parent.name == "live":
            item.add_marker("live")
    unasked = STAGES - set(re.findall(r"\w+", config.option.markexpr))
    left_out = [item for item in items if unasked & {mark.name for mark in item.iter_markers()}]
    config.hook.pytest_deselected(items=left_out)
    items[:] = [item for item in items if item not in left_out]


@pytest.fixture(
    scope="session", params=["netns", pytest.param("containerlab", marks=pytest.mark.containerlab)]
)
def runtime(request):
    return require_runtime(request.param)


@pytest.fixture
def lab(runtime, tmp_path):
    with LiveLab(runtime, tmp_path) as lab:
        yield lab


@pytest.fixture
def netns_lab(tmp_path):
    with LiveLab(require_runtime("netns"), tmp_path) as lab:
        yield lab
