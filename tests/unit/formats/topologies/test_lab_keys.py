from pathlib import Path

import pytest

from orchestrator import load_lab
from tests.unit.formats.topologies.support import sample


@pytest.mark.parametrize(
    ("text", "keys", "attribute", "value"),
    [
        (sample("ring.yml"), "unit: 1bit", "capacity_bps", 2e6),
        (sample("ring.brite"), "unit: 1Gbit", "capacity_bps", 10e9),
        (sample("ring.brite"), "delay_unit: 1us", "delay_s", 0.21e-6),
        (sample("ring.mn"), "delay_unit: 1ms", "delay_s", 0.05),
        ("graph { a -- b [delay=0.04] }", "delay_unit: 1s", "delay_s", 0.04),
        ("graph { a -- b [label=7] }", "columns: {weight: label}", "weight", 7),
    ],
    ids=["netlab", "BRITE unit", "BRITE delay", "MiniEdit", "dot delay", "dot label"],
)
def test_a_lab_settles_what_the_file_leaves_open(text, keys, attribute, value):
    Path("network").write_text(text)
    Path("lab.yml").write_text(f"topology: {{source: network, {keys}}}")
    lab = load_lab("lab.yml")
    assert getattr(lab.network.links[-1], attribute) == pytest.approx(value)
    assert not any(
        "unit" in warning and "topology." + keys[:4] in warning for warning in lab.warnings
    )
