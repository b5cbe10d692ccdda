"""The `topology` section of a lab file."""

from pathlib import Path

import networkx as nx
import pytest

from orchestrator.labfile import load_lab
from tests.support import lab_from, wattlab_json


@pytest.mark.parametrize(
    ("generate", "nodes", "links"),
    [
        ({"kind": "ring", "nodes": 5}, 5, 5),
        ({"kind": "grid", "rows": 3, "columns": 4}, 12, 17),
        ({"kind": "fat-tree", "k": 4}, 20, 32),
        ({"kind": "backhaul", "core": 6, "link_probability": 1, "uplinks": 2}, 9, 15 + 6),
        ({"kind": "backhaul", "core": 6, "link_probability": 0}, 9, 5 + 3),
    ],
)
def test_a_generated_topology_has_the_expected_size_and_is_connected(generate, nodes, links):
    network = lab_from(topology={"generate": generate}).network
    assert (len(network.nodes), len(network.links)) == (nodes, links)
    assert nx.is_connected(nx.Graph((link.a, link.b) for link in network.links))


def test_any_link_of_any_lab_can_be_a_bundle():
    bundle = "topology.bundles=[{between: [N1, N6], members: 3}]"
    assert len(load_lab("atlanta-senator", [bundle]).network.bundles["N6", "N1"]) == 3
    plan = wattlab_json("plan", "atlanta-senator", "--strategy=greedy", f"--set={bundle}")
    used = [arc["load_bps"] > 0 for arc in plan["arcs"] if (arc["from"], arc["to"]) == ("N1", "N6")]
    assert used == [True, False, False]


def test_a_share_of_sdn_takes_the_best_connected_nodes():
    network = load_lab("atlanta-senator").network
    degrees = {name: len(network.arcs_from(name)) for name in network.names}
    assert len(network.sdn) == 8
    assert min(degrees[n] for n in network.sdn) >= max(
        degrees[n] for n in degrees.keys() - network.sdn
    )


def test_names_that_yaml_would_retype_stay_as_written():
    Path("lab.yml").write_text("topology: {links: [[NO, 010], [010, 1.50]]}")
    assert load_lab("lab.yml").network.names == ("NO", "010", "1.50")
