"""Keeps the running totals of a run, and writes its time series as they come in."""

import threading
from collections import Counter
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from orchestrator.control.event_log import LogEntry
from orchestrator.control.plan_json import plan_document, routes_in
from orchestrator.control.planner import Planner
from orchestrator.model.events import Event, Spike
from orchestrator.model.lab import Family
from orchestrator.model.network import Arc, Link
from orchestrator.model.offered_load import OfferedLoad
from orchestrator.power import network_watts
from orchestrator.results.energy import EnergyTotals, PowerSample
from orchestrator.results.event_impact import EventImpactTracker
from orchestrator.results.flow_stats import FlowStats
from orchestrator.results.folder import ResultFolder
from orchestrator.results.load_error import LoadErrorTracker
from orchestrator.results.sample import DropCause, Sample
from orchestrator.results.totals import BundleTotals, ControlPlaneTotals, FlowSetupTotals

_FLOW_COLUMNS = (
    "from to class sent received lost reordered delay_mean_s delay_max_s propagation_mean_s"
)
_TABLES = {
    "flows.csv": f"time_s {_FLOW_COLUMNS}",
    "flow-totals.csv": _FLOW_COLUMNS,
    "links.csv": "time_s arc from to state capacity_bps load_bps predicted_bps queue_drops steady "
    "packets_per_s backlog",
    "power.csv": "time_s watts baseline_watts links_asleep links_failed offered_bps arcs_asleep",
}


@dataclass(frozen=True)
class LatestSample:
    """The latest sample, and the power that follows from it."""

    sample: Sample
    watts: float
    baseline_watts: float

    def state_of(self, part: Link | Arc) -> str:
        if part in (self.sample.arcs_asleep if isinstance(part, Arc) else self.sample.asleep):
            return "asleep"
        link = part.link if isinstance(part, Arc) else part
        return "failed" if link in self.sample.failed else "awake"


