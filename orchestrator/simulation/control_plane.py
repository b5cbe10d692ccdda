"""What both kinds of simulation share: the events, the conductor and the routers, in step."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from orchestrator.control.event_log import LogEntry, event_log_entry
from orchestrator.control.loops import CONTROL_LOOPS
from orchestrator.control.loops.base import ControlLoop
from orchestrator.control.planner import Planner
from orchestrator.control.state import DesiredState
from orchestrator.model.events import LinkFailure
from orchestrator.model.offered_load import Floats, OfferedLoad, class_numbers
from orchestrator.results.flow_stats import INTERVAL_S, Counts, FlowStats
from orchestrator.simulation.routers import SimulatedRouters

FINE_STEP_S = 0.02
_MOST_INTERVALS, _MOST_ROWS = 1000, 100_000
_REHEARSAL_S = 30.0


class SimulatedControlPlane:
    def __init__(self, planner: Planner, offer: OfferedLoad) -> None:
        self._planner, self.lab = planner, planner.lab
        self._kind = CONTROL_LOOPS[self.lab.family]
        self.orders = self._kind.scene(planner) if self.lab.network.sdn else DesiredState()
        self.routers = SimulatedRouters(planner, self.orders)
        self.conductor: ControlLoop | None = None
        if self.lab.network.sdn:
            self.conductor = self._kind(planner, self.orders.off)
        self.classes = class_numbers(offer.flows)
        self._edges = self.lab.event_edges()
        self._unbooked_loss = np.zeros(len(offer.flows))

    @property
    def next_edge_s(self) -> float:
        return self._edges[0][0] if self._edges else math.inf

    def intervals(self) -> Iterator[tuple[float, float]]:
        """Half a second each, or longer where that would make the series too long."""
        duration_s = self.lab.duration_s
        most = max(50, min(_MOST_INTERVALS, _MOST_ROWS // len(self.lab.network.arcs)))
        length_s = INTERVAL_S * math.ceil(duration_s / INTERVAL_S / most)
        for index in range(math.ceil(duration_s / length_s)):
            yield index * length_s, min((index + 1) * length_s, duration_s)

    def rehearse(self) -> Iterator[LogEntry]:
        """As in a live run, the conductor is at rest before the clock starts."""
        for now_s in np.arange(-_REHEARSAL_S, 0, 5 * FINE_STEP_S).tolist():
            yield from self.step(now_s)
            if self.is_at_rest(now_s):
                return

    def is_at_rest(self, now_s: float) -> bool:
        return self.routers.is_converged and (
            not self.conductor or self.conductor.is_at_rest(now_s)
        )

    def dead_switches(self, now_s: float) -> frozenset[str]:
        failures = (e for e in self.lab.events if isinstance(e, LinkFailure) and e.active(now_s))
        return self.lab.network.sdn.intersection(event.node for event in failures)

    def step(self, now_s: float, **news: Any) -> Iterator[LogEntry]:
        """`news` are the fields of `Readings` that come from the traffic."""
        while self.next_edge_s <= now_s:
            yield event_log_entry(*self._edges.pop(0))
        if self.lab.lacks_controller_at(now_s):
            self.conductor = None
        elif self.lab.network.sdn and not self.conductor:
            self.conductor = self._kind(self._planner, self.orders.off, takes_over=True)
        if self.conductor:
            orders = self.conductor.step(now_s, replace(self.routers.readings(), **news))
            # No order to wake a link reaches a switch that has failed.
            dead = self.dead_switches(now_s)
            unwoken = {link for link in self.orders.off - orders.off if dead & {link.a, link.b}}
            self.orders = replace(orders, off=orders.off | unwoken) if unwoken else orders
            yield from self.conductor.take_notes()
        yield from self.routers.advance(now_s, self.orders)

    def tally(
        self, span_s: tuple[float, float], sent: Counts, lost: Floats, last_loss_s: Floats
    ) -> FlowStats:
        """Parts of a lost packet are carried over until they make a whole one."""
        tally = FlowStats.empty(span_s[0], len(sent), end_s=span_s[1])
        self._unbooked_loss += lost
        whole = np.minimum(sent, np.rint(self._unbooked_loss).clip(0).astype(np.int64))
        whole = np.where(np.isclose(lost, sent), sent, whole)
        self._unbooked_loss -= whole
        tally.sent, tally.received = sent, sent - whole
        tally.last_loss_s = np.where(whole > 0, last_loss_s, 0.0)
        return tally
