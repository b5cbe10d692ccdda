"""Keeps the running totals of a run, and writes its time series as they come in."""

import threading
from collections import Counter
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np

from orchestrator.control.decision_log import LinkState
from orchestrator.control.event_log import LogEntry
from orchestrator.control.lag_plans import physical_plan
from orchestrator.control.plan_json import data_routes_from_document, plan_document
from orchestrator.control.planner import Planner
from orchestrator.model.events import Event, Spike
from orchestrator.model.network import Arc, Link
from orchestrator.model.playback import offered_load_of
from orchestrator.power import cards_asleep, network_watts
from orchestrator.results.coarse_loads import CoarseLoadTracker
from orchestrator.results.energy import EnergyTotals, PowerSample
from orchestrator.results.event_impact import EventImpactTracker
from orchestrator.results.flow_stats import FlowStats
from orchestrator.results.folder import ResultFolder
from orchestrator.results.link_states import LinkStateTracker
from orchestrator.results.load_vs_plan import LoadErrorTracker
from orchestrator.results.sample import DropCause, Sample
from orchestrator.results.totals import BundleTotals, ControlPlaneTotals, FlowSetupTotals

_FLOW_COLUMNS = (
    "from to class sent received lost reordered delay_mean_s delay_max_s propagation_mean_s"
)
_CSV_COLUMNS = {
    "flows.csv": f"time_s {_FLOW_COLUMNS}",
    "flow-totals.csv": _FLOW_COLUMNS,
    "links.csv": "time_s arc from to state capacity_bps load_bps predicted_bps queue_drops steady "
    "packets_per_s backlog link_state",
    "power.csv": "time_s watts baseline_watts links_asleep links_failed offered_bps arcs_asleep",
}


@dataclass(frozen=True)
class LatestSample:
    """The latest sample, and the power that follows from it."""

    sample: Sample
    watts: float
    baseline_watts: float
    link_states: dict[Link, LinkState]
    """Each physical link's state. Unlike `state_of`, this tells draining and waking too."""

    def state_of(self, link_or_arc: Link | Arc) -> str:
        """Return `asleep`, `failed` or `awake`."""
        if isinstance(link_or_arc, Arc):
            link = link_or_arc.link
            is_asleep = link_or_arc in self.sample.arcs_asleep
        else:
            link = link_or_arc
            is_asleep = link in self.sample.asleep
        if is_asleep:
            return "asleep"
        return "failed" if link in self.sample.failed else "awake"


