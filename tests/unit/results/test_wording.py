import pytest

from orchestrator.model.offered_load import OfferedLoad
from orchestrator.results.headlines import power_line
from orchestrator.results.warnings import lab_warnings
from tests.support import lab_from


@pytest.mark.parametrize(("saved", "shown"), [(-6.08e-8, "0%"), (1.29e-6, "0%"), (-0.002, "-0.2%")])
def test_noise_is_not_shown_as_a_saving(saved, shown):
    power = {"saved": saved, "watts": 1, "baseline_watts": 1, "baseline": "ospf", "profile": "eee"}
    assert power_line(power)[1].startswith(f"{shown}: ")


@pytest.mark.parametrize(
    ("last", "text"), [("D", "So does 1 more link."), ("E", "So do 2 more links.")]
)
def test_other_slow_links_are_counted_in_good_grammar(last, text):
    slow = [{"between": list(ends), "capacity": "1M"} for ends in ("BC", "CD", "DE")]
    demands = [{"from": "A", "to": "B", "rate": "5G"}, {"from": "B", "to": last, "rate": "100k"}]
    lab = lab_from(topology={"links": [["A", "B"], *slow]}, traffic={"demands": demands})
    assert any(text in warning for warning in lab_warnings(OfferedLoad(lab)))
