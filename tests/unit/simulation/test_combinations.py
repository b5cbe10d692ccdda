"""Every strategy with every bundle policy, QoS policy and kind of traffic, through every event.

The default run covers each pair of choices. `pytest -m on_request` on this file runs the others.
"""

import itertools
from collections import Counter
from pathlib import Path
from typing import NamedTuple

import pytest

import wattlab
from tests.support import events, lab_from, rows
from tests.unit.formats.test_capture import ETHERNET, ip, pcap

STRATEGIES = ["ospf", "senator", "guarded", "desra", "emma", "bounded-greedy"]
HASHING = ["sleep", "ospf"]
ASSIGNING = ["greedy", "bounded-greedy", "conservative", "equitable"]
QOS = ["none", "spare-port", "two-queues"]
TRAFFIC = {
    "matrix": {
        "demands": [{"from": "A", "to": "B", "rate": "3M"}, {"from": "B", "to": "A", "rate": "1M"}],
        "flows": 8,
        "low_latency": "10%",
        "ramp": 0,
    },
    "arrivals": {"arrivals": {"per_second": 1, "lasting": 8, "rate": "200k", "protocol": "tcp"}},
    "capture": {"capture": {"file": "trace.pcap", "from": "A", "to": "B"}},
}
MEMBER_FAILURE_S, LINK_FAILURE_S, SPIKE_S, DURATION_S = 2, 4, 13, 22
FAILURES = [
    {"at": MEMBER_FAILURE_S, "for": 1, "fail_link": ["A", "B"], "member": 1, "silent": True},
    {"at": LINK_FAILURE_S, "for": 1, "fail_link": ["A", "B"]},
    {"at": 6, "for": 2, "flap_link": ["A", "C"], "period": 1},
    {"at": 9, "for": 1, "fail_node": "C"},
    {"at": 11, "for": 1, "fail_controller": True},
]
SPIKE = {"at": SPIKE_S, "for": 1, "spike": {"factor": 3}}


class Choices(NamedTuple):
    strategy: str
    bundles: str | None
    qos: str
    traffic: str

    @property
    def refusal(self):
        """The reason that the lab must be refused with, or None if it must run."""
        if self.strategy in ASSIGNING and self.bundles:
            return r"strategy\.bundles.*is a bundle policy itself"
        if self.qos == "spare-port" and self.bundles in HASHING:
            return r"strategy\.bundles\.qos.*hashes all traffic"
        return None


def all_choices():
    """A bundle policy that is the strategy also comes without a second one."""
    crossed = itertools.chain(
        itertools.product(STRATEGIES, HASHING + ASSIGNING, QOS, TRAFFIC),
        itertools.product(STRATEGIES[-1:], [None], QOS, TRAFFIC),
    )
    return [Choices(*values) for values in crossed]


def pairwise_cover(cases):
    """Choose few cases that together have every pair of choices that any case has."""
    pairs = {case: set(itertools.combinations(enumerate(case), 2)) for case in cases}
    missing, chosen = set().union(*pairs.values()), []
    while missing:
        chosen.append(max(cases, key=lambda case: len(pairs[case] & missing)))
        missing -= pairs[chosen[-1]]
    return chosen


RUNNING = [case for case in all_choices() if not case.refusal]
USUAL = pairwise_cover(RUNNING)


