import itertools
import math
import random
from pathlib import Path

import networkx as nx
import pytest

from orchestrator.errors import InputError
from orchestrator.labfile import load_lab, schema
from orchestrator.labfile.gravity import gravity_rates
from orchestrator.model.network import LinkSpec, Network, Node
from orchestrator.model.offered_load import OfferedLoad
from orchestrator.results.warnings import lab_warnings
from orchestrator.routing import forwarding
from orchestrator.routing.igp_loads import igp_loads
from orchestrator.routing.shortest_paths import OspfView
from tests.support import lab_from, wattlab

TRIANGLE = {"links": [["A", "B"], ["B", "C"], ["C", "A"]]}
DEMAND = {"from": "A", "to": "B", "rate": "1G"}


def network_of(graph):
    links = [LinkSpec(str(a), str(b), 1e9) for a, b in graph.edges]
    return Network([Node(str(node)) for node in graph], links)


def refuse(*_arguments, **_options):
    raise AssertionError("this work should not have been started")


@pytest.mark.parametrize(("nodes", "links"), [(12, 8), (130, 120), (130, 400)])
def test_gravity_draws_the_pairs_that_a_list_of_all_pairs_gives(nodes, links):
    graph = nx.gnm_random_graph(nodes, links, seed=nodes)
    rng = random.Random(7)
    weights = {node: 0.1 + rng.expovariate(1) for node in graph}
    reached = {node: nx.node_connected_component(graph, node) for node in graph}
    pairs = [(a, b) for a, b in itertools.permutations(graph, 2) if b in reached[a]]
    pairs = rng.sample(pairs, 5000) if len(pairs) > 5000 else pairs
    expected = [((str(a), str(b)), weights[a] * weights[b]) for a, b in pairs]
    assert list(gravity_rates(network_of(graph), 7, 2, []).items()) == expected


def test_gravity_has_few_targets_on_a_large_network_except_in_version_1():
    graph = nx.disjoint_union(nx.cycle_graph(600), nx.cycle_graph(600))
    network, notes = network_of(graph), []
    pairs = gravity_rates(network, 1, 2, notes)
    assert (len(pairs), len({target for _, target in pairs})) == (5000, 250)
    assert all(a != b and (int(a) < 600) == (int(b) < 600) for a, b in pairs)
    assert notes == ["The network is large, so demands go to 250 of its nodes."]
    assert len({target for _, target in gravity_rates(network, 1, 1, [])}) > 1000


@pytest.mark.parametrize(
    "generate", [{"kind": "grid", "rows": 40, "columns": 40}, {"kind": "ring", "nodes": 1000}]
)
def test_validating_a_large_network_keeps_no_paths(generate, monkeypatch):
    monkeypatch.setattr(OspfView, "tree", refuse)
    monkeypatch.setattr(forwarding.Forwarding, "__init__", refuse)
    lab = lab_from(topology={"generate": generate})
    assert len(lab.schedule.peak) == 5000
    assert "too few" in lab_warnings(OfferedLoad(lab))[0]


@pytest.mark.parametrize("max_paths", [1, 2, 64])
def test_loads_target_by_target_are_those_of_all_pairs(max_paths):
    pairs = [("G1-1", "G18-18"), ("G9-2", "G18-18"), ("G18-1", "G2-17"), ("G1-2", "G1-1")]
    lab = lab_from(
        topology={
            "generate": {"kind": "grid", "rows": 18, "columns": 18},
            "bundles": [{"between": ["G1-1", "G1-2"], "members": 3}],
            "sdn": "none",
        },
        strategy="ospf",
        routing={"max_paths": max_paths},
        traffic={"demands": [{"from": a, "to": b, "rate": "1G"} for a, b in pairs]},
    )
    (loads,) = igp_loads(lab.network, [lab.schedule.peak])
    assert loads == pytest.approx(OspfView(lab.network).loads(lab.schedule.peak))


def test_many_inline_links_load_and_parallel_ones_are_numbered():
    links = [f"[n{index}, n{index + 1}]" for index in range(2000)] + ["[n0, n1]"] * 2000
    Path("lab.yml").write_text(
        f"topology: {{links: [{', '.join(links)}]}}\n"
        "traffic: {demands: [{from: n0, to: n2000, rate: 1G}]}"
    )
    ids = [link.id for link in load_lab("lab.yml").network.links]
    assert ids[2000:] == [f"n0--n1#{number}" for number in range(2, 2002)]


