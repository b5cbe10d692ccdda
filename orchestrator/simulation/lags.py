"""The simulated LAGs: which members carry traffic, and which of them a packet takes."""

import random
from collections.abc import Mapping

from orchestrator.control.lag_plans import assigned_arcs
from orchestrator.control.wake_timer import lab_wake_time_s
from orchestrator.lag.member import KEEPALIVE_INTERVAL_S, MAX_MISSED_KEEPALIVES
from orchestrator.model.bundle_policy import BundleOptions, key_mask
from orchestrator.model.lab import Lab
from orchestrator.model.network import Arc, Link
from orchestrator.model.state import FlowAggregate, MemberState, NetworkState
from orchestrator.routing.lag_loads import member_shares

_SILENT_DETECTION_S = (MAX_MISSED_KEEPALIVES + 1.5) * KEEPALIVE_INTERVAL_S
"""On average, the first lost keepalive is sent half an interval after the failure. The agent gives
up one interval after it has sent the first that is too many."""


class SimulatedLags:
    """Does what the LAG agent of a live lab does, and turns physical failures into logical ones."""

    def __init__(self, lab: Lab) -> None:
        self._lab = lab
        self._network = lab.network
        self._members = frozenset(lab.network.members_of(*lab.network.lags))
        self._managed = frozenset(lab.network.members_of(*lab.network.managed_lags))
        self.assigned_arcs = frozenset(assigned_arcs(lab))
        """The logical arcs on which the policy assigns flows."""
        self._wakes_on_failure = not lab_wake_time_s(lab)
        self._assignments: Mapping[FlowAggregate, Arc] = {}
        self._detected_at: dict[Link, float] = {}
        """When the failure of each awake member is, or was, noticed."""
        self._failed: frozenset[Link] = frozenset()
        self.asleep: frozenset[Link] = frozenset()
        self.dropping: frozenset[Link] = frozenset()
        """The physical links that drop every packet."""
        self.links_without_carrier: frozenset[Link] = frozenset()
        self.links_dropping: frozenset[Link] = frozenset()
        """The logical links that have no working member in use."""
        self.version = 0
        """Increases whenever the members that packets take may have changed."""

    @property
    def is_steady(self) -> bool:
        return len(self._detected_at) == len(self._failed)

    @property
    def failed_managed_members(self) -> frozenset[Link]:
        return self._failed & self._managed

    def advance(self, now_s: float, state: NetworkState) -> None:
        """Apply the state and the failures at `now_s`."""
        network = self._network
        before = (self._failed, self.asleep, self.dropping, self._assignments)
        self.dropping = self._lab.failed_at(now_s)
        cut = self._lab.failed_at(now_s, silent=False)
        if self._members:
            self._assignments = state.members.assignments
            # A failure wakes the sleeping members, which may turn out to have failed too.
            for _ in range(2):
                self._detect_failures(now_s, cut, state)
                self.asleep = self._sleeping_members(state.members)
        down = cut | self._failed
        self.links_without_carrier = network.logical_links_within(down | self.asleep) & {
            network.logical_link(link) for link in down
        }
        self.links_dropping = network.logical_links_within(self.dropping | self.asleep)
        if before != (self._failed, self.asleep, self.dropping, self._assignments):
            self.version += 1

    def hashed_shares(self, arc: Arc) -> list[tuple[Arc, float]]:
        """Return the physical arcs over which a hash spreads a logical arc, with their shares."""
        shares = member_shares(self._network, arc, self._failed | self.asleep)
        return shares or member_shares(self._network, arc, ())

    def aggregate(
        self, arc: Arc, target: str, hosts: tuple[int, int], *, marked: bool
    ) -> FlowAggregate:
        """Return the aggregate that a packet between these two host numbers belongs to."""
        options = self._lab.bundles.options
        assert isinstance(options, BundleOptions)
        source_host = hosts[0] & key_mask(options.key.source)
        target_host = hosts[1] & key_mask(options.key.destination)
        return FlowAggregate(arc, target, source_host, target_host, marked)

    def member_for(self, flow: FlowAggregate) -> Arc:
        """Return the member that the aggregate is assigned to, or else the one it is hashed to."""
        member = self._assignments.get(flow)
        if member and member.link not in self._failed:
            return member
        rng = random.Random(f"{self._lab.seed} {(flow.lag_arc.source, *flow[1:])}")
        members, shares = zip(*self.hashed_shares(flow.lag_arc), strict=True)
        is_even = len(set(shares)) == 1
        hashed: Arc = rng.choice(members) if is_even else rng.choices(members, shares)[0]
        return hashed

    def _detect_failures(self, now_s: float, cut: frozenset[Link], state: NetworkState) -> None:
        failing = (self.dropping & self._members) - self.asleep
        # A LAG that sleeps as a whole tests none of its members.
        failing -= set(self._network.members_of(*state.admin_down)) - self._failed
        self._detected_at = {
            member: min(
                self._detected_at.get(member, now_s + _SILENT_DETECTION_S),
                now_s if member in cut else now_s + _SILENT_DETECTION_S,
            )
            for member in failing
        }
        self._failed = frozenset(m for m, at_s in self._detected_at.items() if at_s <= now_s)

    def _sleeping_members(self, requested: MemberState) -> frozenset[Link]:
        if not self._wakes_on_failure:
            return requested.asleep
        surprised = {self._network.logical_link(m) for m in self._failed - requested.failed}
        return requested.asleep.difference(self._network.members_of(*surprised))
