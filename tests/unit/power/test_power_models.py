"""The power formula and the model of Energy-Efficient Ethernet."""

import pytest

from orchestrator.control.plan_json import plan_document
from orchestrator.experiment import simulate
from orchestrator.labfile import load_lab
from orchestrator.model.power_profile import LowPowerIdle
from orchestrator.power.eee import port_energy, water_filling_energy
from tests.unit.labs import peak_plan, simulate_case

IDLE = LowPowerIdle()


def test_equation_1_gives_the_papers_figures():
    assert port_energy(IDLE, 0.25, 2.5e9 / 12_000) == pytest.approx(0.822, abs=0.001)
    assert water_filling_energy(IDLE, [10e9] * 5, 32.5e9, 12_000) == pytest.approx(0.784, abs=0.001)
    assert (port_energy(IDLE, 0, 0), port_energy(IDLE, 1, 1e6)) == (0.1, 1)


def test_without_eee_in_the_profile_no_port_enters_low_power_idle():
    keys = ["power=ideal", "duration=1s", "traffic.demands.0.rate=1G"]
    (bundle,) = simulate(load_lab("bundle-eee", keys))["bundles"]
    assert bundle["energy"] == bundle["water_filling"] == 1


def test_a_profile_without_a_full_load_figure_draws_its_idle_power_at_any_load():
    low = "traffic.demands=[{from: A, to: B, rate: 1G}]"
    watts = [simulate_case("pow-nofull", *more)["power"]["watts"] for more in ([], [low])]
    assert watts == [pytest.approx(4 * 14)] * 2


def test_only_the_router_at_the_sdn_end_of_a_sleeping_link_sleeps(hybrid_triangle):
    power = plan_document(
        hybrid_triangle, hybrid_triangle.schedule.peak, peak_plan(hybrid_triangle)
    )["power"]
    assert power["baseline_watts"] == pytest.approx(6 * 180 + 10 * (0.1 + 0.2 + 0.2))
    assert power["watts"] == pytest.approx(4 * 180 + 95 + 150 + 10 * (0.3 + 0.3))