def test_a_name_that_looks_numbered_does_not_share_an_id():
    ends = [("A", "B"), ("A", "B#2"), ("A", "B"), ("A", "B"), ("A", "B#2")]
    network = Network(map(Node, ("A", "B", "B#2")), [LinkSpec(a, b, 1e9) for a, b in ends])
    assert [link.id for link in network.links] == ["A--B", "A--B#2", "A--B#3", "A--B#4", "A--B#2#2"]


def items(template, count):
    return "[" + ", ".join(template.format(index) for index in range(count)) + "]"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (
            f"topology: {{links: [[A, B]], nodes: {items('n{}', 20_001)}}}",
            "line 1: more than 20,000 nodes",
        ),
        (
            f"topology: {{links: {items('[a{0}, b{0}]', 10_001)}}}",
            "topology.links: more than 20,000 nodes",
        ),
        (
            f"topology: {{links: [[A, {'B' * 100_000}]]}}",
            "links.0.between.1: .* more than 200 characters",
        ),
        (
            f"topology: {{links: {items('{{between: [A, B], members: 64}}', 3126)}}}",
            "more than 200,000 links",
        ),
        (
            f"topology: x\nevents: {items('{{at: 1s, fail_node: A}}', 10_001)}",
            "line 2: more than 10,000 events",
        ),
    ],
    ids=["listed nodes", "implied nodes", "name", "members", "events"],
)
def test_an_inline_lab_past_a_limit_is_refused_before_a_network_is_built(
    text, message, monkeypatch
):
    monkeypatch.setattr(Network, "__init__", refuse)
    Path("lab.yml").write_text(text)
    with pytest.raises(InputError, match=message) as refusal:
        load_lab("lab.yml")
    assert len(str(refusal.value)) < 200


def test_an_override_cannot_pass_a_limit(monkeypatch):
    monkeypatch.setattr(schema.EventEntry, "spell_out", refuse)
    with pytest.raises(InputError, match="events: more than 10,000 events"):
        load_lab("five-nodes", [f"events={items('x', 10_001)}"])


def test_bundles_count_towards_the_links(monkeypatch):
    monkeypatch.setattr("orchestrator.labfile.limits.MAX_LINKS", 10)
    bundle = {"between": ["A", "B"], "members": 8}
    assert len(lab_from(topology=TRIANGLE | {"bundles": [bundle]}).network.links) == 10
    with pytest.raises(
        InputError, match=r"topology\.bundles: with all members, more than 10 links"
    ):
        lab_from(topology=TRIANGLE | {"bundles": [bundle | {"members": 9}]})


@pytest.mark.parametrize(
    ("keys", "place"),
    [
        ({"events": [{"at": "1s", "spike": {"factor": 1000}}] * 110}, r"events\.109\.spike"),
        ({"traffic": {"demands": [DEMAND], "probes": {"rate": "1e200"}}}, r"traffic\.probes"),
        (
            {"traffic": {"demands": [DEMAND | {"rate": "1e30"}]}, "emulation": {"scale": 1}},
            "traffic",
        ),
    ],
)
def test_more_packets_than_can_be_counted_are_refused(keys, place):
    with pytest.raises(InputError, match=rf"{place}: the run would have more than 10\^18 packets"):
        lab_from(**{"topology": TRIANGLE, "traffic": {"demands": [DEMAND]}} | keys)
    if "events" in keys:
        wattlab("simulate", "lab.yml", "--out", "out", status=2)
        assert not Path("out").exists()


def test_large_spikes_that_do_not_overlap_are_accepted():
    events = [{"at": second, "for": 1, "spike": {"factor": 1000}} for second in range(50)]
    lab = lab_from(topology=TRIANGLE, traffic={"demands": [DEMAND]}, events=events)
    assert {period.demands[0].rate_bps for period in OfferedLoad(lab).periods} == {1e12, 1e9}


def test_overlapping_spikes_multiply():
    rng = random.Random(3)
    ends = [{}, {"from": "A"}, {"to": "B"}, {"from": "A", "to": "B"}, {"from": "C", "to": "A"}]
    events = [
        {"at": rng.randrange(50), "for": rng.randrange(1, 20), "spike": end | {"factor": factor}}
        for end in ends
        for factor in (0.5, 1.5, 3, 7)
    ]
    lab = lab_from(topology=TRIANGLE, events=events)
    load = OfferedLoad(lab)
    for time_s in range(60):
        active = [spike for spike in lab.events if spike.is_active(time_s)]
        expected = [
            demand.rate_bps * math.prod(s.factor for s in active if s.applies_to(*demand.pair))
            for demand in lab.schedule.peak
        ]
        assert [d.rate_bps for d in load.at(time_s).demands] == pytest.approx(expected)