class Recorder:
    """Adds up a run's samples, flow stats and log entries, and writes them to its result folder."""

    sends_traffic: ClassVar[bool] = True
    """Whether the lab's traffic is being sent, so that each interval will get flow stats."""

    def __init__(self, planner: Planner, folder: ResultFolder) -> None:
        self.lab = lab = planner.lab
        self.folder = folder
        self.lab_file_events = lab.events
        """The events of the lab file, before any was injected or ended by hand."""
        self.offered_load = offered_load_of(lab)
        self.forgotten_events: Counter[type[Event]] = Counter()
        """How many events of each type are no longer in `lab.events`."""
        self.lock = threading.Lock()
        """Held while the packet counts change, for readers in other threads."""

        self.packets = FlowStats.empty(0.0, len(self.offered_load.flows), end_s=0.0)
        """The sum of all flow stats so far."""
        first_routes = physical_plan(lab, planner.first_plan).routes
        self.load_error = LoadErrorTracker(lab, first_routes)
        self.energy = EnergyTotals(self.offered_load, sends_traffic=self.sends_traffic)
        self.events = EventImpactTracker(lab, self.offered_load.flows, first_routes)
        self.control = ControlPlaneTotals()
        self.bundles = BundleTotals(lab)
        self.arrivals = FlowSetupTotals(self.offered_load)
        self._link_states = LinkStateTracker(lab.network)

        self.latest: LatestSample | None = None
        self.measured_s = 0.0
        self.sample_count = 0
        self.plan_count = 0
        """The number of plans so far."""
        self.cpu_saturated_s = 0.0
        """The time for which the host's CPUs were saturated."""
        self.drops: Counter[DropCause] = Counter()
        self.queue_drops = np.zeros(len(lab.network.arcs), np.int64)
        self.max_utilisation = 0.0
        self.coarse_loads = CoarseLoadTracker(lab)
        self.arcs_asleep_max = 0
        self.links_asleep_max = 0
        self.cards_asleep_max = cards_asleep(lab.power, lab.network, ())
        """The most line cards asleep at one time, or None if no profile has cards."""
        self.links_woken = 0
        self.steps_done = 0
        """How many steps of the runbook have taken effect."""
        self.powering_on: frozenset[Link] = frozenset()
        """The links that are still down, but whose hardware is starting."""
        self.asleep_s = dict.fromkeys(lab.network.links, 0.0)
        self.warnings: dict[str, str] = {}
        """The first warning on each topic."""

        for name, columns in _CSV_COLUMNS.items():
            folder.append_rows(name, [columns.split()])
        folder.write("events.jsonl", "")
        if not lab.has_controller:
            # No controller will log a plan, so store the first one here.
            document = plan_document(lab, planner.planning_schedule.at(0), planner.first_plan)
            folder.write_json("plans/001.json", document)
            self.plan_count = 1
            self._record_plan_warning(document)

    def update_events(self, events: tuple[Event, ...]) -> None:
        """Replace the lab's events after `wattlab inject` has appended or ended some."""
        for event in events[len(self.lab.events) :]:
            self.warnings.setdefault(
                "injected",
                f"The {event} at {event.at_s:g} s came from `wattlab inject`, not the lab file.",
            )
            if isinstance(event, Spike):
                self.offered_load.add_spike(event)
        self.lab = replace(self.lab, events=events)
        self.load_error.lab = self.lab
        self.events.lab = self.lab

    def forget_past(self, before_s: float, max_ended_events: int) -> None:
        """Free what a lab that plays on would pile up. No result can be made after this.

        Of the events that have ended, only the latest ones that ended after `before_s` are kept.
        """
        events = self.lab.events
        ends_s = sorted(e.until_s for e in events if e.until_s < self.measured_s)
        before_s = max([before_s, *ends_s[: max(0, len(ends_s) - max_ended_events)]])
        with self.lock:
            self.forgotten_events.update(type(e) for e in events if e.until_s <= before_s)
            self.events.keep_only([i for i, e in enumerate(events) if e.until_s > before_s])
            self.lab = self.load_error.lab = self.events.lab
        self.load_error.forget_windows()

    def add_log_entry(self, entry: LogEntry) -> None:
        """Record a log entry in `events.jsonl`. A plan goes into a file of its own."""
        self.events.add_log_entry(entry)
        self.control.add_log_entry(entry)
        self.arrivals.add_log_entry(entry)
        self._link_states.add_log_entry(entry)
        details = dict(entry.details)
        if entry.kind == "plan":
            document = entry.details["plan"]
            self._record_plan_warning(document)
            self.plan_count += 1
            self.load_error.set_routes(data_routes_from_document(self.lab.network, document))
            details["plan"] = f"plans/{self.plan_count:03}.json"
            self.folder.write_json(details["plan"], document)
        elif entry.kind == "settled":
            self.load_error.mark_plan_in_force(entry.time_s)
        elif entry.kind == "step":
            self.steps_done = details["number"]
        elif entry.kind == "members":
            self.load_error.mark_exception(
                entry.kind, entry.time_s, applies=not details["as_planned"]
            )
        elif entry.kind == "powering":
            self.powering_on = frozenset(
                k for k in self.lab.network.links if k.id in details["links"]
            )
            self.load_error.mark_exception(entry.kind, entry.time_s, applies=bool(self.powering_on))
        line = {"time_s": round(entry.time_s, 3), "kind": entry.kind, "text": entry.text}
        self.folder.append_json("events.jsonl", line | details)

    def add_sample(self, sample: Sample) -> None:
        """Record the link states and counters of one interval."""
        lab = self.lab
        watts = network_watts(
            lab.power,
            lab.network,
            sample.arcs_asleep,
            sample.loads_bps,
            sample.packets_per_s,
            sample.port_energies,
        )
        was_asleep = self._asleep_before(sample)
        self.links_woken += len(was_asleep - sample.asleep - sample.failed)
        baseline_watts = self.energy.add_sample(sample, watts, lab.failed_at(sample.middle_s))
        link_states = self._link_states.states(sample)
        self.latest = latest = LatestSample(sample, watts, baseline_watts, link_states)

        self.measured_s += sample.length_s
        self.sample_count += 1
        self.drops += sample.drops
        self.queue_drops += sample.queue_drops
        if sample.cpu_is_saturated:
            self.cpu_saturated_s += sample.length_s
        self.bundles.add_sample(sample)
        # Under flows that arrive, links sleep before the run only because no flow has come yet.
        count_before = 0 if lab.routes_each_flow else len(was_asleep)
        self.arcs_asleep_max = max(self.arcs_asleep_max, len(sample.arcs_asleep), 2 * count_before)
        self.links_asleep_max = max(self.links_asleep_max, len(sample.asleep), count_before)
        if cards := cards_asleep(lab.power, lab.network, sample.arcs_asleep):
            self.cards_asleep_max = max(self.cards_asleep_max or 0, cards)
        for link in sample.asleep:
            self.asleep_s[link] += sample.length_s
        peak_utilisation = sample.peak_utilisation or max(
            sample.loads_bps[arc.index] / arc.capacity_bps for arc in lab.network.arcs
        )
        self.max_utilisation = max(self.max_utilisation, peak_utilisation)
        self.coarse_loads.add_sample(sample)

        is_steady = self.load_error.add_sample(sample)
        self._write_link_rows(latest, is_steady)
        self._write_power_rows()

    def add_flow_stats(self, stats: FlowStats) -> None:
        """Record the packet counts and delays of one interval."""
        with self.lock:
            self.packets.add(stats)
            self.events.add_flow_stats(stats)
        self.energy.add_flow_stats(stats)
        self._write_power_rows()
        self.drops[DropCause.EMULATOR] += stats.overflowed
        rows = ((stats.start_s, *row) for row in self._flow_rows(stats))
        self.folder.append_rows("flows.csv", rows)

    def close(self) -> None:
        """Write the remaining power rows, and the tables of totals."""
        self._write_power_rows(flush=True)
        self.folder.append_rows("flow-totals.csv", self._flow_rows(self.packets))
        if arrivals := self.arrivals.rows(self.packets, self.measured_s):
            header = list(arrivals[0])
            rows = [list(arrival.values()) for arrival in arrivals]
            self.folder.append_rows("arrivals.csv", [header, *rows])

    def _record_plan_warning(self, plan: dict[str, Any]) -> None:
        facts = plan["facts"]
        if "warning" in facts:
            topic = "fallback" if "fallback" in facts else "plan"
            self.warnings.setdefault(topic, facts["warning"])

    def _asleep_before(self, sample: Sample) -> frozenset[Link]:
        """Return the links that count as asleep at the start of a sample."""
        if self.latest:
            return self.latest.sample.asleep
        # In an in-band lab, all but the control paths sleep until the first packets come. That
        # counts neither as sleep nor as a wake-up.
        return frozenset() if self.lab.network.controllers else sample.asleep_at_start

    def _write_link_rows(self, latest: LatestSample, is_steady: bool) -> None:
        sample = latest.sample
        arcs = self.lab.network.arcs
        time_s = round(sample.start_s, 3)
        blank = [None] * len(arcs)
        load_error = self.load_error
        predicted_bps = (
            load_error.predicted_bps(sample.middle_s) if load_error.has_prediction else blank
        )
        rows = zip(
            [time_s] * len(arcs),
            [arc.id for arc in arcs],
            [arc.source for arc in arcs],
            [arc.target for arc in arcs],
            [latest.state_of(arc) for arc in arcs],
            [arc.capacity_bps for arc in arcs],
            sample.loads_bps,
            predicted_bps,
            sample.queue_drops,
            [int(is_steady)] * len(arcs),
            sample.packets_per_s or blank,
            sample.backlogs or blank,
            [latest.link_states[arc.link].value for arc in arcs],
            strict=True,
        )
        self.folder.append_rows("links.csv", rows)

    def _write_power_rows(self, *, flush: bool = False) -> None:
        rows = [self._power_row(power) for power in self.energy.finalise_samples(flush=flush)]
        if rows:
            self.folder.append_rows("power.csv", rows)

    def _power_row(self, power: PowerSample) -> tuple[float, ...]:
        sample = power.sample
        rates = self.offered_load.mean_packets_per_s(sample.start_s, sample.end_s)
        offered_bps = float((8 * rates) @ self.offered_load.frame_bytes)
        return (
            round(sample.start_s, 3),
            power.watts,
            power.baseline_watts,
            len(sample.asleep),
            len(sample.failed),
            offered_bps,
            len(sample.arcs_asleep),
        )

    def _flow_rows(self, stats: FlowStats) -> list[tuple[object, ...]]:
        """Return a row of `_FLOW_COLUMNS` for each flow that sent a packet."""
        rows: list[tuple[object, ...]] = []
        for index in np.flatnonzero(stats.sent):
            flow = self.offered_load.flows[index]
            sent = stats.sent[index]
            received = stats.received[index]
            rows.append(
                (
                    flow.source,
                    flow.target,
                    flow.traffic_class,
                    sent,
                    received,
                    sent - received,
                    stats.reordered[index],
                    stats.delay_sum_s[index] / received if received else None,
                    stats.delay_max_s[index] if received else None,
                    stats.propagation_sum_s[index] / received if received else None,
                )
            )
        return rows
