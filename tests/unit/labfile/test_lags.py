"""LAGs, managed routers and bundle policies in a lab file, and what version 1 meant by them."""

from pathlib import Path

import pytest

import wattlab
from orchestrator.labfile import dump_lab, load_lab, pack_lab
from orchestrator.resources import file_bytes
from tests.lags import mean_loads_bps
from tests.support import lab_from

LAG = [{"between": ["A", "B"], "members": 4}, ["B", "C"]]
LISTED = [["A", "B"], ["B", "A"], ["B", "C"]]
LAST_MEMBER = """
from orchestrator.strategies.bundle_policies import BundleStrategy

class Last(BundleStrategy):
    def choose(self, members, rate_bps):
        return members[-1]
"""


def lab_with(links=LAG, topology=(), traffic=(), **keys):
    return lab_from(
        topology={"links": links, **dict(topology)},
        traffic={"demands": [{"from": "A", "to": "B", "rate": "4G"}], **dict(traffic)},
        **{"strategy": "ospf", "duration": "2s", **keys},
    )


def lag_sizes(lab):
    return [len(members) for members in lab.network.lags.values()]


@pytest.mark.parametrize(
    ("links", "keys", "sizes"),
    [
        (LAG, {}, [4]),
        (LAG, {"version": 1}, [4]),
        (LISTED, {}, []),
        (LISTED, {"version": 2}, []),
        (LISTED, {"version": 1}, [2]),
        (LISTED, {"topology": {"bundles": [{"between": ["B", "A"], "members": 3}]}}, [3]),
        ([LAG[0], *LAG], {}, [4, 4]),
        ([LAG[0], *LAG], {"version": 1}, [8]),
    ],
)
def test_which_parallel_links_are_a_lag(links, keys, sizes):
    assert lag_sizes(lab_with(links, **keys)) == sizes


def test_a_policy_that_assigns_flows_joins_separate_links_and_says_so():
    lab = lab_with(LISTED, strategy={"name": "ospf", "bundles": "greedy"})
    assert lag_sizes(lab) == [2]
    assert any("configured as one LAG" in note for note in lab.assumptions)


def test_links_with_the_same_lag_name_share_the_load_by_capacity():
    links = [
        {"between": ["A", "B"], "capacity": "10G", "lag": "po1"},
        {"between": ["B", "A"], "capacity": "30G", "lag": "po1"},
        {"between": ["A", "B"], "capacity": "10G", "lag": "po2"},
        {"between": ["B", "C"], "capacity": "10G", "lag": "po1"},
    ]
    arcs = wattlab.plan(lab_with(links))["arcs"]
    assert [arc["lag"] for arc in arcs] == ["A--B"] * 4 + [None] * 4
    assert [arc["load_bps"] for arc in arcs if arc["from"] == "A"] == [1e9, 3e9, 0]


@pytest.mark.parametrize(("version", "ratio"), [(1, 1), (2, 4)])
def test_a_lags_default_cost_follows_its_total_capacity_only_from_version_2(version, ratio):
    lag, single = lab_with(version=version).network.logical.links
    assert single.cost / lag.cost == pytest.approx(ratio, rel=0.05)


@pytest.mark.parametrize("version", [1, 2])
def test_the_users_cost_is_the_lags(version):
    links = [{**LAG[0], "cost": [10, 30]}, {"between": ["B", "C"], "cost": 7}]
    arcs = wattlab.plan(lab_with(links, version=version))["arcs"]
    assert [arc["cost"] for arc in arcs] == [10, 30] * 4 + [7, 7]


@pytest.mark.parametrize(("version", "rate_bps"), [(1, 5e9), (2, 20e9)])
def test_traffic_load_counts_all_members_only_from_version_2(version, rate_bps):
    (demand,) = lab_with(traffic={"load": "50%"}, version=version).schedule.peak
    assert demand.rate_bps == pytest.approx(rate_bps)


