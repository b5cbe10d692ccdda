"""Real routers use the costs and the next hops of the model."""

import random
from pathlib import Path

import networkx as nx
import pytest
import yaml

from tests.support import rows


def write_lab(**keys):
    Path("lab.yml").write_text(yaml.safe_dump({"strategy": "ospf", **keys}))
    return "lab.yml"


def test_traffic_that_is_split_twice_loads_each_arc_as_planned(lab):
    # Routers that shared a hash would leave the arcs B->E and C->D empty, or B->D and C->E.
    links = [list(ends) for ends in ("AB", "AC", "BD", "BE", "CD", "CE", "DF", "EF")]
    file = write_lab(
        topology={"links": links, "capacity": "100G"},
        traffic={"demands": [{"from": "A", "to": "F", "rate": "120G"}]},
        emulation={"scale": 0.0002},
        duration="3s",
    )
    result = lab.run(file)
    assert (result["packets"]["lost"], result["packets"]["reordered"]) == (0, 0)
    assert result["load"]["error_max"] < 0.05
    second_hops = ("B->D", "B->E", "C->D", "C->E")
    predicted = {r["predicted_bps"] for r in rows(lab.out / "links.csv") if r["arc"] in second_hops}
    assert list(map(float, predicted)) == [30e9]


@pytest.mark.slow
@pytest.mark.parametrize("max_paths", [1, 2])
def test_routers_break_ties_between_the_users_costs_as_the_model_does(netns_lab, max_paths):
    rng = random.Random(max_paths)
    edges = [*nx.hypercube_graph(3).edges] * 2
    rng.shuffle(edges)
    links = [
        {
            "between": ["n" + "".join(map(str, end)) for end in ends],
            "cost": [rng.choice([10, 10, 20]), rng.choice([10, 10, 20])],
        }
        for ends in edges
    ]
    file = write_lab(
        topology={"links": links},
        routing={"max_paths": max_paths},
        traffic={"load": "50%"},
        duration="3s",
    )
    # The run starts only once every router's FIB has exactly the model's next hops.
    result = netns_lab.run(file)
    assert result["packets"]["lost"] == 0
    assert result["load"]["error_max"] < 0.05


@pytest.mark.slow
def test_an_overloaded_link_loses_its_excess(netns_lab):
    links = [{"between": ["A", "B"], "capacity": "40G"}, {"between": ["B", "C"], "capacity": "10G"}]
    file = write_lab(
        topology={"links": links, "buffer": 32},
        traffic={"demands": [{"from": "A", "to": "C", "rate": "15G"}], "overload": "allow"},
        emulation={"scale": 0.001},
        duration="4s",
    )
    packets = netns_lab.run(file)["packets"]
    assert packets["loss"] == pytest.approx(1 / 3, abs=0.02)
    assert packets["lost_by_cause"]["queue_full"] == packets["lost"]
