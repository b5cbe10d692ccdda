"""How a lab's files meet each other, the keys that settle it, and names that mislead."""

import json
from itertools import pairwise
from pathlib import Path

import pytest

from orchestrator.errors import InputError
from orchestrator.formats import ReadOptions, read_source
from orchestrator.labfile import dump_lab, load_lab
from tests.support import lab_from, rows, sets, wattlab, wattlab_json

SQUARE = "0 700 0 0\n200 0 0 0\n0 0 0 0\n0 0 0 0\n"
NUMBERED = "source,target\n1,10\n10,3\n3,2\n"
NAMED = "source,target\nyew,Oak\nOak,ash\nash,elm\n"


def lab_with(topology, matrix=SQUARE, **traffic):
    Path("net").write_text(topology)
    Path("matrix").write_text(matrix)
    return lab_from(topology="net", traffic={"matrix": "matrix", **traffic}, strategy="ospf")


def rates(lab):
    return {demand.pair: demand.rate_bps for demand in lab.schedule.peak}


def graph(*nodes):
    links = [{"source": a["id"], "target": b["id"]} for a, b in pairwise(nodes)]
    return json.dumps({"nodes": nodes, "links": links})


@pytest.mark.parametrize(
    ("topology", "first", "second"),
    [
        (NUMBERED, "1", "2"),
        ("source,target\nR1,R10\nR10,R3\nR3,R2\n", "R1", "R2"),
        (graph(*({"id": n} for n in (0, 2, 3, 1))), "0", "1"),
        (graph(*({"id": n, "name": "wxyz"[n]} for n in (0, 2, 3, 1))), "w", "x"),
        (graph(*({"id": i, "label": n} for i, n in enumerate((0, 2, 3, 1)))), "0", "1"),
    ],
)
def test_numbered_nodes_meet_a_matrix_in_numeric_order(topology, first, second):
    lab = lab_with(topology)
    assert rates(lab) == {(first, second): 700e6, (second, first): 200e6}
    (warning,) = lab.warnings
    assert f"taken to be {first}, {second}, " in warning
    assert "`traffic.node_order`" in warning
    assert not lab_with(topology, node_order="numeric").warnings


def test_the_order_holds_for_inline_nodes_a_series_and_repetita_demands():
    Path("week").mkdir()
    Path("week/1").write_text(SQUARE)
    links = [[1, 10], [10, 3], [3, 2]]
    lab = lab_from(topology={"links": links}, traffic={"profile": "week", "unit": "1kbit"})
    assert rates(lab) == {("1", "2"): 700e3, ("2", "1"): 200e3}
    assert "`traffic.node_order`" in lab.warnings[0]
    assert rates(lab_with(NUMBERED, "DEMANDS 1\nd 1 3 5\n", mirror=False)) == {("2", "10"): 5e3}


def test_a_repetita_graph_keeps_its_own_order_whatever_its_labels():
    topology = "NODES 3\n3 0 0\n1 0 0\n2 0 0\nEDGES 2\ne 0 1 1 9000 900\ne 1 2 1 9000 900\n"
    lab = lab_with(topology, "DEMANDS 1\nd 0 1 5\n", mirror=False)
    assert (rates(lab), lab.warnings) == ({("3", "1"): 5e3}, ())


@pytest.mark.parametrize(
    ("order", "pair"),
    [
        (None, ("yew", "Oak")),
        ("listed", ("yew", "Oak")),
        ("alphabetical", ("ash", "elm")),
        (["elm", "yew", "ash", "Oak"], ("elm", "yew")),
    ],
)
def test_a_lab_states_the_order_of_named_nodes(order, pair):
    lab = lab_with(NAMED, node_order=order)
    assert rates(lab)[pair] == 700e6
    assert bool(lab.warnings) == (order is None)


def test_a_matrix_may_cover_only_the_nodes_in_the_order():
    lab = lab_with(NAMED, "0 0 7\n0 0 0\n2 0 0\n", node_order=["elm", "ash", "yew"])
    assert rates(lab) == {("elm", "yew"): 7e6, ("yew", "elm"): 2e6}


def test_the_index_of_a_data_frame_follows_the_order():
    lab = lab_with(NUMBERED, ",0,1,2,3\n0,0,7,0,0\n1,2,0,0,0\n2,0,0,0,0\n3,0,0,0,0\n")
    assert rates(lab) == {("1", "2"): 7e6, ("2", "1"): 2e6}


@pytest.mark.parametrize(
    ("traffic", "message"),
    [
        ({"node_order": "numeric"}, "traffic.node_order: the nodes are not numbered"),
        ({"node_order": ["elm", "oak"]}, "unknown node 'oak'. Did you mean 'Oak'"),
        ({"node_order": ["elm", "elm"]}, "listed twice"),
        ({"node_order": "sorted"}, "give `numeric`, `listed`"),
        ({"unit": "5 furlongs"}, "traffic.unit: .* is not a unit such as"),
        ({"unit": 0}, "traffic.unit: it must be greater than 0"),
        ({"columns": ["source", "target", "weight"]}, "Not 'weight'"),
        ({"columns": ["source", "source"]}, "only once"),
    ],
)
def test_a_wrong_key_is_refused(traffic, message):
    with pytest.raises(InputError, match=message):
        lab_with(NAMED, **traffic)


