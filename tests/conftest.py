import re

import pytest
from hypothesis import HealthCheck, settings
from hypothesis.internal.conjecture import providers

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=60,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")
# Hypothesis also draws on the literals of all loaded modules, so cases would depend on test order.
providers._get_local_constants = providers.Constants
pytest.register_assert_rewrite("tests.support", "tests.live.support", "tests.live.test_lags")

STAGES = {"action", "containerlab", "large", "new_debian", "on_request", "slow", "stock_kernel"}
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


def pytest_addoption(parser):
    parser.addoption("--update-golden", action="store_true", help="rewrite tests/golden")


@pytest.fixture(autouse=True)
def _in_a_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def golden(request):
    def compare(name, text):
        path = request.config.rootpath / "tests/golden" / name
        if request.config.getoption("--update-golden"):
            path.write_text(text)
        assert text == path.read_text(), "If the change is meant, run pytest --update-golden"

    return compare
