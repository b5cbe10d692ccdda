"""The metrics, read from a chronicle at each scrape. `docs/monitoring.md` lists them."""

from collections import Counter
from collections.abc import Iterable, Iterator

from prometheus_client import CollectorRegistry, generate_latest
from prometheus_client.core import Metric
from prometheus_client.registry import Collector

from orchestrator import __version__
from orchestrator.metrics.families import Families
from orchestrator.metrics.network import network_metrics
from orchestrator.model.events import ControllerFailure, LinkFailure, Spike
from orchestrator.model.shape import TrafficClass
from orchestrator.results.chronicle import Chronicle
from orchestrator.results.control import DECISIONS
from orchestrator.results.figures import lost_by_cause
from orchestrator.results.sample import Cause

_EVENT_KINDS = {LinkFailure: "failure", ControllerFailure: "controller_failure", Spike: "spike"}
_EVENT_SHOWN_S = 1.5
"""Even the shortest event shows for this long, so that a scrape each second meets it."""


class RunCollector(Collector):
    def __init__(self, chronicle: Chronicle, runtime: str) -> None:
        self._chronicle, self._runtime = chronicle, runtime
        self._make = Families(chronicle.lab.name)

    def collect(self) -> Iterable[Metric]:
        chronicle = self._chronicle
        with chronicle.lock:
            metrics = [*self._run(), *self._packets(), *self._control(), *self._events()]
            metrics += self._emulator()
        # Outside the lock, since a large network has thousands of these and the run must not wait.
        if moment := chronicle.latest:
            metrics += network_metrics(self._make, chronicle, moment)
        return [metric for metric in metrics if metric.samples]

    def _run(self) -> Iterator[Metric]:
        run, lab = self._chronicle, self._chronicle.lab
        about = (lab.strategy, self._runtime, lab.power.name, __version__)
        labels = "strategy runtime profile version"
        yield self._make.labelled("run_info", "What is being run.", labels, [(about, 1)])
        for name, text, value in (
            ("elapsed_seconds", "Time measured so far.", run.measured_s),
            ("energy_joules_total", "Modelled energy.", run.energy.joules),
            ("baseline_energy_joules_total", "Energy of the baseline.", run.energy.baseline_joules),
            ("plans_total", "Plans made.", run.plans),
            ("link_wakes_total", "Times that a sleeping link came up.", run.links_woken),
        ):
            yield self._make.single(name, text, value)

    def _packets(self) -> Iterator[Metric]:
        run, make, packets = self._chronicle, self._make, self._chronicle.packets
        for name, text, counts in (
            ("sent", "Packets that left the tester.", packets.sent),
            ("received", "Packets that arrived.", packets.received),
            ("lost", "Packets that did not arrive.", packets.sent - packets.received),
            ("reordered", "Packets that a later one overtook.", packets.reordered),
        ):
            rows = [([kind], counts[chosen].sum()) for kind, chosen in run.classes.items()]
            yield make.labelled(f"packets_{name}_total", text, "class", rows)
        # A gauge: a later counter may explain a loss that was first put down to another cause.
        causes = [([cause], count) for cause, count in lost_by_cause(run).items()]
        yield make.labelled("packets_lost_by_cause", "Lost packets, by cause.", "cause", causes)
        drops = [([cause], run.drops[cause]) for cause in Cause]
        yield make.labelled("drops_total", "Drops that the kernels counted.", "cause", drops)
        delays = [
            ([kind], bins, float(packets.delay_sum_s[run.classes[kind]].sum()))
            for kind, bins in zip(TrafficClass, packets.delays, strict=True)
            if kind in run.classes
        ]
        yield make.histogram("packet_delay_seconds", "One-way delay.", "class", delays)
        queueing_sum_s = (packets.delay_sum_s - packets.propagation_sum_s).clip(0)
        for part, sums_s in (
            ("propagation", packets.propagation_sum_s),
            ("queueing", queueing_sum_s),
        ):
            rows = [([kind], sums_s[chosen].sum()) for kind, chosen in run.classes.items()]
            text = f"The {part} in the delays of all packets that arrived."
            yield make.labelled(f"packet_{part}_seconds_total", text, "class", rows)

    def _control(self) -> Iterator[Metric]:
        run, make, control = self._chronicle, self._make, self._chronicle.control
        decisions = {kind: control.notes[kind] for kind in DECISIONS}
        fates = {fate: run.arrivals.count(fate) for fate in ("refused", "moved")}
        for name, text, label, counts in (
            ("ospf_neighbours", "Full OSPF adjacencies.", "node", control.neighbours),
            ("switch_rules", "OpenFlow rules held.", "node", control.rules),
            ("controller_decisions_total", "What the controller decided.", "kind", decisions),
            ("flow_changes_total", "Arriving flows that were refused or moved.", "change", fates),
        ):
            yield make.labelled(name, text, label, [([key], n) for key, n in counts.items()])
        trips = [((), control.round_trips, None)]
        yield make.histogram("controller_round_trip_seconds", "To a switch and back.", "", trips)

    def _events(self) -> Iterator[Metric]:
        now_s = self._chronicle.latest.sample.end_s if self._chronicle.latest else 0.0
        begun: Counter[str] = Counter()
        active: Counter[tuple[str, str]] = Counter()
        for event in self._chronicle.lab.events:
            kind, until_s = _EVENT_KINDS[type(event)], event.until_s
            begun[kind] += event.at_s < now_s
            active[str(event), kind] |= (
                event.at_s < now_s < max(until_s, event.at_s + _EVENT_SHOWN_S)
            )
        totals = [([kind], begun[kind]) for kind in _EVENT_KINDS.values()]
        yield self._make.labelled("events_total", "Events that have begun.", "kind", totals)
        yield self._make.labelled("event_active", "1 while it lasts.", "event kind", active.items())

    def _emulator(self) -> Iterator[Metric]:
        run = self._chronicle
        for name, text, value in (
            ("dropped_packets_total", "Dropped by the emulator itself.", run.drops[Cause.EMULATOR]),
            ("missed_packets_total", "Due, and not sent in time.", run.packets.missed),
            ("saturated_seconds_total", "Time with no processor to spare.", run.machine_full_s),
            ("scale_ratio", "Emulated rate over real rate.", run.lab.emulation.scale),
        ):
            yield self._make.single(f"emulator_{name}", text, value)
        if run.sampled_at:
            text = "When the network was last sampled."
            yield self._make.single("last_sample_timestamp_seconds", text, run.sampled_at)


def exposition(chronicle: Chronicle, runtime: str) -> str:
    registry = CollectorRegistry()
    registry.register(RunCollector(chronicle, runtime))
    return generate_latest(registry).decode()
