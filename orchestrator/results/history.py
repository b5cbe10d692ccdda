"""A recorder that also keeps what the live page, the metrics and the report need."""

import time
from collections import deque
from typing import NamedTuple

import numpy as np

from orchestrator.control.event_log import LogEntry
from orchestrator.control.planner import Planner
from orchestrator.model.traffic_shape import TrafficClass
from orchestrator.results.flow_stats import (
    BIN_RATIO,
    INTERVAL_S,
    SHORTEST_DELAY_S,
    FlowStats,
    delay_quantile_s,
)
from orchestrator.results.folder import ResultFolder
from orchestrator.results.recorder import Recorder
from orchestrator.results.sample import Sample

RECENT_S = 600
_RECENT_NOTES = 40


class PowerRow(NamedTuple):
    time_s: float
    watts: float
    baseline_watts: float


class PacketRow(NamedTuple):
    """A line of `packets.csv`: what became of one class's packets of one interval."""

    time_s: float
    traffic_class: str
    sent: int
    lost: int
    delay_p50_s: float | None
    delay_p99_s: float | None


class RunHistory(Recorder):
    """Other threads read the recent past under `lock`."""

    def __init__(self, planner: Planner, folder: ResultFolder) -> None:
        super().__init__(planner, folder)
        members = {
            kind: np.array([flow.traffic_class is kind for flow in self.offer.flows], bool)
            for kind in TrafficClass
        }
        self.classes = {kind: chosen for kind, chosen in members.items() if chosen.any()}
        """Which flows belong to each class that the lab has."""
        samples = round(RECENT_S / INTERVAL_S)
        self.recent_power: deque[PowerRow] = deque(maxlen=samples)
        self.recent_packets: deque[PacketRow] = deque(maxlen=samples * len(self.classes))
        self.recent_notes: deque[LogEntry] = deque(maxlen=_RECENT_NOTES)
        self.sampled_at = 0.0
        """By the calendar."""
        folder.append_rows("packets.csv", [["time_s", "class", *PacketRow._fields[2:]]])

    def add_note(self, note: LogEntry) -> None:
        with self.lock:
            super().add_note(note)
            if note.kind not in ("adjacency", "settled"):
                self.recent_notes.append(LogEntry(note.time_s, note.kind, note.text))

    def add_sample(self, sample: Sample) -> None:
        super().add_sample(sample)
        assert self.latest
        row = PowerRow(sample.start_s, self.latest.watts, self.latest.baseline_watts)
        with self.lock:
            self.recent_power.append(row)
            self.sampled_at = time.time()

    def add_tally(self, tally: FlowStats) -> None:
        super().add_tally(tally)
        rows = []
        for kind, delays in zip(TrafficClass, tally.delays, strict=True):
            if (chosen := self.classes.get(kind)) is not None:
                sent, received = int(tally.sent[chosen].sum()), int(tally.received[chosen].sum())
                p50_s, p99_s = delay_quantile_s(delays, 0.5), delay_quantile_s(delays, 0.99)
                rows.append(
                    PacketRow(tally.start_s, kind.value, sent, sent - received, p50_s, p99_s)
                )
        with self.lock:
            self.recent_packets.extend(rows)
        self.folder.append_rows("packets.csv", rows)

    def close(self) -> None:
        super().close()
        rows = [
            (kind.value, SHORTEST_DELAY_S * BIN_RATIO ** (int(position) + 0.5), delays[position])
            for kind, delays in zip(TrafficClass, self.packets.delays, strict=True)
            for position in np.flatnonzero(delays)
        ]
        self.folder.append_rows("delays.csv", [("class", "delay_s", "packets"), *rows])
