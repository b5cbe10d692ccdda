"""The events of a lab: link, node and controller failures, and traffic spikes."""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass

from orchestrator.model.network import Link


@dataclass(frozen=True, kw_only=True)
class _TimedEvent:
    """An event that lasts from `at_s` until `until_s`."""

    at_s: float
    until_s: float = math.inf

    def is_active(self, time_s: float) -> bool:
        return self.at_s <= time_s < self.until_s

    def transitions(self, end_s: float) -> Iterator[tuple[float, bool]]:
        """Yield each time before `end_s` at which the event starts (True) or ends (False)."""
        yield self.at_s, True
        if self.until_s < end_s:
            yield self.until_s, False


@dataclass(frozen=True, kw_only=True)
class LinkFailure(_TimedEvent):
    """A failure of links between two nodes, or of all the links of one node."""

    links: tuple[Link, ...]
    silent: bool = False
    """If true, the links keep their carrier but drop every packet."""
    node: str | None = None
    period_s: float | None = None
    """If set, the links flap: they are down for the first half of each period."""
    member: int | None = None
    """If only one member of a LAG fails, its number, counted from 1."""

    def is_active(self, time_s: float) -> bool:
        if not super().is_active(time_s):
            return False
        if self.period_s is None:
            return True
        half_period = math.floor((time_s - self.at_s) / self.period_s * 2 + 1e-9)
        # As in `transitions`, rounding must not start another failure at the very end.
        began_s = self.at_s + half_period * self.period_s / 2
        return half_period % 2 == 0 and began_s < self.until_s - 1e-9

    def transitions(self, end_s: float) -> Iterator[tuple[float, bool]]:
        if self.period_s is None:
            yield from super().transitions(end_s)
            return
        for half_period in itertools.count():
            at_s = self.at_s + half_period * self.period_s / 2
            starts = half_period % 2 == 0
            if at_s >= min(self.until_s, end_s) - 1e-9:
                if not starts and self.until_s < end_s:
                    yield self.until_s, False
                return
            yield at_s, starts

    def __str__(self) -> str:
        prefix = "silent " if self.silent else ""
        kind = "flap" if self.period_s else "failure"
        subject = f"node {self.node}" if self.node else f"link {self.links[0].id}"
        if self.member:
            subject = f"member {self.member} of {self.links[0].lag}"
        return f"{prefix}{kind} of {subject}"


@dataclass(frozen=True, kw_only=True)
class ControllerFailure(_TimedEvent):
    """A failure that kills the controller's process. A new one starts when the event ends."""

    def __str__(self) -> str:
        return "failure of the controller"


@dataclass(frozen=True, kw_only=True)
class Spike(_TimedEvent):
    """A spike that multiplies demands by `factor`. A `source` or `target` of None is any node."""

    factor: float
    source: str | None = None
    target: str | None = None

    def applies_to(self, source: str, target: str) -> bool:
        return self.source in (None, source) and self.target in (None, target)

    def __str__(self) -> str:
        source = self.source or "every node"
        target = self.target or "every node"
        return f"spike of {self.factor:g} times from {source} to {target}"


Event = LinkFailure | ControllerFailure | Spike
