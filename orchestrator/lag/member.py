"""Decides which members and ports of one LAG are up, and which members carry traffic."""

from collections.abc import Collection, Mapping
from enum import Enum, auto
from typing import Protocol

from orchestrator.deploy.lag_config import LagConfig, MemberConfig

KEEPALIVE_INTERVAL_S = 0.1
MAX_MISSED_KEEPALIVES = 3
"""A member fails well within OSPF's shortest dead interval, so the adjacency stays."""
_WAKE_TIMEOUT_S = 1.0
_MIN_DRAIN_S = 0.1


class InterfaceState(Protocol):
    """What is read of an interface."""

    @property
    def up(self) -> bool: ...
    @property
    def carrier(self) -> bool: ...
    @property
    def backlog(self) -> int: ...


class Phase(Enum):
    """The state of a member. Only an active one is given traffic."""

    ASLEEP = auto()
    WAKING = auto()
    ACTIVE = auto()
    DRAINING = auto()
    FAILED = auto()


class LagMember:
    """One member. It becomes active once a keepalive has crossed it in each direction."""

    def __init__(self, config: MemberConfig) -> None:
        self.config = config
        self.phase = Phase.ASLEEP
        self._since_s = 0.0
        self._missed: dict[str, int] = {}
        """For each end that has received a keepalive, how many were sent to it since."""

    def count_keepalive_sent(self) -> None:
        self._missed = {end: count + 1 for end, count in self._missed.items()}

    def count_keepalive_received(self, end: str) -> None:
        self._missed[end] = 0

    def enter(self, phase: Phase, now_s: float) -> None:
        if phase is not self.phase:
            self.phase, self._since_s = phase, now_s
            if phase in (Phase.WAKING, Phase.FAILED):
                self._missed = {}

    def check_health(self, now_s: float, interfaces: Mapping[str, InterfaceState]) -> None:
        own_end = interfaces[self.config.ends[0]]
        if self.phase is Phase.ASLEEP or not own_end.up:
            return
        is_heard = len(self._missed) == 2 and max(self._missed.values()) <= MAX_MISSED_KEEPALIVES
        wake_deadline_s = self._since_s + _WAKE_TIMEOUT_S + self.config.delay_s
        may_wait = self.phase is Phase.WAKING and now_s < wake_deadline_s
        if not own_end.carrier or not (is_heard or may_wait):
            self.enter(Phase.FAILED, now_s)
        elif is_heard and self.phase in (Phase.WAKING, Phase.FAILED):
            self.enter(Phase.ACTIVE, now_s)

    def is_drained(self, now_s: float, interfaces: Mapping[str, InterfaceState]) -> bool:
        is_empty = not any(interfaces[end].backlog for end in self.config.ends)
        return is_empty and now_s >= self._since_s + _MIN_DRAIN_S


class Lag:
    """One LAG. To the nodes at its ends it acts as one cable, which works while any member does."""

    def __init__(self, config: LagConfig) -> None:
        self.config = config
        self.members = [LagMember(member) for member in config.members]
        self.ports_up = dict.fromkeys(config.ports, True)
        self.is_off = True
        """Whether a node has taken its end of the LAG down."""

    def members_in(self, *phases: Phase) -> list[LagMember]:
        return [member for member in self.members if member.phase in phases]

    @property
    def members_in_use(self) -> list[LagMember]:
        """The members to spread traffic over. If none is active yet, the waking ones."""
        return self.members_in(Phase.ACTIVE) or self.members_in(Phase.WAKING)

    def is_up(self, member: LagMember) -> bool:
        return not self.is_off and member.phase is not Phase.ASLEEP

    def update(
        self,
        now_s: float,
        interfaces: Mapping[str, InterfaceState],
        asleep: Collection[int],
        known_failed: Collection[int],
    ) -> None:
        """Move towards having the members `asleep`, if the controller knew of every failure."""
        for member in self.members:
            member.check_health(now_s, interfaces)
        failed = self.members_in(Phase.FAILED)
        is_news = any(member.config.index not in known_failed for member in failed)
        if is_news and self.config.wakes_on_failure:
            asleep = ()
        wanted = [member for member in self.members if member.config.index not in asleep]
        has_failed = bool(failed) and not self.members_in_use and set(wanted) <= set(failed)
        self._pass_carrier_on(interfaces, has_failed=has_failed)

        for member in wanted:
            if member.phase is Phase.DRAINING:
                member.enter(Phase.ACTIVE, now_s)
            elif member.phase is Phase.ASLEEP:
                member.enter(Phase.WAKING, now_s)
        phases = {member.phase for member in wanted}
        may_drain = Phase.ACTIVE in phases and Phase.WAKING not in phases
        for member in self.members:
            is_drained = member.phase is Phase.DRAINING and member.is_drained(now_s, interfaces)
            if is_drained or (self.is_off and member.phase is not Phase.FAILED):
                member.enter(Phase.ASLEEP, now_s)
            elif may_drain and member.phase is Phase.ACTIVE and member not in wanted:
                member.enter(Phase.DRAINING, now_s)

    def _pass_carrier_on(
        self, interfaces: Mapping[str, InterfaceState], *, has_failed: bool
    ) -> None:
        """Take a port down if the far node's end is down, and both if no member works.

        One port always stays up while the LAG is off, to see its node come back.
        """
        is_off = {
            port: interfaces[port].up and not interfaces[port].carrier for port in self.ports_up
        }
        self.is_off = any(is_off.values()) and not has_failed
        first, second = self.config.ports
        self.ports_up = {
            port: not has_failed and (is_off[port] or not is_off[other])
            for port, other in ((first, second), (second, first))
        }