@pytest.mark.parametrize(("unit", "bps"), [("1kbit", 1e3), ("bps", 1), ("100B/5min", 8 / 3)])
def test_the_unit_of_traffic(unit, bps):
    assert rates(lab_with(NUMBERED, unit=unit))["1", "2"] == pytest.approx(700 * bps)


def test_the_unit_of_traffic_applies_to_the_demands_of_a_topology():
    source = read_source("sndlib/polska", options=ReadOptions(demand_unit_bps=1e3))
    assert source.unit_bps == 1e3
    lab = lab_from(topology="sndlib/polska", traffic={"unit": "1kbit"})
    assert not any("Mbit/s" in note for note in lab.assumptions)


def test_the_keys_of_a_topology_reach_its_reader_and_the_stored_lab():
    Path("net").write_text("7 elm oak 2,500 30 900\n8 oak elm 2,500 30 900\n9 oak ash 0 10 100\n")
    topology = {
        "source": "net",
        "columns": ["skip", "source", "target", "capacity", "weight", "delay"],
        "unit": "1kbit",
        "delay_unit": "1us",
        "default_capacity": "1G",
        "directed": True,
        "decimal": "point",
    }
    lab = lab_from(topology=topology, strategy="ospf")
    Path("stored.yml").write_text(dump_lab(lab))
    for loaded in lab, load_lab("stored.yml"):
        values = [(k.capacity_bps, k.weight, round(k.delay_s, 9)) for k in loaded.network.links]
        assert (values, loaded.warnings) == ([(2.5e6, 30, 900e-6), (1e9, 10, 100e-6)], ())
    with pytest.raises(InputError, match="`unit` says how to read a `source`"):
        lab_from(topology={"links": [["A", "B"]], "unit": "1kbit"})


def test_a_plan_follows_the_column_igp_weight_and_shows_the_warnings():
    links = "source,target,capacity,igp_weight\nA,B,10G,500\nA,C,10G,20\nC,B,10G,20\n"
    lab_with(links + "B,D,0,20\n", "from,to,demand\nA,B,1G\n", mirror=False)
    plan = wattlab_json("plan", "lab.yml")
    assert [route["arcs"] for route in plan["routes"]] == [["A->C", "C->B"]]
    assert "without a capacity" in plan["warnings"][0]
    assert "without a capacity" in wattlab("plan", "lab.yml").stdout


def test_inspect_shows_the_mapping_and_takes_the_keys():
    lab_with(NUMBERED)
    assert "0 = 1, 1 = 2, 2 = 3, 3 = 10" in wattlab("inspect", "net").stdout
    keys = sets("traffic.unit=1kbit", "traffic.node_order=listed")
    summary = wattlab_json("inspect", "matrix", "--topology", "net", *keys)
    assert (summary["node_order"], summary["unit_bps"]) == (["1", "10", "3", "2"], 1e3)


@pytest.mark.parametrize(
    ("links", "message"),
    [
        ([["A", "B"], ["B", "C"], ["B", "A"]], "links.2: A to B is listed too"),
        ([["Oslo", "B"], ["B", "oslo"]], "'Oslo' and 'oslo' differ only in case"),
        ([["Malm\u00f6", "B"], ["B", "Malmo\u0308"]], "two Unicode spellings"),
    ],
)
def test_a_probable_slip_in_inline_links_is_a_warning(links, message):
    (warning,) = lab_from(topology={"links": links}).warnings
    assert message in warning


def test_parallel_links_in_one_direction_are_meant():
    assert not lab_from(topology={"links": [["A", "B"], ["A", "B"]]}).warnings


def test_control_characters_and_formulas_are_made_harmless():
    power = {"name": "my\x1b[2Jrouter", "port_idle_w": 1, "port_full_w": 2}
    links = [[" =1+1", "B"], ["B", "C"], ["C", " =1+1"]]
    lab = lab_from(topology={"links": links}, power=power, duration="1s")
    assert lab.power.name == r"my\x1b[2Jrouter"
    assert "\x1b" not in wattlab("simulate", "lab.yml", "--out", "out").stdout
    assert {row["from"] for row in rows("out/flows.csv")} == {"' =1+1", "B", "C"}
    # Results from before the guard still open.
    flows = Path("out/flows.csv")
    flows.write_text(flows.read_text().replace("' =", " ="))
    wattlab("report", "out")
    error = wattlab("inspect", "no\x1b[2Jfile", status=2).stderr
    assert r"no\x1b[2Jfile" in error