def lab_for(case, timeline):
    frames = [
        (4000 * n, ETHERNET + ip(986, destination=n % 10, dscp=46 * (n % 10 == 0)))
        for n in range(100)
    ]
    Path("trace.pcap").write_bytes(pcap(frames))
    strategy = {"name": case.strategy, "qos": case.qos}
    if case.bundles:
        strategy = {"name": case.strategy, "bundles": {"name": case.bundles, "qos": case.qos}}
    if case.strategy == "guarded":
        strategy["time_limit"] = "1s"
    sizes = {"AB": 3, "AC": 2, "CB": 2, "KA": 1, "KB": 1}
    topology = {
        "nodes": [{"name": name, "hosts": 2 * (name in "AB")} for name in "ABCK"],
        "links": [{"between": list(ends), "members": count} for ends, count in sizes.items()],
        "capacity": "5M",
        **({"controllers": ["K"]} if case.strategy == "desra" else {}),
        **({"sdn": ["A", "C"]} if case.strategy in ("senator", "guarded") else {}),
    }
    return lab_from(
        topology=topology,
        traffic=TRAFFIC[case.traffic],
        strategy=strategy,
        ospf={"hello": "250ms", "dead": "1s"},
        events=timeline,
        duration=DURATION_S,
    )


@pytest.mark.parametrize(
    "case",
    [pytest.param(case, marks=() if case in USUAL else pytest.mark.on_request) for case in RUNNING],
    ids=lambda case: "+".join(map(str, case)),
)
def test_a_combination_runs_through_every_event(case):
    timeline = FAILURES if case.traffic == "arrivals" else [*FAILURES, SPIKE]
    lab = lab_for(case, timeline)
    assert lab.prioritises == (case.qos == "two-queues")
    result = wattlab.simulate(lab, "out")
    assert result["verdict"] == "pass"
    assert len(result["events"]) == len(timeline)
    packets = result["packets"]
    assert sum(packets["lost_by_cause"].values()) == packets["lost"] < 0.25 * packets["sent"]

    sent, lost = Counter(), Counter()
    for row in rows("out/flows.csv"):
        time_s = float(row["time_s"])
        period = "before" if time_s < MEMBER_FAILURE_S - 0.5 else "after" * (time_s >= 18)
        sent[period] += int(row["sent"])
        lost[period] += int(row["lost"])
    assert min(sent["before"], sent["after"]) > 0
    assert (lost["before"], lost["after"]) == (0, 0)

    links = rows("out/links.csv")
    # A member may wake and sleep again within one sample, when another one of its LAG fails.
    unsettled = {
        (entry["link"].split("#")[0], int(2 * entry["time_s"]) / 2)
        for entry in events("out")
        if entry["kind"] == "link"
    }
    for arc in lab.network.arcs:
        series = [row for row in links if row["arc"] == arc.id]
        for before, row in itertools.pairwise(series):
            load_bps, time_s = float(row["load_bps"]), float(row["time_s"])
            assert load_bps <= 1.01 * arc.capacity_bps, row
            has_failed = arc.link in lab.failed_at(time_s - 0.1) & lab.failed_at(time_s)
            is_asleep = before["state"] == row["state"] == "asleep"
            if has_failed or (is_asleep and (arc.link.lag or arc.link.id, time_s) not in unsettled):
                assert load_bps == 0, row
    if case.bundles == "ospf" and case.strategy == "ospf":
        assert result["links_asleep_max"] == 0
    if case.bundles == "sleep":
        last = {row["arc"]: row["state"] for row in links}
        assert last["A->B#3"] == "asleep"

    # The member's failure ends no adjacency. In band, it may make the switches start OSPF.
    changes = [e for e in events("out") if e["kind"] == "adjacency" and e["link"] == "A--B"]
    early = [entry for entry in changes if entry["time_s"] < LINK_FAILURE_S]
    assert all(entry["is_full"] and case.strategy == "desra" for entry in early), early


def test_all_other_combinations_are_refused_with_their_reason():
    refused = [case for case in all_choices() if case.refusal]
    for case in refused:
        with pytest.raises(wattlab.InputError, match=case.refusal):
            lab_for(case, FAILURES)


@pytest.mark.parametrize("strategy", STRATEGIES)
def test_a_spike_of_tcp_flows_is_refused(strategy):
    case = Choices(strategy, None if strategy in ASSIGNING else "sleep", "none", "arrivals")
    with pytest.raises(wattlab.InputError, match=r"events.*spike.*the flows are TCP"):
        lab_for(case, [SPIKE])
