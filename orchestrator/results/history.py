"""Extends the recorder with the history that the live page, the metrics and the report need."""

import time
from collections import deque
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from orchestrator.control.event_log import LogEntry
from orchestrator.control.planner import Planner
from orchestrator.model.traffic_shape import TrafficClass
from orchestrator.results.flow_stats import (
    INTERVAL_S,
    Counts,
    FlowStats,
    bin_centre_s,
    delay_quantile_s,
)
from orchestrator.results.folder import ResultFolder
from orchestrator.results.recorder import Recorder
from orchestrator.results.sample import Sample

RECENT_WINDOW_S = 600
"""How far back the history in memory reaches."""
HEADLINE_WINDOW_S = 10
"""How far back the headline loss and delay of a playing lab reach."""
_MAX_RECENT_LOG_ENTRIES = 500
_PACKET_COLUMNS = ("time_s", "class", "sent", "lost", "delay_p50_s", "delay_p99_s")
_DELAY_COLUMNS = ("class", "delay_s", "packets")


class PowerRow(NamedTuple):
    """The power of the network and of the baseline in one interval, as in `power.csv`."""

    time_s: float
    watts: float
    baseline_watts: float


class PacketRow(NamedTuple):
    """A row of `packets.csv`: the loss and delay of one traffic class in one interval."""

    time_s: float
    traffic_class: str
    sent: int
    lost: int
    delay_p50_s: float | None
    delay_p99_s: float | None


class RunHistory(Recorder):
    """A recorder that also keeps the recent past in memory, and writes the tables by class.

    Other threads must hold `lock` to read the `recent_*` queues.
    """

    def __init__(self, planner: Planner, folder: ResultFolder) -> None:
        super().__init__(planner, folder)
        masks = {
            kind: np.array([flow.traffic_class is kind for flow in self.offered_load.flows], bool)
            for kind in TrafficClass
        }
        self.class_masks = {kind: mask for kind, mask in masks.items() if mask.any()}
        """For each traffic class that the lab has, a mask that selects its flows."""
        intervals = round(RECENT_WINDOW_S / INTERVAL_S)
        self.recent_power: deque[PowerRow] = deque(maxlen=intervals)
        self.recent_packets: deque[PacketRow] = deque(maxlen=intervals * len(self.class_masks))
        self.recent_delays: deque[Counts] = deque(maxlen=round(HEADLINE_WINDOW_S / INTERVAL_S))
        """The delay histogram of each of the last intervals."""
        self.recent_log_entries: deque[LogEntry] = deque(maxlen=_MAX_RECENT_LOG_ENTRIES)
        self.recent_plans: deque[LogEntry] = deque(maxlen=4)
        """The latest entries of the kinds `plan` and `settled`."""
        self.recent_flows: dict[tuple[object, ...], LogEntry] = {}
        """For each flow that the controller has a path for, the entry that gave the path."""
        self.sampled_unix_s = 0.0
        """The Unix time of the latest sample."""
        folder.append_rows("packets.csv", [_PACKET_COLUMNS])

    def add_log_entry(self, entry: LogEntry) -> None:
        with self.lock:
            super().add_log_entry(entry)
            if entry.kind not in ("adjacency", "settled"):
                # A plan's details are too large to keep for long.
                details = entry.details if entry.kind in ("link", "alarm") else {}
                self.recent_log_entries.append(replace(entry, details=details))
            if entry.kind in ("plan", "settled"):
                self.recent_plans.append(entry)
            elif entry.kind == "flow":
                flow = tuple(entry.details[key] for key in ("from", "to", "flow"))
                self.recent_flows.pop(flow, None)
                if entry.details["path"]:
                    self.recent_flows[flow] = entry

    def add_sample(self, sample: Sample) -> None:
        super().add_sample(sample)
        assert self.latest
        row = PowerRow(sample.start_s, self.latest.watts, self.latest.baseline_watts)
        with self.lock:
            self.recent_power.append(row)
            self.sampled_unix_s = time.time()

    def add_flow_stats(self, stats: FlowStats) -> None:
        super().add_flow_stats(stats)
        rows = []
        for kind, histogram in zip(TrafficClass, stats.delays, strict=True):
            mask = self.class_masks.get(kind)
            if mask is None:
                continue
            sent = int(stats.sent[mask].sum())
            received = int(stats.received[mask].sum())
            rows.append(
                PacketRow(
                    time_s=stats.start_s,
                    traffic_class=kind.value,
                    sent=sent,
                    lost=sent - received,
                    delay_p50_s=delay_quantile_s(histogram, 0.5),
                    delay_p99_s=delay_quantile_s(histogram, 0.99),
                )
            )
        with self.lock:
            self.recent_packets.extend(rows)
            self.recent_delays.append(stats.delays.sum(axis=0))
        self.folder.append_rows("packets.csv", rows)

    def close(self) -> None:
        super().close()
        rows = [
            (kind.value, bin_centre_s(int(index)), histogram[index])
            for kind, histogram in zip(TrafficClass, self.packets.delays, strict=True)
            for index in np.flatnonzero(histogram)
        ]
        self.folder.append_rows("delays.csv", [_DELAY_COLUMNS, *rows])
