"""The logical network, in which each LAG is one link."""

import pytest

from orchestrator.model.network import LinkSpec, Network, Node
from orchestrator.model.state import MemberState, NetworkState

NODES = [Node(name) for name in "ABC"]


@pytest.fixture
def network():
    """A LAG whose second member is written from the other end, beside a separate link."""
    links = [
        LinkSpec("A", "B", 10e9, delay_s=0.001, lag="x"),
        LinkSpec("B", "C", 100e9, lag="x"),
        LinkSpec("B", "A", 40e9, delay_s=0.003, lag="x"),
        LinkSpec("A", "B", 25e9),
    ]
    return Network(NODES, links)


def test_a_lag_is_one_link_with_the_total_capacity_and_the_longest_delay(network):
    assert [(k.id, k.lag, k.capacity_bps, k.delay_s) for k in network.logical.links] == [
        ("A--B", "A--B", 50e9, 0.003),
        ("B--C", None, 100e9, 0),
        ("A--B#2", None, 25e9, 0),
    ]
    assert network.lags == {network.logical.links[0]: (network.links[0], network.links[2])}
    lag, fast, slow = (link.cost for link in network.logical.links)
    assert (lag, slow) == (2 * fast, 4 * fast)


def test_each_physical_arc_belongs_to_one_logical_arc_in_its_own_direction(network):
    for arc in network.arcs:
        (owner,) = (a for a in network.logical.arcs if arc in network.member_arcs(a))
        assert owner is network.logical_arc(arc)
        assert (owner.source, owner.target, owner.cost) == (arc.source, arc.target, arc.cost)


def test_a_lag_is_down_only_with_all_its_members(network):
    first, other, second, _ = network.links
    lag, logical_other, _ = network.logical.links
    assert network.logical_links_within({first, other}) == {logical_other}
    assert network.logical_links_within({first, second}) == {lag}


def test_the_lowest_cost_of_the_members_counts_in_each_direction():
    links = [
        LinkSpec("A", "B", 1e9, weight=5, reverse_weight=30, lag=1),
        LinkSpec("B", "A", 1e9, weight=20, reverse_weight=7, lag=1),
    ]
    assert [arc.cost for arc in Network(NODES, links).logical.arcs] == [5, 20]


def test_a_network_without_lags_is_its_own_logical_network():
    network = Network(NODES, [LinkSpec("A", "B", 1e9)] * 2)
    assert (network.logical, network.lags) == (network, {})


def test_a_lag_is_managed_if_one_end_takes_orders(network):
    assert not network.with_managed("C").managed_lags
    for managed in (network.with_managed("B"), network.with_sdn("A")):
        assert managed.managed_lags == network.lags


def test_the_arcs_that_sleep_are_those_of_sleeping_lags_and_of_sleeping_members(network):
    def asleep(**fields):
        return {arc.index for arc in NetworkState(**fields).sleeping_arcs(network)}

    assert asleep(admin_down=frozenset(network.lags)) == {0, 1, 4, 5}
    assert asleep(arcs_admin_down=frozenset(network.logical.arcs[:1])) == {0, 5}
    assert asleep(members=MemberState(frozenset(network.links[2:3]))) == {4, 5}
