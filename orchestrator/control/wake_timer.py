"""Keeps a link down for as long as its ports and line cards take to power on."""

from dataclasses import replace

from orchestrator.control.decision_log import DecisionLog
from orchestrator.model.lab import Lab
from orchestrator.model.network import Link
from orchestrator.model.state import NetworkState
from orchestrator.power.wake import longest_wake_time_s, wake_time_s


def lab_wake_time_s(lab: Lab) -> float:
    """Return the longest time that a link of the lab takes to power on.

    In band, a switch that has lost its controller wakes by itself, so no wake time is applied.
    """
    return 0.0 if lab.network.controllers else longest_wake_time_s(lab.power, lab.network)


class WakeTimer:
    """Delays each order to wake by the wake time of the power profile.

    A veth comes up at once. The link therefore stays admin down for that time, and is listed as
    `powering_on`, so that it draws power but carries nothing.
    """

    def __init__(self, lab: Lab, log: DecisionLog, admin_down: frozenset[Link]) -> None:
        self._lab = lab
        self._network = lab.network
        self._log = log
        self._admin_down = admin_down
        self._asleep = frozenset(lab.network.members_of(*admin_down))
        self._ready_at_s: dict[Link, float] = {}

    @property
    def powering_on(self) -> frozenset[Link]:
        """The physical links that have been ordered to wake, and are not up yet."""
        return frozenset(self._ready_at_s)

    def delay(self, now_s: float, state: NetworkState) -> NetworkState:
        """Return the state with the links that are still powering on left down."""
        network = self._network
        asleep = state.members.asleep.union(network.members_of(*state.admin_down))
        # Before the run, the network starts as if it had been awake for long.
        if now_s >= 0 and (woken := self._asleep - asleep):
            down = {
                arc for link in self._asleep | self.powering_on for arc in network.arcs_of(link)
            }
            for link in woken:
                self._ready_at_s[link] = now_s + wake_time_s(self._lab.power, network, down, link)
        self._asleep = asleep
        self._ready_at_s = {
            link: at_s
            for link, at_s in self._ready_at_s.items()
            if at_s > now_s and link not in asleep
        }
        powering_on = self.powering_on
        self._log.set_powering_on(now_s, powering_on)
        # A LAG that slept as a whole comes up with its first member.
        self._admin_down = state.admin_down | (
            self._admin_down & network.logical_links_within(asleep | powering_on)
        )
        members_asleep = state.members.asleep | {link for link in powering_on if link.lag}
        return replace(
            state,
            admin_down=self._admin_down,
            members=replace(state.members, asleep=members_asleep),
            powering_on=powering_on,
        )
