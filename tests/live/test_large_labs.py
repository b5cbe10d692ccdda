"""Labs that simulate also start: wide bundles, long chains, and hundreds of links on one node."""

from pathlib import Path

import pytest
import yaml

from tests.support import DATA

pytestmark = pytest.mark.large


def lab_file(links, demand, strategy, **topology):
    source, target = demand
    keys = {
        "topology": {"links": links, **topology},
        "traffic": {"demands": [{"from": source, "to": target, "rate": "1G"}]},
        "strategy": strategy,
        "emulation": {"scale": "0.1%"},
        "duration": "2s",
    }
    Path("large.yml").write_text(yaml.safe_dump(keys))
    return "large.yml"


def assert_delivered(result):
    assert result["packets"]["received"] == result["packets"]["sent"] > 0


def test_a_bundle_of_64_members(netns_lab):
    assert_delivered(netns_lab.run(DATA / "live/wide-bundle.yml"))


def test_a_chain_longer_than_the_usual_ttl(netns_lab):
    links = [[f"n{n}", f"n{n + 1}"] for n in range(69)]
    file = lab_file(links, ("n0", "n69"), "senator", sdn=["n0", "n66", "n69"])
    assert_delivered(netns_lab.run(file))


@pytest.mark.parametrize(("strategy", "sdn"), [("ospf", "none"), ("senator", ["hub"])])
def test_a_node_with_hundreds_of_links(netns_lab, strategy, sdn):
    # Listed one by one, each is an adjacency, and the hub's LSA takes several packets.
    links = [["hub", leaf] for leaf in "ABCD" for _ in range(50)]
    assert_delivered(netns_lab.run(lab_file(links, ("A", "D"), strategy, sdn=sdn)))
