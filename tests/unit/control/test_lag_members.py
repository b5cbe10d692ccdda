"""The part of the control loop that assigns flows to the members of a LAG."""

from orchestrator.control.loop import ControlLoop
from orchestrator.control.planner import Planner
from orchestrator.control.telemetry import AggregateCounter, LagCounters, Telemetry
from orchestrator.experiment import simulate
from orchestrator.labfile import load_lab
from orchestrator.model.state import FlowAggregate
from orchestrator.simulation.lags import SimulatedLags


class Bundle:
    """The control loop of the lab `bundle-eee`, and the simulated LAG that obeys it."""

    def __init__(self, *overrides):
        lab = load_lab("bundle-eee", overrides)
        self.loop, self.lags = ControlLoop(Planner(lab)), SimulatedLags(lab)
        self.arc = lab.network.logical.arcs[0]
        self.members = lab.network.member_arcs(self.arc)

    def flow_to(self, host):
        return self.lags.aggregate(self.arc, "S2", (7, host), marked=False)

    def members_of(self, flows):
        return [self.members.index(self.lags.member_for(flow)) for flow in flows]

    def members_after(self, time_s, bits):
        """Report the bits that each flow has sent since time 0, and return each one's member."""
        aggregates = {flow: AggregateCounter(count, 0.0) for flow, count in bits.items()}
        telemetry = Telemetry(lag_counters=LagCounters(time_s, aggregates=aggregates))
        self.lags.advance(time_s, self.loop.step(time_s, telemetry))
        return self.members_of(bits)


def test_the_controller_predicts_by_ewma_and_keys_flows_by_the_chosen_bits():
    bundle = Bundle(
        "strategy={name: greedy, predictor: ewma, alpha: 0.5, period: 1s, key: {destination: 1}}"
    )
    low, high = dict.fromkeys(map(bundle.flow_to, (3, 100, 200)))
    assert (low, high) == (
        FlowAggregate(bundle.arc, "S2", 0, 0, False),
        FlowAggregate(bundle.arc, "S2", 0, 128, False),
    )
    assert bundle.members_after(1, {low: 9e9, high: 4e9}) == [0, 1]
    # The last value, 5, would fit beside the 4. The mean with 9 does not.
    assert bundle.members_after(2, {low: 14e9, high: 8e9}) == [0, 1]
    assert bundle.members_after(3, {low: 18e9, high: 12e9}) == [0, 0]


def test_a_flow_stays_on_its_first_member_until_it_has_been_watched_for_half_a_period():
    bundle = Bundle("strategy.period=1s")
    bits = dict.fromkeys(map(bundle.flow_to, range(40)), 12_000.0)
    first = bundle.members_of(bits)
    assert len(set(first)) == 5
    assert bundle.members_after(0.014, bits) == first
    assert len(set(bundle.members_after(0.5, bits))) == 1


def test_a_flows_first_member_follows_from_the_seed_whichever_flow_is_seen_first():
    def first_members(hosts, seed=1):
        bundle = Bundle(f"seed={seed}")
        return dict(zip(hosts, bundle.members_of(map(bundle.flow_to, hosts)), strict=True))

    hosts = range(100)
    assert len(set(first_members(hosts).values())) == 5
    assert first_members(hosts) == first_members(hosts[::-1]) != first_members(hosts, seed=2)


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
