"""The control loop that assigns flows to the members of a bundle."""

from orchestrator.control.lag_members import BundleControlLoop
from orchestrator.control.planner import Planner
from orchestrator.control.telemetry import TableMiss, Telemetry, TrafficCounters
from orchestrator.experiment import simulate
from orchestrator.labfile import load_lab
from orchestrator.model.state import FlowAggregate, FlowId


def test_the_controller_predicts_by_ewma_and_keys_flows_by_the_chosen_bits():
    keys = [
        "strategy={name: greedy, predictor: ewma, alpha: 0.5, period: 1s, key: {destination: 1}}"
    ]
    planner = Planner(load_lab("bundle-eee", keys))
    loop, members = BundleControlLoop(planner), planner.lab.network.bundles["S1", "S2"]
    misses = tuple(TableMiss("S1", FlowId("S1", "S2"), 7, host) for host in (3, 100, 200))
    low, high = loop.step(0, Telemetry(table_misses=misses)).member_assignments
    assert (low, high) == (
        FlowAggregate("S1", "S2", 0, 0, False),
        FlowAggregate("S1", "S2", 0, 128, False),
    )

    def after(time_s, bits):
        assignments = loop.step(
            time_s, Telemetry(counters=TrafficCounters(time_s, {}, bits))
        ).member_assignments
        return [members.index(assignments[aggregate]) for aggregate in (low, high)]

    assert after(1, {low: 9e9, high: 4e9}) == [0, 1]
    # The last value, 5, would fit beside the 4. The mean with 9 does not.
    assert after(2, {low: 14e9, high: 8e9}) == [0, 1]
    assert after(3, {low: 18e9, high: 12e9}) == [0, 0]


def test_a_flow_stays_on_its_first_member_until_it_has_been_watched_for_half_a_period():
    loop = BundleControlLoop(Planner(load_lab("bundle-eee", ["strategy.period=1s"])))
    misses = tuple(TableMiss("S1", FlowId("S1", "S2"), 7, host) for host in range(40))
    first = loop.step(0, Telemetry(table_misses=misses)).member_assignments

    def after(time_s):
        counters = TrafficCounters(time_s, {}, dict.fromkeys(first, 12_000.0))
        return loop.step(time_s, Telemetry(counters=counters)).member_assignments

    assert len(set(first.values())) == 5
    assert after(0.014) == first
    assert len(set(after(0.5).values())) == 1


def test_a_flows_first_member_follows_from_the_seed_whichever_flow_is_seen_first():
    def first_members(hosts, seed=1):
        loop = BundleControlLoop(Planner(load_lab("bundle-eee", [f"seed={seed}"])))
        misses = tuple(TableMiss("S1", FlowId("S1", "S2"), 7, host) for host in hosts)
        assignments = loop.step(0, Telemetry(table_misses=misses)).member_assignments
        return {aggregate: arc.id for aggregate, arc in assignments.items()}

    hosts = range(100)
    assert len(set(first_members(hosts).values())) == 5
    assert first_members(hosts) == first_members(reversed(hosts)) != first_members(hosts, seed=2)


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
