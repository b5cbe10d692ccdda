"""The lab of a released live result runs again, and stores at least what it stored then."""

from pathlib import Path

import pytest

from tests.released.interface import result_keys
from tests.released.test_interface import unpack_released_results


@pytest.mark.slow
def test_a_released_live_result_runs_again_with_its_keys_columns_and_metrics(netns_lab):
    unpack_released_results()
    assert netns_lab.run("live/lab.yml")["verdict"] == "pass"
    assert result_keys(Path("live")) - result_keys(netns_lab.out) == set()
