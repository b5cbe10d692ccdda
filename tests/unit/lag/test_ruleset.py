"""The nftables rules of a LAG, read back from their text."""

import re
from collections import Counter

import pytest
from hypothesis import given
from hypothesis import strategies as st

from orchestrator.deploy.lag_config import AgentConfig, LagConfig, MemberConfig
from orchestrator.lag.ruleset import FlowReading, assign, distribute, parse_flows

LISTING = """\
table netdev lag0 {
	set seen_a {
		typeof ip saddr . ip daddr . ip dscp
		size 131072
		flags dynamic,timeout
		counter
		timeout 8d
		elements = { 0.0.0.0 . 198.19.2.7 . cs0 counter packets 12 bytes 17832 expires 7d23h59m58s500ms,
			     198.19.1.128 . 198.19.2.9 . ef expires 7d22h20ms counter packets 1 bytes 86 }
	}
}
"""  # noqa: E101, E501


def lag_of(gigabits, masks=None):
    members = tuple(MemberConfig(i, (f"m{i}a", f"m{i}b"), g * 1e9) for i, g in enumerate(gigabits))
    lag = LagConfig("lag0", ("a", "b"), members, (masks, None))
    return AgentConfig((lag,), "198.19.0.0/16", 1, 6655, 0.1), lag


def members_by_source_port(commands, port):
    mask, table = re.search(rf"hash_{port} .* th sport & (\d+) map {{ (.*) }}", commands).groups()
    buckets = re.findall(rf'(\d+) : "m(\d+){port}"', table)
    assert [int(bucket) for bucket, _ in buckets] == list(range(int(mask) + 1))
    assert int(mask).bit_count() == int(mask).bit_length()
    return [int(member) for _, member in buckets]


def test_each_flow_of_a_listing_has_its_counters_and_its_age():
    assert list(parse_flows(LISTING)) == [
        FlowReading("0.0.0.0", "198.19.2.7", 0, 12, 17832, pytest.approx(1.5)),
        FlowReading("198.19.1.128", "198.19.2.9", 46, 1, 86, pytest.approx(7199.98)),
    ]


def test_an_empty_set_has_no_flows():
    assert list(parse_flows(LISTING[: LISTING.index("elements")] + "}\n}\n")) == []


@given(st.lists(st.sampled_from([10, 25, 40, 100]), min_size=1, max_size=12))
def test_members_get_buckets_in_proportion_to_their_capacity_in_both_directions(gigabits):
    agent, lag = lag_of(gigabits)
    commands = distribute(agent, lag, lag.members)
    buckets = members_by_source_port(commands, "a")
    assert buckets == members_by_source_port(commands, "b")
    for member, capacity in enumerate(gigabits):
        assert buckets.count(member) / len(buckets) == pytest.approx(
            capacity / sum(gigabits), abs=0.01
        )


@pytest.mark.parametrize("count", [2, 3, 5, 64])
def test_consecutive_ports_take_equal_members_in_turn(count):
    agent, lag = lag_of([10] * count)
    buckets = members_by_source_port(distribute(agent, lag, lag.members), "a")
    assert buckets == [port % count for port in range(len(buckets))]
    assert min(Counter(buckets).values()) >= 32


def test_no_rule_forwards_to_a_member_that_is_not_in_use():
    agent, lag = lag_of([10] * 3, masks=("0.0.0.0", "255.255.255.255"))
    commands = distribute(agent, lag, lag.members[1:])
    assert set(re.findall(r'"(m\d[ab])"', commands)) == {"m1a", "m1b", "m2a", "m2b"}
    # A flow that is still assigned to it is hashed.
    assert "add rule netdev lag0 m0a goto hash_a\n" in commands


def test_assignments_replace_the_earlier_ones():
    _, lag = lag_of([10, 10])
    flush = "flush map netdev lag0 assigned_a\n"
    assert assign(lag, "a", {}) == flush
    assert assign(lag, "a", {"0.0.0.0 . 198.19.2.7 . 0": "m1a"}) == (
        flush + "add element netdev lag0 assigned_a { 0.0.0.0 . 198.19.2.7 . 0 : goto m1a }\n"
    )
