from pathlib import Path

import networkx as nx
import pytest
from hypothesis import given
from hypothesis import strategies as st

import wattlab
from orchestrator.labfile import dump_lab
from tests.support import lab_from


def triangle(*costs, **keys):
    ends = [["A", "B"], ["B", "C"], ["A", "C"]]
    links = [{"between": pair, "cost": cost} for pair, cost in zip(ends, costs, strict=True)]
    demands = [{"from": a, "to": b, "rate": "1G"} for a, b in ("AC", "CA")]
    return lab_from(topology={"links": links}, traffic={"demands": demands}, **keys)


@pytest.mark.parametrize("keys", [{"strategy": "ospf"}, {"strategy": "senator"}, {"version": 1}])
def test_the_routers_get_the_users_costs(keys):
    lab = triangle(100, 100, 201, **keys)
    assert [arc["cost"] for arc in wattlab.plan(lab)["arcs"]] == [100] * 4 + [201] * 2
    assert [arc.id for arc in wattlab.OspfView(lab.network).path("A", "C")] == ["A->B", "B->C"]
    assert not any("cost" in note for note in lab.assumptions)


def test_each_direction_has_its_own_cost_also_in_a_stored_lab():
    Path("stored.yml").write_text(dump_lab(triangle(10, 10, [5, 30], strategy="ospf")))
    plan = wattlab.plan("stored.yml")
    assert [arc["cost"] for arc in plan["arcs"]][-2:] == [5, 30]
    assert [route["arcs"] for route in plan["routes"]] == [["A->C"], ["C->B", "B->A"]]


@pytest.mark.parametrize(
    ("weights", "costs", "note"),
    [
        ((0.5, 1.5, 2), [1, 3, 4], "multiplied by 2."),
        ((100_000, 50_000, 200_000), [2, 1, 4], "multiplied by 2e-05."),
        ((10, 25, 65_536), [10, 25, 65_535], "and rounded. That changed some by up to 0.00153%"),
        ((10, 100, 16_777_214), [1, 1, 65_535], "can change the shortest paths"),
    ],
)
def test_costs_that_ospf_cannot_hold_are_rescaled_by_one_factor(weights, costs, note):
    lab = triangle(*weights, strategy="ospf")
    assert [link.cost for link in lab.network.links] == costs
    assert any(note in text for text in lab.assumptions)


@pytest.mark.parametrize("cost", [[1], [1, 2, 3], [1, 0], 0, "far"])
def test_a_bad_cost_is_refused_with_its_place(cost):
    with pytest.raises(wattlab.InputError, match=r"^lab\.yml.*topology\.links\.2\.cost.*\.$"):
        triangle(1, 1, cost)


@given(st.lists(st.tuples(st.integers(0, 6), st.integers(1, 6), st.integers(98, 103)), min_size=1))
def test_breaking_ties_by_cost_makes_no_longer_path_the_shortest(edges):
    links = [(f"n{a}", f"n{(a + step) % 7}", cost) for a, step, cost in edges]
    lab = lab_from(
        topology={"links": [{"between": [a, b], "cost": cost} for a, b, cost in links]},
        routing={"suite": "quagga"},
    )
    graph = nx.MultiGraph((a, b, {"cost": cost}) for a, b, cost in links)
    view = wattlab.OspfView(lab.network)
    for source, lengths in nx.shortest_path_length(graph, weight="cost"):
        for target, length in lengths.items():
            assert sum(links[arc.link.index][2] for arc in view.path(source, target)) == length
    assert max(arc.cost for arc in lab.network.arcs) <= 65_535


@pytest.mark.parametrize(
    ("settings", "lowest", "highest"),
    [({"strategy": "ospf"}, 1, 1), ({}, 1000, 1020), ({"version": 1}, 50_000, 51_000)],
)
def test_default_costs_leave_room_for_draining_except_in_version_1(settings, lowest, highest):
    lab = wattlab.load_lab("sndlib/atlanta", settings)
    costs = [arc.cost for arc in lab.network.arcs]
    assert lowest <= min(costs) <= max(costs) <= highest
    Path("stored.yml").write_text(dump_lab(lab))
    assert [arc.cost for arc in wattlab.load_lab("stored.yml").network.arcs] == costs
