from collections import Counter

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from orchestrator.control.loops.member_assignment import BundleControlLoop
from orchestrator.control.planner import Planner
from orchestrator.control.state import FlowAggregate, FlowId, TableMiss, Telemetry, TrafficCounters
from orchestrator.experiment import simulate
from orchestrator.labfile import load_lab
from orchestrator.model.offered_load import OfferedLoad
from orchestrator.model.power_profile import LowPowerIdle
from orchestrator.power.eee import port_energy, water_filling_energy
from orchestrator.strategies import strategy_for
from orchestrator.traffic.packet_stream import PacketStream
from tests.support import wattlab_json
from tests.unit.generators import BUNDLES

IDLE = LowPowerIdle()
STRATEGIES = {
    (name, qos): strategy_for(
        load_lab("bundle-eee", [f"strategy.name={name}", f"strategy.qos={qos}"])
    )
    for name in BUNDLES
    for qos in ("none", "spare-port")
}


def loads(name, gigabits, marked=0, qos="none"):
    """Each member's load in Gbit/s. The last `marked` flows are marked."""
    strategy = STRATEGIES[name, qos]
    members, carried = strategy.network.bundles["S1", "S2"], Counter()
    marks = [number >= len(gigabits) - marked for number in range(len(gigabits))]
    for arc, rate in zip(
        strategy.allocate(members, [g * 1e9 for g in gigabits], marks), gigabits, strict=True
    ):
        carried[arc] += rate
    return [carried[arc] for arc in members]


def test_equation_1_gives_the_papers_figures():
    assert port_energy(IDLE, 0.25, 2.5e9 / 12_000) == pytest.approx(0.822, abs=0.001)
    assert water_filling_energy(IDLE, [10e9] * 5, 32.5e9, 12_000) == pytest.approx(0.784, abs=0.001)
    assert (port_energy(IDLE, 0, 0), port_energy(IDLE, 1, 1e6)) == (0.1, 1)


def test_each_algorithm_on_the_same_flows():
    flows = [8.5, 4, 4, 2, 1]
    assert loads("greedy", flows) == [9.5, 10, 0, 0, 0]
    assert loads("bounded-greedy", flows) == [8.5, 9, 2, 0, 0]
    assert loads("conservative", flows) == [8.5, 6, 5, 0, 0]
    assert loads("equitable", flows) == flows


def test_a_spare_port_takes_the_marked_flows_while_there_is_one():
    assert loads("conservative", [7, 7, 6, 0.5, 0.25], 2, "spare-port") == [7, 7, 6, 0.75, 0]
    assert loads("conservative", [9, 9, 9, 9, 8, 0.5], 1, "spare-port") == [9, 9, 9, 9, 8.5]


@given(st.sampled_from(list(BUNDLES)), st.lists(st.integers(0, 99), max_size=30))
def test_every_flow_is_placed_and_no_member_overflows_while_another_is_empty(name, tenths):
    carried = loads(name, [n / 10 for n in tenths])
    assert sum(carried) == pytest.approx(sum(tenths) / 10)
    assert name == "conservative" or max(carried) <= 10 + 1e-9 or min(carried) > 0


def test_the_controller_predicts_by_ewma_and_keys_flows_by_the_chosen_bits():
    keys = [
        "strategy={name: greedy, predictor: ewma, alpha: 0.5, period: 1s, key: {destination: 1}}"
    ]
    planner = Planner(load_lab("bundle-eee", keys))
    conductor, members = BundleControlLoop(planner), planner.lab.network.bundles["S1", "S2"]
    requests = tuple(TableMiss("S1", FlowId("S1", "S2"), 7, host) for host in (3, 100, 200))
    low, high = conductor.step(0, Telemetry(table_misses=requests)).member_assignments
    assert (low, high) == (
        FlowAggregate("S1", "S2", 0, 0, False),
        FlowAggregate("S1", "S2", 0, 128, False),
    )

    def after(time_s, bits):
        slices = conductor.step(
            time_s, Telemetry(counters=TrafficCounters(time_s, {}, bits))
        ).member_assignments
        return [members.index(slices[part]) for part in (low, high)]

    assert after(1, {low: 9e9, high: 4e9}) == [0, 1]
    # The last value, 5, would fit beside the 4. The mean with 9 does not.
    assert after(2, {low: 14e9, high: 8e9}) == [0, 1]
    assert after(3, {low: 18e9, high: 12e9}) == [0, 0]


