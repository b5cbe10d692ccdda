"""Metric families with Wattlab's prefix, and the lab's name as a label.

MERGED: The metrics, read from a chronicle at each scrape. `docs/monitoring.md` lists them.

MERGED: The metrics of the latest sample: power, nodes, links, arcs and bundles.
"""

import math
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence

import numpy as np
from prometheus_client import CollectorRegistry, generate_latest
from prometheus_client.core import (
    CounterMetricFamily,
    GaugeMetricFamily,
    HistogramMetricFamily,
    Metric,
)
from prometheus_client.registry import Collector

from orchestrator import __version__
from orchestrator.model.events import ControllerFailure, LinkFailure, Spike
from orchestrator.model.traffic_shape import TrafficClass
from orchestrator.power import nodes_off, saving
from orchestrator.results.flow_stats import BIN_RATIO, DELAY_BINS, SHORTEST_DELAY_S, Counts
from orchestrator.results.history import RunHistory
from orchestrator.results.recorder import LatestSample, Recorder
from orchestrator.results.run_figures import lost_by_cause
from orchestrator.results.sample import DropCause
from orchestrator.results.totals import DECISIONS, IN_USE

_BOUNDS_S = [float(f"{step}e{power}") for power in range(-6, 1) for step in (1, 2, 3, 5, 7)]
_BIN_MIDDLES_S = SHORTEST_DELAY_S * BIN_RATIO ** (np.arange(DELAY_BINS) + 0.5)
_EVENT_KINDS = {LinkFailure: "failure", ControllerFailure: "controller_failure", Spike: "spike"}
_EVENT_SHOWN_S = 1.5
"""Even the shortest event shows for this long, so that a scrape each second meets it."""


class MetricFamilies:
    def __init__(self, lab_name: str) -> None:
        self._lab_name = lab_name

    def single(self, name: str, text: str, value: float) -> Metric:
        return self.labelled(name, text, "", [((), value)])

    def labelled(
        self, name: str, text: str, labels: str, rows: Iterable[tuple[Sequence[str], float]]
    ) -> Metric:
        """A counter if the name says so, else a gauge. `labels` are parted by spaces."""
        kind = CounterMetricFamily if name.endswith("_total") else GaugeMetricFamily
        family = kind(f"wattlab_{name}", text, labels=["lab", *labels.split()])
        for values, value in rows:
            family.add_metric([self._lab_name, *map(str, values)], float(value))
        return family

    def histogram(
        self,
        name: str,
        text: str,
        labels: str,
        rows: Iterable[tuple[Sequence[str], Counts, float | None]],
    ) -> Metric:
        """Each row has the recorder's fine bins, and their exact sum where that is known."""
        family = HistogramMetricFamily(f"wattlab_{name}", text, labels=["lab", *labels.split()])
        for values, bins, sum_s in rows:
            buckets = [
                (str(bound_s).replace("inf", "+Inf"), float(bins[bound_s >= _BIN_MIDDLES_S].sum()))
                for bound_s in (*_BOUNDS_S, math.inf)
            ]
            total_s = float(bins @ _BIN_MIDDLES_S) if sum_s is None else sum_s
            family.add_metric([self._lab_name, *map(str, values)], buckets, total_s)
        return family


class RunCollector(Collector):
    def __init__(self, chronicle: RunHistory, runtime: str) -> None:
        self._chronicle, self._runtime = chronicle, runtime
        self._make = MetricFamilies(chronicle.lab.name)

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
        drops = [([cause], run.drops[cause]) for cause in DropCause]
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
            (
                "dropped_packets_total",
                "Dropped by the emulator itself.",
                run.drops[DropCause.EMULATOR],
            ),
            ("missed_packets_total", "Due, and not sent in time.", run.packets.missed),
            ("saturated_seconds_total", "Time with no processor to spare.", run.machine_full_s),
            ("scale_ratio", "Emulated rate over real rate.", run.lab.emulation.scale),
        ):
            yield self._make.single(f"emulator_{name}", text, value)
        if run.sampled_at:
            text = "When the network was last sampled."
            yield self._make.single("last_sample_timestamp_seconds", text, run.sampled_at)


