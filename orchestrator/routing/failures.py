"""Checks that a network of routers survives single failures while some links sleep.

After a failure, no two routers may be cut off from each other and no arc may be over capacity,
unless that is so with everything awake too. Such an arc may carry what it would carry then.
This module imports Numba: import it only where it is needed.
"""

from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from orchestrator.errors import InputError, suggest
from orchestrator.model.demand import Matrix
from orchestrator.model.network import Link, Network
from orchestrator.model.plan import RELATIVE_TOLERANCE
from orchestrator.routing.connectivity import Connectivity
from orchestrator.routing.forwarding import Forwarding, LinkSets
from orchestrator.routing.lag_loads import capacity_after_loss_bps
from orchestrator.units import format_rate

_MARGIN = 1 + RELATIVE_TOLERANCE


class Failure(NamedTuple):
    """Logical links that fail together."""

    kind: Literal["none", "link", "node", "group"]
    name: str
    links: tuple[Link, ...]

    def __str__(self) -> str:
        return "nothing" if self.kind == "none" else f"{self.kind} {self.name}"


def link_failures(network: Network, failed: Collection[Link]) -> list[Failure]:
    return [Failure("link", link.id, (link,)) for link in network.links if link not in failed]


def node_failures(network: Network) -> list[Failure]:
    """Return the failure of each router. The traffic from and to it ends with it."""
    return [
        Failure("node", name, tuple(arc.link for arc in network.arcs_from(name)))
        for name in network.names
    ]


def group_failures(network: Network, groups: Mapping[str, Collection[str]]) -> list[Failure]:
    """Return the failure of each group of link ids. A member stands for its whole LAG."""
    physical = network.physical
    by_id = {link.id: network.links[physical.logical_link(link).index] for link in physical.links}
    for name, ids in groups.items():
        for unknown in (link_id for link_id in ids if link_id not in by_id):
            hint = suggest(unknown, by_id)
            raise InputError(f"the shared risk {name!r} has an unknown link {unknown!r}. {hint}")
    return [
        Failure("group", name, tuple(dict.fromkeys(by_id[link_id] for link_id in ids)))
        for name, ids in groups.items()
    ]


def redundant_lags(
    network: Network, failed: Collection[Link], failed_members: Collection[Link]
) -> dict[Link, list[Link]]:
    """Return the working members of each LAG that stays up if it loses one."""
    working = {
        link: [m for m in network.physical.members_of(link) if m not in failed_members]
        for link in network.links
        if link.lag and link not in failed
    }
    return {lag: members for lag, members in working.items() if len(members) > 1}


class FailureCheck:
    """What each failure does with everything awake, which is the standard for any plan.

    Arrays are by failure and then by arc or node. Failure 0 is the one in which nothing fails.
    """

    def __init__(
        self,
        network: Network,
        demands: Matrix,
        failed: frozenset[Link],
        failures: Sequence[Failure],
        lags: Mapping[Link, Sequence[Link]],
    ) -> None:
        """`failed` are down already. `lags` are those that must survive the loss of a member."""
        self.network = network
        self.failures = [Failure("none", "", ()), *failures]
        self.link_sets = LinkSets.of([failure.links for failure in self.failures])
        self.connectivity = Connectivity(network, self.link_sets)
        self.is_failed = self.mask(failed)
        self.all_awake = Forwarding(network, failed)
        self.rates = self.all_awake.rate_matrix(demands)
        self.capacities_bps = np.array([arc.capacity_bps for arc in network.arcs], float)
        self.components = self.connectivity.components(self.is_failed)
        self._lags = lags
        self._awake_bps = self._loads(self.is_failed)
        self.allowed_bps = np.maximum(self.capacities_bps, self._awake_bps) * _MARGIN
        """The most that each arc may carry. Row 0 allows for the loss of a member."""
        self.allowed_bps[0] = np.inf
        for lag, members in lags.items():
            arcs = slice(2 * lag.index, 2 * lag.index + 2)
            remaining_bps = capacity_after_loss_bps(members)
            self.allowed_bps[0, arcs] = (
                np.maximum(remaining_bps, self._awake_bps[0, arcs]) * _MARGIN
            )

    def mask(self, links: Iterable[Link]) -> NDArray[np.bool_]:
        """Return, by link index, whether a link is one of these."""
        mask = np.zeros(len(self.network.links), np.bool_)
        mask[[link.index for link in links]] = True
        return mask

    def violations(self, asleep: Collection[Link]) -> Iterator[str]:
        """Yield a description of each failure that is worse because these links sleep."""
        is_down = self.is_failed | self.mask(asleep)
        names = self.network.names
        is_cut_off = self.connectivity.components(is_down) != self.components
        for row in np.flatnonzero(is_cut_off.any(axis=1)):
            node = is_cut_off[row].argmax()
            other = names[self.components[row, node]]
            yield f"if {self.failures[row]} fails, {names[node]} is cut off from {other}"
        loads_bps = self._loads(is_down)
        for row, index in np.argwhere(loads_bps > self.allowed_bps):
            arc = self.network.arcs[index]
            cause = self.failures[row] if row else f"a member of {arc.link.id}"
            load, limit = map(format_rate, (loads_bps[row, index], self.allowed_bps[row, index]))
            yield f"if {cause} fails, arc {arc.id} would carry {load}, and its limit is {limit}"

    def unprotected(self, kind: str) -> list[str]:
        """Name the failures of a kind that cut or overload the network with everything awake."""
        is_overloaded = (self._awake_bps > self.capacities_bps * _MARGIN).any(axis=1)
        counts = (self.components == np.arange(len(self.network.names))).sum(axis=1)
        names = [
            failure.name
            for failure, count, overloads in zip(self.failures, counts, is_overloaded, strict=True)
            # A failed router is a component of its own.
            if failure.kind == kind and (overloads or count > counts[0] + (kind == "node"))
        ]
        for lag, members in self._lags.items() if kind == "link" else ():
            load_bps = self._awake_bps[0, 2 * lag.index : 2 * lag.index + 2].max()
            total_bps = sum(member.capacity_bps for member in members)
            names += [m.id for m in members if load_bps > (total_bps - m.capacity_bps) * _MARGIN]
        return list(dict.fromkeys(names))

    def reserved_bps(self, asleep: Collection[Link], max_utilisation: float) -> dict[Link, float]:
        """Return the capacity that each awake LAG needs: its worst load over the failures.

        It is more if the members would otherwise be fuller than `max_utilisation` with no failure.
        """
        is_down = self.is_failed | self.mask(asleep)
        lags = [link for link in self.network.links if link.lag and not is_down[link.index]]
        if not lags:
            return {}
        loads_bps = self._loads(is_down)
        loads_bps[0] /= max_utilisation
        worst_bps = loads_bps.max(axis=0).reshape(-1, 2).max(axis=1)
        return {lag: float(worst_bps[lag.index]) for lag in lags}

    def _loads(self, is_down: NDArray[np.bool_]) -> NDArray[np.float64]:
        everything = np.arange(len(self.failures), dtype=np.int64)
        forwarding = self.all_awake.with_down(is_down)
        return forwarding.loads_after_chosen(self.rates, self.link_sets, everything)
