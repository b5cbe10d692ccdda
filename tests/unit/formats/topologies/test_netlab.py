from pathlib import Path

import pytest

from orchestrator import load_lab
from orchestrator.errors import InputError
from orchestrator.formats import is_source
from orchestrator.formats.topologies.netlab import LAB_ONLY_KEYS
from orchestrator.labfile import schema
from tests.unit.formats.topologies.support import SAMPLES, column, ends, read, said, sample

NODES = "nodes: [a, b, c]\n"


def test_bandwidths_costs_delays_and_lags_are_kept():
    source = read(sample("ring.yml"))
    assert ends(source) == "oslo-bergen oslo-bergen bergen-tromso tromso-oslo"
    assert column(source, "capacity_bps") == [1e9, 1e9, 4e8, 2e9]
    assert column(source, "weight") == [10, 10, 20, 50]
    assert column(source, "reverse_weight") == [None, None, 30, None]
    assert column(source, "delay_s") == [0, 0, 0.0025, 0]
    assert "'mtu'" in said(source)
    assert "Parallel" not in said(source)


def test_a_lab_on_the_file_has_the_lag():
    network = load_lab(SAMPLES / "ring.yml").network
    assert [link.capacity_bps for link in network.logical.links] == [2e9, 4e8, 2e9]


@pytest.mark.parametrize(
    ("text", "links"),
    [
        (NODES + "links: [a-b, b - c]", "a-b b-c"),
        (NODES + "links: a-b", "a-b"),
        (NODES + "links: [[a, b], {b: , c: {ipv4: 1}}]", "a-b b-c"),
        (NODES + "links:\n- interfaces: [{node: a}, c]", "a-c"),
        (NODES + "links:\n  core: [a-b]\n  edge.west: [b-c]", "a-b b-c"),
        (NODES + "links:\n- group: one\n  ospf.area: 0\n  members: [b-c, a-b]", "b-c a-b"),
        (NODES + "links: [a-b, c, {a: , c: , type: tunnel}, {b: , c: , disable: True}]", "a-b"),
        (NODES + "vlans.red.links: [a-b]\nvrfs: {blue: {links: [b-c]}}", "a-b b-c"),
        (NODES + "links: [a-b-c]", "a-lan1 b-lan1 c-lan1"),
        (NODES + "links: [{a: , b: , bridge: c}]", "a-c b-c"),
        ("nodes:\n  NO:\n  r-1:\nlinks:\n- NO:\n  r-1:", "NO-r-1"),
        ("nodes: [{name: a}, {name: b}]\nlinks:\n- a.ipv4: 1\n  b.ipv4: 2", "a-b"),
        ("groups:\n  _auto_create: true\n  g: [a, h]\n  h.members: [b]\nlinks: [a-b]", "a-b"),
        ("fabric.leafs: 2\nfabric.spines: 2", "L1-S1 L1-S2 L2-S1 L2-S2"),
        (
            "fabric: {leafs: 1, spine.name: 'up{count:02d}'}\nnodes: [h]\nlinks: [h-L1]",
            "L1-up01 h-L1",
        ),
        ("nodes: {s: , h.clone: {count: 2, start: 5}}\nlinks: [s-h]", "s-h-05 s-h-06"),
        (
            "components:\n  pair: {nodes: [x, y], links: [x-y]}\n"
            "  pod: {nodes: {p.include: pair, z: }, links: [z-p_x]}\n"
            "nodes: {one.include: pod, core: }\nlinks: [{core: , one_z: }]",
            "core-one_z one_z-one_p_x one_p_x-one_p_y",
        ),
    ],
)
def test_each_way_to_write_nodes_and_links(text, links):
    source = read(text)
    assert (source.format, ends(source)) == ("netlab", links)


@pytest.mark.parametrize(
    ("head", "link", "capacity_bps"),
    [
        ("defaults.device: iosv", "bandwidth: 100", 1e5),
        ("defaults.device: frr", "bandwidth: 100", 1e8),
        ("groups.g: {members: [a, b], device: frr}", "bandwidth: 100", 1e8),
        ("defaults.device: frr", "bandwidth: 100, tc.rate: 64", 64e3),
        ("_base: &base {bandwidth: 7}", "<<: *base", 7e3),
    ],
)
def test_the_unit_of_bandwidth_is_the_devices(head, link, capacity_bps):
    source = read(f"{head}\n{NODES}links: [{{a: , b: , {link}}}]")
    assert column(source, "capacity_bps") == [capacity_bps]


