"""The packet-level simulation of bundles."""

import pytest

from orchestrator.experiment import simulate
from orchestrator.labfile import load_lab
from tests.unit.labs import simulate_case


def test_the_packet_simulation_of_bundles_adds_propagation_too():
    links = "topology.links=[{between: [S1, S2], members: 5, delay: 7ms}]"
    delay = simulate(load_lab("bundle-eee", [links, "duration=1s", "expect={}"]))["delay"]
    assert delay["propagation_mean_s"] == pytest.approx(0.007)
    assert delay["p50_s"] > 0.0069


@pytest.mark.parametrize("spacing", ["paced", "bursty"])
def test_the_spacing_of_packets_is_no_saving_in_a_bundle(spacing):
    changes = [f"traffic.spacing={spacing}", "traffic.demands.0.rate=1G", "duration=1s"]
    result = simulate(load_lab("bundle-eee", ["strategy=equitable", *changes]))
    assert result["power"]["saved"] == pytest.approx(0, abs=1e-9)


def test_water_filling_is_no_higher_than_the_energy():
    bundles = simulate_case("water-filling")["bundles"]
    assert bundles
    assert all(b["water_filling"] is None or b["water_filling"] <= b["energy"] for b in bundles)