class Recorder:
    plays_traffic: ClassVar[bool] = True

    def __init__(self, planner: Planner, folder: ResultFolder) -> None:
        self.lab = lab = planner.lab
        self.folder = folder
        self.written_events = lab.events
        """Those of the lab file, before any was injected or ended by hand."""
        self.offer = OfferedLoad(lab)
        self.packets = FlowStats.empty(0.0, len(self.offer.flows), end_s=0.0)
        self.drops: Counter[DropCause] = Counter()
        self.steady = LoadErrorTracker(lab, planner.first_plan.routes)
        self.latest: LatestSample | None = None
        self.measured_s = 0.0
        self.samples = 0
        self.energy = EnergyTotals(self.offer, plays_traffic=self.plays_traffic)
        self.events = EventImpactTracker(lab, self.offer.flows, planner.first_plan.routes)
        self.control = ControlPlaneTotals()
        self.warnings: dict[str, str] = {}
        """The first about each subject."""
        self.bundles, self.arrivals = BundleTotals(lab), FlowSetupTotals(self.offer)
        self.machine_full_s = 0.0
        self.queue_drops = np.zeros(len(lab.network.arcs), np.int64)
        self.arcs_asleep_max = self.links_asleep_max = self.links_woken = self.plans = 0
        self.max_utilisation = 0.0
        self.asleep_s = dict.fromkeys(lab.network.links, 0.0)
        self.lock = threading.Lock()
        """Held while the packet counts change, for readers in other threads."""

        for name, columns in _TABLES.items():
            folder.append_rows(name, [columns.split()])
        folder.write("events.jsonl", "")
        if not lab.network.sdn or lab.family is Family.BUNDLES:
            # No controller will announce a plan.
            document = plan_document(lab, planner.outlook.at(0), planner.first_plan)
            folder.write_json("plans/001.json", document)
            self.plans = 1
            self._keep_warning(LogEntry(0.0, "plan", "", {"plan": document}))

    def amend(self, events: tuple[Event, ...]) -> None:
        """Take in events that were injected by hand."""
        for event in events[len(self.lab.events) :]:
            self.warnings.setdefault(
                "injected", f"The {event} at {event.at_s:g} s was injected: the lab file lacks it."
            )
            if isinstance(event, Spike):
                self.offer.add(event)
        self.lab = self.steady.lab = self.events.lab = replace(self.lab, events=events)

    def add_note(self, note: LogEntry) -> None:
        for account in (self.events, self.control, self.arrivals):
            account.add_note(note)
        self._keep_warning(note)
        details = dict(note.details)
        if note.kind == "plan":
            self.plans += 1
            self.steady.plan_changed(routes_in(self.lab.network, details["plan"]))
            details["plan"] = f"plans/{self.plans:03}.json"
            self.folder.write_json(details["plan"], note.details["plan"])
        elif note.kind == "settled":
            self.steady.plan_in_force(note.time_s)
        entry = {"time_s": round(note.time_s, 3), "kind": note.kind, "text": note.text}
        self.folder.append_json("events.jsonl", entry | details)

    def _keep_warning(self, note: LogEntry) -> None:
        facts = note.details["plan"]["facts"] if note.kind == "plan" else {}
        if "warning" in facts:
            self.warnings.setdefault(
                "fallback" if "fallback" in facts else "plan", facts["warning"]
            )

    def add_sample(self, sample: Sample) -> None:
        lab = self.lab
        states = sample.arcs_asleep, sample.loads_bps, sample.packets_per_s, sample.port_energies
        watts = network_watts(lab.power, lab.network, *states)
        # In band, all but the control paths sleep until the first packets come.
        at_start = frozenset() if lab.network.controllers else sample.asleep_at_start
        before = self.latest.sample.asleep if self.latest else at_start
        self.links_woken += len(before - sample.asleep - sample.failed)
        baseline_watts = self.energy.add_sample(sample, watts, lab.failed_at(sample.middle_s))
        self.latest = moment = LatestSample(sample, watts, baseline_watts)

        self.measured_s += sample.length_s
        self.samples += 1
        self.drops += sample.drops
        self.queue_drops += sample.queue_drops
        self.machine_full_s += sample.length_s * sample.machine_is_full
        self.bundles.add(sample)
        self.arcs_asleep_max = max(self.arcs_asleep_max, len(sample.arcs_asleep), 2 * len(before))
        self.links_asleep_max = max(self.links_asleep_max, len(sample.asleep), len(before))
        for link in sample.asleep:
            self.asleep_s[link] += sample.length_s
        busiest = sample.peak_utilisation or max(
            sample.loads_bps[arc.index] / arc.capacity_bps for arc in lab.network.arcs
        )
        self.max_utilisation = max(self.max_utilisation, busiest)

        self._write_links(moment, self.steady.add(sample))
        self._write_power()

    def _write_links(self, moment: LatestSample, is_steady: bool) -> None:
        sample, arcs = moment.sample, self.lab.network.arcs
        time_s = round(sample.start_s, 3)
        blank = [None] * len(arcs)
        columns = (
            [(time_s, a.id, a.source, a.target, moment.state_of(a), a.capacity_bps) for a in arcs],
            sample.loads_bps,
            self.steady.predicted_bps(sample.middle_s) if self.steady.is_foretold else blank,
            sample.queue_drops,
            [int(is_steady)] * len(arcs),
            sample.packets_per_s or blank,
            sample.backlogs or blank,
        )
        self.folder.append_rows(
            "links.csv", ((*arc, *rest) for arc, *rest in zip(*columns, strict=True))
        )

    def _write_power(self, *, everything: bool = False) -> None:
        if rows := list(map(self._power_row, self.energy.settle(everything=everything))):
            self.folder.append_rows("power.csv", rows)

    def _power_row(self, priced: PowerSample) -> tuple[float, ...]:
        sample = priced.sample
        rates = self.offer.mean_packets_per_s(sample.start_s, sample.end_s)
        offered_bps = float(8 * rates @ self.offer.frame_bytes)
        power = round(sample.start_s, 3), priced.watts, priced.baseline_watts
        return *power, len(sample.asleep), len(sample.failed), offered_bps, len(sample.arcs_asleep)

    def add_tally(self, tally: FlowStats) -> None:
        with self.lock:
            self.packets.add(tally)
            self.events.add_tally(tally)
        self.energy.add_tally(tally)
        self._write_power()
        self.drops[DropCause.EMULATOR] += tally.overflowed
        self.folder.append_rows("flows.csv", ((tally.start_s, *row) for row in self._rows(tally)))

    def close(self) -> None:
        self._write_power(everything=True)
        self.folder.append_rows("flow-totals.csv", self._rows(self.packets))
        if rows := self.arrivals.rows(self.packets, self.measured_s):
            self.folder.append_rows(
                "arrivals.csv", [list(rows[0]), *(list(r.values()) for r in rows)]
            )

    def _rows(self, tally: FlowStats) -> list[tuple[object, ...]]:
        rows: list[tuple[object, ...]] = []
        for index in np.flatnonzero(tally.sent):
            flow, sent, received = self.offer.flows[index], tally.sent[index], tally.received[index]
            counts = sent, received, sent - received, tally.reordered[index]
            delays_s: tuple[float | None, ...] = (None, None, None)
            if received:
                mean_s, longest_s = tally.delay_sum_s[index] / received, tally.delay_max_s[index]
                delays_s = mean_s, longest_s, tally.propagation_sum_s[index] / received
            rows.append((flow.source, flow.target, flow.traffic_class, *counts, *delays_s))
        return rows