@pytest.mark.parametrize(
    ("text", "weights"),
    [
        ("links: [{a: , b: , isis.metric: 3}, b-c]", [3, 10]),
        ("links: [{a: , b: , isis.cost: 3, ospf.cost: 4}, {b: , c: , isis.cost: 5}]", [4, 10]),
        ("ospf.reference_bandwidth: 400000\nlinks: [{a: , b: , ospf.cost: 4}, b-c]", [4, 40]),
        ("links: [{group: g, ospf.cost: 7, members: [a-b, {b: , c: , ospf.cost: 8}]}]", [7, 8]),
        ("links: [lag.members: [{a: {ospf.cost: 70}, b: }, a-b]]", [70, 70]),
        ("links: [lag.members: [a-b, a-b], {b: , c: , ospf.cost: 1}]", [5, 5, 1]),
        ("links: [a-b, b-c]", [None, None]),
    ],
)
def test_stated_costs_are_kept_and_the_others_are_the_protocols(text, weights):
    assert column(read(NODES + text), "weight") == weights


@pytest.mark.parametrize("lowest", [1, 10])
def test_a_path_across_a_segment_keeps_its_cost_and_delay(lowest):
    link = f"{{a: {{ospf.cost: {lowest}}}, b: , c: , ospf.cost: 25, tc.delay: 4ms}}"
    a, b, _ = read(f"{NODES}links: [{link}]").links
    assert a.weight + (b.reverse_weight or b.weight) == lowest
    assert b.weight + (a.reverse_weight or a.weight) == 25
    assert a.delay_s + b.delay_s == 0.004


def test_a_delay_at_one_end_keeps_the_round_trip():
    assert column(read(NODES + "links: [{a: , b.tc.delay: 1s}]"), "delay_s") == [0.5]


def test_each_pair_of_nodes_clone_and_component_has_its_own_lag():
    Path("t.yml").write_text(
        "components.pair: {nodes: [x, y], links: [lag.members: [x-y, x-y]]}\n"
        "nodes: {a: , b: , h.clone.count: 2, p.include: pair}\n"
        "links: [lag.members: [h-a, h-a, h-b], a-p_x, a-p_x]"
    )
    logical = load_lab("t.yml").network.logical
    assert [link.capacity_bps / 10e9 for link in logical.links] == [2, 2, 1, 1, 1, 1, 2]


@pytest.mark.parametrize(
    "text",
    [
        "topology:\nnodes: [A, B]\nlinks: [[A, B]]",
        "topolgy:\n  nodes: [A, B]\n  links: [[A, B]]",
        "nodes: [A, B]\nlinks: [[A, B]]\nstrategy: senator",
        "nodes: [A, B]\nlinks:\n- between: [A, B]",
        "nodes: [A, B]\nlinks: [[A, B]]\nsdn: all",
        "assumptions:\n- |\n  digraph G {\n  r1[0]=A\n  import mininet\ntopology: {source: x}",
    ],
)
def test_a_lab_file_is_never_taken_for_one(text):
    Path("lab.yml").write_text(text)
    assert not is_source("lab.yml")


def test_the_keys_that_tell_a_lab_file_are_a_lab_files():
    assert {*schema.LabFile.model_fields, *schema.TopologyEntry.model_fields} >= LAB_ONLY_KEYS


def test_a_table_under_titles_like_netlabs_keys_is_still_a_table():
    assert read("nodes: 3\nlinks: 2\nsource,target\nA,B\nB,C\n").format != "netlab"


DOUBLING = "".join(
    f"  c{i}.nodes: {{a.include: c{i + 1}, b.include: c{i + 1}}}\n" for i in range(25)
)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (NODES + "links:\n- a-b\n- a-d", "line 4: unknown node 'd'"),
        (NODES + "links:\n- a:\n  bb:", "line 3: unknown node 'bb'. Did you mean 'b'"),
        (NODES + "links:\n- a:\n  bb.ospf.cost: 1", "unknown node 'bb'"),
        (NODES + "links:\n- mtu: 1500", "line 3: this netlab link names none"),
        (NODES + "links:\n- a:\n  b:\n  bandwidth: 2,5", "line 5: the netlab `bandwidth` must"),
        (NODES + "links:\n- a:\n   b:\n  c: [", "not valid YAML"),
        ("nodes._include: [x.yml]\nlinks: [a-b]", "`_include` is not read"),
        ("fabric: {leafs: 2, leaf.name: '{count+1}'}", "the pattern '{count\\+1}' is not read"),
        ("fabric: {leafs: 1000, spines: 1000}", "200,000 links"),
        ("nodes: {a.clone.count: 99999999999}\nlinks: []", "20,000 nodes"),
        ("nodes: {a.clone.count: 999, b.clone.count: 999}\nlinks: [a-b]", "200,000 links"),
        ("components.c.nodes.a.include: c\nnodes: {a.include: c}", "includes itself"),
        (f"components:\n{DOUBLING}  c25.nodes: [a]\nnodes.a.include: c0", "20,000 nodes"),
        (NODES + "links: []\n" + "a." * 50 + "a: 1", "nested more than 32"),
    ],
    ids=lambda value: value[-20:],
)
def test_refusals_name_the_cause(text, message):
    with pytest.raises(InputError, match=message):
        read(text)