def exposition(chronicle: RunHistory, runtime: str) -> str:
    registry = CollectorRegistry()
    registry.register(RunCollector(chronicle, runtime))
    return generate_latest(registry).decode()


def network_metrics(
    make: MetricFamilies, recorder: Recorder, moment: LatestSample
) -> Iterator[Metric]:
    sample, network = moment.sample, recorder.lab.network
    for name, text, value in (
        ("power_watts", "Modelled power.", moment.watts),
        ("baseline_power_watts", "Modelled power of the baseline.", moment.baseline_watts),
        ("power_saved_ratio", "Share saved.", saving(moment.watts, moment.baseline_watts)),
        ("links_asleep", "Links that are asleep.", len(sample.asleep)),
        ("arcs_asleep", "Directions of links that are asleep.", len(sample.arcs_asleep)),
    ):
        yield make.single(name, text, value)

    off = nodes_off(network, sample.arcs_asleep)
    nodes = [((node.name, node.role), node.name in off) for node in network.nodes]
    yield make.labelled("node_asleep", "1 while all of a switch's links sleep.", "node role", nodes)
    for state, links in (("asleep", sample.asleep), ("failed", sample.failed)):
        rows = [([link.id], link in links) for link in network.links]
        yield make.labelled(f"link_{state}", f"1 while the link is {state}.", "link", rows)

    shares = [sample.loads_bps[arc.index] / arc.capacity_bps for arc in network.arcs]
    busier = [
        ((link.id, link.a, link.b), max(shares[arc.index] for arc in network.arcs_of(link)))
        for link in network.links
    ]
    yield make.labelled("link_utilisation_ratio", "Of its busier arc.", "link from to", busier)
    yield from _arcs(make, recorder, moment, shares)
    yield from _bundles(make, recorder, shares)


def _arcs(
    make: MetricFamilies, recorder: Recorder, moment: LatestSample, shares: list[float]
) -> Iterator[Metric]:
    sample, arcs = moment.sample, recorder.lab.network.arcs
    labels = [(arc.id, arc.source, arc.target, arc.link.id) for arc in arcs]
    for name, text, values in (
        ("asleep", "1 while the arc is asleep.", [arc in sample.arcs_asleep for arc in arcs]),
        ("utilisation_ratio", "Load over capacity.", shares),
        ("load_bytes_per_second", "Load, at real scale.", [bps / 8 for bps in sample.loads_bps]),
        ("capacity_bytes_per_second", "At real scale.", [arc.capacity_bps / 8 for arc in arcs]),
        ("queue_drops_total", "Packets that found the queue full.", recorder.queue_drops.tolist()),
        ("backlog_packets", "Packets that wait in the queue.", sample.backlogs or ()),
    ):
        rows = zip(labels, values, strict=False)
        yield make.labelled(f"arc_{name}", text, "arc from to link", rows)


def _bundles(make: MetricFamilies, recorder: Recorder, shares: list[float]) -> Iterator[Metric]:
    bundles = recorder.lab.network.bundles.values()
    in_use = [([arcs[0].id], sum(shares[arc.index] > IN_USE for arc in arcs)) for arcs in bundles]
    yield make.labelled("bundle_members_in_use", "Members that carry traffic.", "bundle", in_use)
    members = {
        arc.index: (arcs[0].id, str(number))
        for arcs in bundles
        for number, arc in enumerate(arcs, start=1)
    }
    for name, text, values in (
        ("utilisation", "A member's load over its capacity.", dict(enumerate(shares))),
        (
            "energy",
            "A member's energy, where 1 is a port that never naps.",
            recorder.bundles.latest,
        ),
    ):
        rows = [(labels, values.get(index, 0.0)) for index, labels in members.items()]
        yield make.labelled(f"bundle_member_{name}_ratio", text, "bundle member", rows)
