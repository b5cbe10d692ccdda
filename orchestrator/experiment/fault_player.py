"""Plays a run's events on time, in a thread that no sample and no slow disk holds up."""

import itertools
import math
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

from orchestrator.control.notes import Note, event_note
from orchestrator.experiment.faults import Fault, Faults, faults_of
from orchestrator.model.errors import HostError
from orchestrator.model.events import Event, Spike
from orchestrator.model.lab import Lab
from orchestrator.model.network import Link

_FAULTS_AT_ONCE = 8


class FaultPlayer:
    def __init__(self, lab: Lab, faults: Faults, clock: Callable[[], float]) -> None:
        self._lab, self._faults, self._clock = lab, faults, clock
        self._edges = lab.event_edges()
        self._played_s = -math.inf
        self._caused: list[Fault] = []
        self._notes: list[Note] = []
        self._error: Exception | None = None
        self._is_closed = False
        self._state = threading.Condition()
        """Held while an event is carried out."""
        self._thread = threading.Thread(target=self._play, daemon=True)
        self._thread.start()

    def close(self) -> None:
        with self._state:
            self._is_closed = True
            self._state.notify_all()
        self._thread.join()

    def amend(self, events: tuple[Event, ...]) -> None:
        with self._state:
            self._lab = replace(self._lab, events=events)
            self._edges = [edge for edge in self._lab.event_edges() if edge[0] > self._played_s]
            self._state.notify_all()

    def has_edge_at(self, time_s: float) -> bool:
        with self._state:
            near = itertools.takewhile(lambda edge: edge[0] < time_s + 1e-6, self._edges)
            return any(edge[0] > time_s - 1e-6 for edge in near)

    def wait_for(self, time_s: float) -> None:
        """Until every edge up to this time is played. Raises what kept one from it."""
        with self._state:
            self._state.wait_for(lambda: self._error or self._next_s() > time_s)
            if self._error:
                raise self._error

    def failed_links(self) -> tuple[float, frozenset[Link]]:
        """The time of the last edge that was played, and the links that are down since."""
        with self._state:
            return self._played_s, frozenset(f[0] for f in self._caused if isinstance(f, tuple))

    def take_notes(self) -> list[Note]:
        with self._state:
            notes, self._notes = self._notes, []
        return notes

    def _next_s(self) -> float:
        return self._edges[0][0] if self._edges else math.inf

    def _play(self) -> None:
        with self._state, ThreadPoolExecutor(_FAULTS_AT_ONCE) as pool:
            while not (self._is_closed or self._error):
                if (wait_s := self._next_s() - self._clock()) > 0:
                    self._state.wait(min(wait_s, 60))
                    continue
                at_s = self._next_s()
                edges = [edge for edge in self._edges if edge[0] == at_s]
                del self._edges[: len(edges)]
                try:
                    self._play_edges(edges, pool)
                except (HostError, OSError) as error:
                    self._error = HostError(f"The {edges[0][1]} could not be played: {error}")
                except Exception as error:
                    self._error = error
                self._state.notify_all()

    def _play_edges(
        self, edges: Sequence[tuple[float, Event, bool]], pool: ThreadPoolExecutor
    ) -> None:
        at_s, began_s = edges[0][0], self._clock()
        wanted = faults_of(event for event in self._lab.events if event.active(at_s))
        new = [fault for fault in wanted if fault not in self._caused]
        # A failing switch loses its control wire first, or it would still take orders.
        list(pool.map(self._faults.cause, [f for f in new if not isinstance(f, tuple)]))
        list(pool.map(self._faults.cause, [f for f in new if isinstance(f, tuple)]))
        list(pool.map(self._faults.repair, [f for f in self._caused if f not in wanted]))
        self._caused, self._played_s, played_s = wanted, at_s, (began_s, self._clock())
        # The tester has spikes in its offer, and counts the packets that it sends too late.
        self._notes += [
            event_note(at_s, event, starts, None if isinstance(event, Spike) else played_s)
            for _, event, starts in edges
        ]