@pytest.mark.parametrize(
    ("keys", "managed"),
    [
        ({"topology": {"sdn": "none"}}, "ABC"),
        ({"topology": {"sdn": "none"}, "strategy": "senator"}, "ABC"),
        ({"topology": {"sdn": "none"}, "strategy": "senator", "version": 1}, ""),
        ({"topology": {"sdn": ["C"]}, "strategy": "senator"}, ""),
        ({"topology": {"sdn": ["C"], "managed": "all"}, "strategy": "senator"}, "AB"),
        ({"topology": {"managed": "none"}}, ""),
        ({"topology": {"managed": ["B"]}}, "B"),
    ],
)
def test_which_routers_are_managed(keys, managed):
    assert lab_with(**keys).network.managed == set(managed)


@pytest.mark.parametrize(("managed", "asleep"), [("none", 0), (["C"], 0), (["B"], 3), ("all", 3)])
def test_members_sleep_only_with_a_managed_end(managed, asleep):
    lab = lab_with(topology={"managed": managed}, strategy={"name": "ospf", "bundles": "sleep"})
    assert len(wattlab.plan(lab)["links_asleep"]) == asleep
    assert lab.has_controller == bool(asleep)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"topology": {"managed": ["Z"]}}, r"topology\.managed.*unknown node 'Z'"),
        ({"strategy": {"bundles": "gredy"}}, r"strategy\.bundles.*Did you mean 'greedy'"),
        ({"strategy": {"bundles": "senator"}}, "'senator' is not a bundle policy"),
        ({"strategy": {"bundles": {"name": "sleep", "period": 1}}}, r"strategy\.bundles\.period"),
        ({"events": [{"at": 1, "fail_link": ["A", "B"], "member": 5}]}, "from 1 to 4"),
    ],
)
def test_a_mistake_is_named_with_its_key(keys, message):
    with pytest.raises(wattlab.InputError, match=message):
        lab_with(**keys)


@pytest.mark.parametrize("version", [1, 2])
@pytest.mark.parametrize("bundles", [None, "ospf", {"name": "greedy", "qos": "spare-port"}])
def test_a_dumped_lab_has_the_same_lags_policy_and_plan(version, bundles):
    lab = lab_with(
        [*LAG, ["B", "C"], {"between": ["A", "C"], "members": 2, "capacity": "1G"}],
        topology={"sdn": ["A"], "managed": ["C"]},
        traffic={"load": "60%"},
        strategy={"name": "senator", "bundles": bundles},
        events=[{"at": 1, "fail_link": ["B", "A"], "member": 3, "silent": True}],
        version=version,
    )
    Path("again.yml").write_text(dump_lab(lab))
    again = load_lab("again.yml")
    assert (again.network.nodes, again.network.links) == (lab.network.nodes, lab.network.links)
    assert (again.bundles, again.events) == (lab.bundles, lab.events)
    assert again.prioritises == lab.prioritises
    assert wattlab.plan(again)["arcs"] == wattlab.plan(lab)["arcs"]


def test_a_users_own_policy_assigns_the_flows_and_travels_with_its_lab():
    Path("my-policy.py").write_text(LAST_MEMBER)
    lab = lab_with(strategy={"name": "ospf", "bundles": {"name": "my-policy.py", "period": 0.25}})
    wattlab.simulate(lab, "first")
    assert load_lab("first/lab.yml").bundles == lab.bundles
    Path("elsewhere").mkdir()
    for name, content in pack_lab(lab).items():
        Path("elsewhere", name).write_bytes(file_bytes(content))
    Path("my-policy.py").unlink()
    stored = load_lab("elsewhere/lab.yml")
    assert stored.bundles.options == lab.bundles.options
    wattlab.simulate(stored, "second")
    for folder in ("first", "second"):
        loads = mean_loads_bps(folder, start_s=1)
        assert {arc: load for arc, load in loads.items() if load} == {"A->B#4": pytest.approx(4e9)}