def test_a_flow_stays_on_its_first_member_until_it_has_been_watched_for_half_a_period():
    conductor = BundleControlLoop(Planner(load_lab("bundle-eee", ["strategy.period=1s"])))
    requests = tuple(TableMiss("S1", FlowId("S1", "S2"), 7, host) for host in range(40))
    first = conductor.step(0, Telemetry(table_misses=requests)).member_assignments

    def after(time_s):
        counters = TrafficCounters(time_s, {}, dict.fromkeys(first, 12_000.0))
        return conductor.step(time_s, Telemetry(counters=counters)).member_assignments

    assert len(set(first.values())) == 5
    assert after(0.014) == first
    assert len(set(after(0.5).values())) == 1


def test_a_flows_first_member_follows_from_the_seed_whichever_flow_is_seen_first():
    def first_members(hosts, seed=1):
        conductor = BundleControlLoop(Planner(load_lab("bundle-eee", [f"seed={seed}"])))
        requests = tuple(TableMiss("S1", FlowId("S1", "S2"), 7, host) for host in hosts)
        slices = conductor.step(0, Telemetry(table_misses=requests)).member_assignments
        return {part: arc.id for part, arc in slices.items()}

    hosts = range(100)
    assert len(set(first_members(hosts).values())) == 5
    assert first_members(hosts) == first_members(reversed(hosts)) != first_members(hosts, seed=2)


@pytest.mark.parametrize("spacing", ["paced", "poisson", "bursty"])
def test_senders_keep_the_offered_rate_however_they_space_it(spacing):
    lab = load_lab("bundle-eee", [f"traffic.spacing={spacing}", "traffic.burst=10", "duration=4s"])
    packets = PacketStream(OfferedLoad(lab)).take_until(4)
    assert len(packets.flows) == pytest.approx(4 * lab.emulation.packets_per_s(32.5e9), rel=0.01)
    assert (np.diff(packets.times_s) >= 0).all()
    largest = np.bincount(packets.hosts & 0xFF).max() / len(packets.flows)
    assert largest == pytest.approx(0.25, abs=0.05)
    assert np.array_equal(packets.hosts, PacketStream(OfferedLoad(lab)).take_until(4).hosts)


def test_the_flows_of_a_failed_member_move_at_once():
    keys = [
        "topology.capacity=100M",
        "traffic.demands.0.rate=250M",
        "strategy.period=1s",
        "duration=3s",
    ]
    result = simulate(
        load_lab("bundle-eee", [*keys, "events=[{at: 1.2s, fail_link: [S1, S2], member: 1}]"])
    )
    assert result["events"][0]["recovered_s"] < 0.05
    assert result["bundles"][0]["members"][3]["utilisation"] > 0.3


def test_any_link_of_any_lab_can_be_a_bundle():
    bundle = "topology.bundles=[{between: [N1, N6], members: 3}]"
    assert len(load_lab("atlanta-senator", [bundle]).network.bundles["N6", "N1"]) == 3
    plan = wattlab_json("plan", "atlanta-senator", "--strategy=greedy", f"--set={bundle}")
    used = [arc["load_bps"] > 0 for arc in plan["arcs"] if (arc["from"], arc["to"]) == ("N1", "N6")]
    assert used == [True, False, False]


def test_without_eee_in_the_profile_no_port_naps():
    keys = ["power=ideal", "duration=1s", "traffic.demands.0.rate=1G"]
    (bundle,) = simulate(load_lab("bundle-eee", keys))["bundles"]
    assert bundle["energy"] == bundle["water_filling"] == 1
