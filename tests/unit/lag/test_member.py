"""The LAG agent's decisions, on a model of the interfaces that they read and set."""

from types import SimpleNamespace

import pytest

from orchestrator.deploy.lag_config import LagConfig, MemberConfig
from orchestrator.lag.member import KEEPALIVE_INTERVAL_S, Lag, Phase


class Bench:
    """A LAG of three members, run one keepalive at a time."""

    def __init__(self, asleep=()):
        members = tuple(
            MemberConfig(index, (f"m{index}a", f"m{index}b"), 1e9) for index in range(3)
        )
        self.lag = Lag(LagConfig("lag0", ("a", "b"), members))
        self.asleep, self.known_failed = set(asleep), set()
        self.cut, self.nodes_down = set(), set()
        self.deaf_ends, self.backlogs = set(), {}
        self.now_s = 0.0
        self.run(3)

    def run(self, ticks=1):
        for _ in range(ticks):
            self.now_s += KEEPALIVE_INTERVAL_S * 1.001
            self.lag.update(self.now_s, self._interfaces(), self.asleep, self.known_failed)
            for member in filter(self.lag.is_up, self.lag.members):
                member.count_keepalive_sent()
                if member.config.index not in self.cut:
                    for end in set(member.config.ends) - self.deaf_ends:
                        member.count_keepalive_received(end)
        return [member.phase.name.lower() for member in self.lag.members]

    @property
    def in_use(self):
        return [member.config.index for member in self.lag.members_in_use]

    def _interfaces(self):
        found = {
            port: SimpleNamespace(up=up, carrier=up and port not in self.nodes_down, backlog=0)
            for port, up in self.lag.ports_up.items()
        }
        for member in self.lag.members:
            up = self.lag.is_up(member)
            carrier = up and member.config.index not in self.cut
            for end in member.config.ends:
                found[end] = SimpleNamespace(up=up, carrier=carrier, backlog=self.backlogs.get(end))
        return found


def test_a_waking_member_gets_traffic_only_once_both_ends_have_heard_a_keepalive():
    bench = Bench(asleep={1, 2})
    assert bench.run() == ["active", "asleep", "asleep"]
    bench.asleep, bench.deaf_ends = {2}, {"m1b"}
    assert (bench.run(5), bench.in_use) == (["active", "waking", "asleep"], [0])
    bench.deaf_ends = set()
    assert (bench.run(2), bench.in_use) == (["active", "active", "asleep"], [0, 1])


def test_a_member_that_never_answers_fails_and_the_others_wake():
    bench = Bench(asleep={1, 2})
    bench.asleep, bench.deaf_ends = {2}, {"m1a", "m1b"}
    assert bench.run(14) == ["active", "failed", "active"]


@pytest.mark.parametrize("end", ["m2a", "m2b"])
def test_a_member_sleeps_only_once_the_queues_at_both_ends_are_empty(end):
    bench = Bench()
    bench.asleep, bench.backlogs = {2}, {end: 1}
    assert (bench.run(10), bench.in_use) == (["active", "active", "draining"], [0, 1])
    assert bench.lag.is_up(bench.lag.members[2])
    bench.backlogs = {}
    assert bench.run() == ["active", "active", "asleep"]
    assert not bench.lag.is_up(bench.lag.members[2])


def test_a_draining_member_that_is_wanted_again_is_active_at_once():
    bench = Bench()
    bench.asleep = {2}
    assert bench.run()[2] == "draining"
    bench.asleep = set()
    assert bench.run()[2] == "active"


def test_a_member_drains_only_after_its_replacement_is_active():
    bench = Bench(asleep={1, 2})
    bench.asleep, bench.deaf_ends = {0, 2}, {"m1a"}
    assert bench.run(5) == ["active", "waking", "asleep"]
    bench.deaf_ends = set()
    assert bench.run(4) == ["asleep", "active", "asleep"]


def test_an_order_to_sleep_every_member_is_not_obeyed():
    bench = Bench(asleep={1, 2})
    bench.asleep = {0, 1, 2}
    assert bench.run(10) == ["active", "asleep", "asleep"]


def test_a_member_without_carrier_fails_at_once_and_returns_when_it_is_heard():
    bench = Bench()
    bench.cut = {1}
    assert (bench.run(), bench.in_use) == (["active", "failed", "active"], [0, 2])
    bench.cut = set()
    assert bench.run() == ["active", "failed", "active"]
    assert bench.run() == ["active"] * 3


@pytest.mark.parametrize("deaf_ends", [{"m1a"}, {"m1b"}, {"m1a", "m1b"}])
def test_a_silent_member_outlasts_three_lost_keepalives_but_not_four(deaf_ends):
    bench = Bench()
    bench.deaf_ends = deaf_ends
    assert bench.run(4)[1] == "active"
    assert bench.run()[1] == "failed"


def test_the_failure_of_the_only_awake_member_wakes_the_others_and_keeps_the_ports_up():
    bench = Bench(asleep={1, 2})
    bench.cut = {0}
    for phase in ("waking", "active"):
        assert (bench.run(), bench.in_use) == (["failed", phase, phase], [1, 2])
        assert bench.lag.ports_up == {"a": True, "b": True}
    # The order to sleep counts again once it allows for the failure.
    bench.asleep, bench.known_failed = {2}, {0}
    assert bench.run(3) == ["failed", "active", "asleep"]


def test_the_nodes_lose_their_carrier_only_while_no_member_works():
    bench = Bench()
    bench.cut = {0, 1, 2}
    bench.run(3)
    assert (bench.in_use, bench.lag.ports_up) == ([], {"a": False, "b": False})
    bench.cut = {0, 1}
    bench.run(3)
    assert (bench.in_use, bench.lag.ports_up) == ([2], {"a": True, "b": True})


@pytest.mark.parametrize(("down", "far"), ["ab", "ba"])
def test_a_node_that_shuts_its_end_puts_all_members_to_sleep_until_it_is_back(down, far):
    bench = Bench()
    bench.nodes_down = {down}
    assert bench.run(3) == ["asleep"] * 3
    assert bench.lag.ports_up == {down: True, far: False}
    bench.nodes_down = set()
    bench.run(3)
    assert bench.lag.members_in(Phase.ACTIVE) == bench.lag.members
    assert bench.lag.ports_up == {down: True, far: True}
