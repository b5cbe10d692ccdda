"""The power of a set of sleeping links, with the LAG members and line cards that sleep with it."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from orchestrator.model.bundle_policy import BundlePolicy
from orchestrator.model.network import Arc, Link, Network, wake_order
from orchestrator.model.plan import RELATIVE_TOLERANCE
from orchestrator.model.power_profile import PowerProfile
from orchestrator.power import network_watts
from orchestrator.power.hardware import hardware_of
from orchestrator.power.savings import sleep_savings
from orchestrator.routing.lag_loads import spread_loads
from orchestrator.routing.limits import Limits

Floats = NDArray[np.float64]
Mask = NDArray[np.bool_]

ALWAYS = -1.0
"""The load above which a member is awake, if it is awake whenever its link is."""


@dataclass(frozen=True)
class PowerTerms:
    """A physical network's power as a sum of terms, which is never above the profile's formula.

    It is exact if power is linear in load. An EEE port's curve lies above the straight line.
    """

    profile: PowerProfile
    network: Network
    packet_bytes: int
    asleep_w: float
    """The power with every link asleep."""
    link_w: Floats
    """What each link adds while it is awake."""
    group_links: Floats
    """By group, such as a line card, and then by link: 1 if the link keeps the group awake."""
    group_w: Floats
    w_per_bps: Floats
    """By arc."""

    def watts(self, asleep: Collection[Arc], loads_bps: Sequence[float]) -> float:
        return _watts(self.profile, self.network, self.packet_bytes, asleep, loads_bps)


def _watts(
    profile: PowerProfile,
    network: Network,
    packet_bytes: int,
    asleep: Collection[Arc],
    loads_bps: Sequence[float],
) -> float:
    packets_per_s = [load_bps / 8 / packet_bytes for load_bps in loads_bps]
    return network_watts(profile, network, asleep, loads_bps, packets_per_s)


def power_terms(profile: PowerProfile, network: Network, packet_bytes: int) -> PowerTerms:
    """Split the power of a physical network into terms, by probing the formula."""
    savings = sleep_savings(profile, network)
    no_loads = [0.0] * len(network.arcs)
    idle_w = _watts(profile, network, packet_bytes, (), no_loads)
    rises_w = np.zeros(len(network.arcs))
    alike: dict[object, list[int]] = {}
    for arc, port in zip(network.arcs, hardware_of(profile, network).ports, strict=True):
        alike.setdefault((port, arc.capacity_bps), []).append(arc.index)
    for indices in alike.values():
        one_full = list(no_loads)
        one_full[indices[0]] = network.arcs[indices[0]].capacity_bps
        rises_w[indices] = _watts(profile, network, packet_bytes, (), one_full) - idle_w
    # An arc that draws less under load counts as fully loaded, whatever it carries.
    falls_w = np.minimum(rises_w, 0.0)
    link_w = np.maximum((savings.arc_w + falls_w).reshape(-1, 2).sum(axis=1), 0.0)
    group_links = np.zeros((len(savings.groups), len(network.links)))
    for row, (arcs, _) in zip(group_links, savings.groups, strict=True):
        row[[arc.link.index for arc in arcs]] = 1.0
    group_w = np.array([max(0.0, watts) for _, watts in savings.groups])
    return PowerTerms(
        profile,
        network,
        packet_bytes,
        asleep_w=float(idle_w + falls_w.sum() - link_w.sum() - group_w.sum()),
        link_w=link_w,
        group_links=group_links,
        group_w=group_w,
        w_per_bps=(rises_w - falls_w) / [arc.capacity_bps for arc in network.arcs],
    )


class Prices:
    """Prices sets of sleeping logical links. Here a link outside any LAG is its own only member.

    The members wake in the order, and at the loads, that `members_needed` gives.
    """

    def __init__(
        self,
        terms: PowerTerms,
        policy: BundlePolicy,
        limits: Limits,
        failed_members: Collection[Link],
    ) -> None:
        physical = terms.network
        logical = physical.logical
        self.terms = terms
        self.link_of = np.array([physical.logical_link(m).index for m in physical.links], np.int64)
        self.is_failed = np.array([m in failed_members for m in physical.links], np.bool_)
        self.members = [
            sorted(
                (m for m in physical.members_of(link) if m not in failed_members),
                key=wake_order,
            )
            for link in logical.links
        ]
        """The working members of each logical link, in the order in which they wake."""
        self.wakes_at_bps = np.full(len(physical.links), ALWAYS)
        """The load on its LAG above which a member is awake."""
        self.reserved_at_bps = np.full(len(physical.links), np.inf)
        """The same for the LAG's worst load after a failure."""
        for lag in physical.managed_lags if policy.sleeps_members else ():
            members = self.members[lag.index]
            for count in range(1 + limits.survives_link, len(members)):
                total_bps = sum(member.capacity_bps for member in members[:count])
                usable_bps = min(
                    total_bps * min(1 - policy.options.headroom, limits.max_utilisation),
                    total_bps - limits.survives_link * members[0].capacity_bps,
                )
                self.wakes_at_bps[members[count].index] = usable_bps * (1 + RELATIVE_TOLERANCE)
                self.reserved_at_bps[members[count].index] = total_bps * (1 + RELATIVE_TOLERANCE)
        self._is_first = self.wakes_at_bps == ALWAYS
        self._follows_load = not self._is_first.all()
        self.link_w = np.bincount(
            self.link_of, terms.link_w * (self._is_first & ~self.is_failed), len(logical.links)
        )
        """The least that each logical link adds while it is awake."""
        self.w_per_bps = np.array(
            [min(terms.w_per_bps[m.index] for m in physical.member_arcs(a)) for a in logical.arcs]
        )

    def idle_w(self, asleep: Mask) -> float:
        """Return the power with no traffic, and so with the fewest members."""
        return self._awake_w((~asleep[self.link_of] & self._is_first) | self.is_failed)

    def linear_w(self, asleep: Mask, loads_bps: Floats, worst_bps: Floats) -> float:
        """Return the sum of the terms, given each arc's load now and after the worst failure."""
        awake_w = self._awake_w(self._awake_members(asleep, loads_bps, worst_bps))
        return awake_w + float(self.w_per_bps @ loads_bps)

    def exact_w(self, asleep: Mask, loads_bps: Floats, worst_bps: Floats) -> float:
        """Return the power by the profile's own formula."""
        physical = self.terms.network
        is_awake = self._awake_members(asleep, loads_bps, worst_bps)
        sleeping = {physical.links[index] for index in np.flatnonzero(~is_awake)}
        loads = loads_bps.tolist()
        if physical.lags:
            failed = {physical.links[index] for index in np.flatnonzero(self.is_failed)}
            loads = spread_loads(physical, loads, sleeping | failed)
        return self.terms.watts({a for link in sleeping for a in physical.arcs_of(link)}, loads)

    def _awake_members(self, asleep: Mask, loads_bps: Floats, worst_bps: Floats) -> Mask:
        is_awake = ~asleep[self.link_of]
        if self._follows_load:
            load_bps = np.maximum(loads_bps[::2], loads_bps[1::2])[self.link_of]
            reserved_bps = np.maximum(worst_bps[::2], worst_bps[1::2])[self.link_of]
            is_awake &= (load_bps > self.wakes_at_bps) | (reserved_bps > self.reserved_at_bps)
        # A failed member is not put to sleep.
        return is_awake | self.is_failed

    def _awake_w(self, is_awake: Mask) -> float:
        terms = self.terms
        watts = terms.asleep_w + terms.link_w @ is_awake
        if len(terms.group_w):
            watts += terms.group_w @ (terms.group_links @ is_awake > 0)
        return float(watts)
