"""The Prometheus metrics of a lab, which are read from its `RunHistory` at each scrape.

`docs/monitoring.md` lists them.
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
from orchestrator.control.decision_log import LinkState
from orchestrator.model.events import ControllerFailure, LinkFailure, Spike
from orchestrator.model.lab import Lab
from orchestrator.model.network import Network
from orchestrator.model.traffic_shape import TrafficClass
from orchestrator.power import nodes_off, saving
from orchestrator.power.hardware import hardware_of
from orchestrator.results.flow_stats import DELAY_BIN_RATIO, DELAY_BINS, MIN_DELAY_S, Counts
from orchestrator.results.history import RunHistory
from orchestrator.results.recorder import LatestSample, Recorder
from orchestrator.results.run_figures import lost_by_cause
from orchestrator.results.sample import DropCause, Sample
from orchestrator.results.totals import DECISION_KINDS, IN_USE_THRESHOLD

_BUCKET_BOUNDS_S = [
    float(f"{mantissa}e{exponent}") for exponent in range(-6, 1) for mantissa in (1, 2, 3, 5, 7)
]
"""The upper bounds of a histogram's buckets, from 1 microsecond to 7 seconds."""
_BIN_CENTRES_S = MIN_DELAY_S * DELAY_BIN_RATIO ** (np.arange(DELAY_BINS) + 0.5)
"""The centres of the recorder's delay bins, which are much finer than the buckets."""
_EVENT_KINDS = {LinkFailure: "failure", ControllerFailure: "controller_failure", Spike: "spike"}
_MIN_EVENT_ACTIVE_S = 1.5
"""An event is reported as active for at least this long, so that a scrape each second sees it."""


class RunCollector(Collector):
    """A Prometheus collector for all metrics of one lab."""

    def __init__(self, history: RunHistory, runtime: str) -> None:
        self._history = history
        self._runtime = runtime
        self._builder = _MetricBuilder(history.lab.name)

    def collect(self) -> Iterable[Metric]:
        history = self._history
        with history.lock:
            metrics = [
                *self._run_metrics(),
                *self._packet_metrics(),
                *self._control_metrics(),
                *self._event_metrics(),
                *self._emulator_metrics(),
            ]
        # Outside the lock, since a large network has thousands of these and the run must not wait.
        if latest := history.latest:
            metrics += _network_metrics(self._builder, history, latest)
        return [metric for metric in metrics if metric.samples]

    def _run_metrics(self) -> Iterator[Metric]:
        history, builder = self._history, self._builder
        lab = history.lab
        yield builder.labelled(
            "run_info",
            "Always 1. The labels describe the run.",
            ("strategy", "runtime", "profile", "version"),
            [((lab.strategy, self._runtime, lab.power.name, __version__), 1)],
        )
        yield builder.scalar("elapsed_seconds", "Time measured so far.", history.measured_s)
        yield builder.scalar(
            "energy_joules_total", "Modelled energy used by the network.", history.energy.joules
        )
        yield builder.scalar(
            "baseline_energy_joules_total",
            "Modelled energy of the baseline, the same network without power saving.",
            history.energy.baseline_joules,
        )
        yield builder.scalar("plans_total", "Plans that the strategy has made.", history.plan_count)
        yield builder.scalar(
            "link_wakes_total", "Times that a sleeping link was woken.", history.links_woken
        )

    def _packet_metrics(self) -> Iterator[Metric]:
        history, builder = self._history, self._builder
        packets = history.packets
        for name, help_text, by_flow in (
            ("sent", "Packets that the tester sent.", packets.sent),
            ("received", "Packets that the tester received.", packets.received),
            ("lost", "Packets that were sent but not received.", packets.sent - packets.received),
            ("reordered", "Packets that arrived after a later packet.", packets.reordered),
        ):
            rows = [([kind], by_flow[flows].sum()) for kind, flows in history.class_masks.items()]
            yield builder.labelled(f"packets_{name}_total", help_text, ("class",), rows)
        # This is a gauge, because a loss may later be attributed to a different cause.
        losses = [([cause], count) for cause, count in lost_by_cause(history).items()]
        yield builder.labelled(
            "packets_lost_by_cause", "Lost packets, by cause.", ("cause",), losses
        )
        drops = [([cause], history.drops[cause]) for cause in DropCause]
        yield builder.labelled(
            "drops_total", "Packet drops that the kernel counted in the nodes.", ("cause",), drops
        )
        delays = [
            ([kind], bins, float(packets.delay_sum_s[history.class_masks[kind]].sum()))
            for kind, bins in zip(TrafficClass, packets.delays, strict=True)
            if kind in history.class_masks
        ]
        yield builder.histogram("packet_delay_seconds", "One-way packet delay.", ("class",), delays)
        queueing_sum_s = (packets.delay_sum_s - packets.propagation_sum_s).clip(0)
        for part, sums_s in (
            ("propagation", packets.propagation_sum_s),
            ("queueing", queueing_sum_s),
        ):
            rows = [([kind], sums_s[flows].sum()) for kind, flows in history.class_masks.items()]
            help_text = f"Sum of the {part} delays of all received packets."
            yield builder.labelled(f"packet_{part}_seconds_total", help_text, ("class",), rows)

    def _control_metrics(self) -> Iterator[Metric]:
        history, builder = self._history, self._builder
        control = history.control
        decisions = {kind: control.log_entry_counts[kind] for kind in DECISION_KINDS}
        changes = {change: history.arrivals.count(change) for change in ("refused", "moved")}
        for name, help_text, label, counts in (
            ("ospf_neighbours", "OSPF adjacencies in state Full.", "node", control.neighbours),
            ("switch_rules", "OpenFlow flow entries in the switch.", "node", control.rules),
            ("controller_decisions_total", "Decisions of the controller.", "kind", decisions),
            ("flow_changes_total", "Arriving flows that were refused or moved.", "change", changes),
        ):
            rows = [([key], count) for key, count in counts.items()]
            yield builder.labelled(name, help_text, (label,), rows)
        yield builder.histogram(
            "controller_round_trip_seconds",
            "Round-trip time between the controller and a switch.",
            (),
            [((), control.round_trip_histogram, None)],
        )

    def _event_metrics(self) -> Iterator[Metric]:
        history, builder = self._history, self._builder
        now_s = history.latest.sample.end_s if history.latest else 0.0
        started: Counter[str] = Counter()
        started.update({_EVENT_KINDS[kind]: n for kind, n in history.forgotten_events.items()})
        active: Counter[tuple[str, str]] = Counter()
        for event in history.lab.events:
            kind = _EVENT_KINDS[type(event)]
            active_until_s = max(event.until_s, event.at_s + _MIN_EVENT_ACTIVE_S)
            started[kind] += event.at_s < now_s
            active[str(event), kind] |= event.at_s < now_s < active_until_s
        totals = [([kind], started[kind]) for kind in _EVENT_KINDS.values()]
        yield builder.labelled("events_total", "Events that have started.", ("kind",), totals)
        yield builder.labelled(
            "event_active", "1 while the event lasts.", ("event", "kind"), active.items()
        )

    def _emulator_metrics(self) -> Iterator[Metric]:
        history, builder = self._history, self._builder
        yield builder.scalar(
            "emulator_dropped_packets_total",
            "Packets that the emulator itself dropped.",
            history.drops[DropCause.EMULATOR],
        )
        yield builder.scalar(
            "emulator_missed_packets_total",
            "Packets that the tester could not send in time.",
            history.packets.missed,
        )
        yield builder.scalar(
            "emulator_saturated_seconds_total",
            "Time during which the machine's CPUs were saturated.",
            history.cpu_saturated_s,
        )
        yield builder.scalar(
            "emulator_scale_ratio",
            "Emulated rate divided by real rate.",
            history.lab.emulation.scale,
        )
        if history.sampled_unix_s:
            yield builder.scalar(
                "last_sample_timestamp_seconds",
                "Unix time at which the network was last sampled.",
                history.sampled_unix_s,
            )


def exposition(history: RunHistory, runtime: str) -> str:
    """Return the current metrics in Prometheus's text exposition format."""
    registry = CollectorRegistry()
    registry.register(RunCollector(history, runtime))
    return generate_latest(registry).decode()


class _MetricBuilder:
    """Builds metric families that have the prefix `wattlab_` and the label `lab`."""

    def __init__(self, lab_name: str) -> None:
        self._lab_name = lab_name

    def scalar(self, name: str, help_text: str, value: float) -> Metric:
        """Build a metric that has no label but `lab`."""
        return self.labelled(name, help_text, (), [((), value)])

    def labelled(
        self,
        name: str,
        help_text: str,
        labels: Sequence[str],
        rows: Iterable[tuple[Sequence[str], float]],
    ) -> Metric:
        """Build a counter if the name ends in `_total`, and otherwise a gauge.

        Each row holds the values of the labels, and the metric's value.
        """
        family_class = CounterMetricFamily if name.endswith("_total") else GaugeMetricFamily
        family = family_class(f"wattlab_{name}", help_text, labels=["lab", *labels])
        for label_values, value in rows:
            family.add_metric([self._lab_name, *map(str, label_values)], float(value))
        return family

    def histogram(
        self,
        name: str,
        help_text: str,
        labels: Sequence[str],
        rows: Iterable[tuple[Sequence[str], Counts, float | None]],
    ) -> Metric:
        """Build a histogram of delays.

        Each row holds the values of the labels, the counts in the recorder's delay bins, and the
        exact sum of the delays. Where that sum is None, it is estimated from the bins.
        """
        family = HistogramMetricFamily(f"wattlab_{name}", help_text, labels=["lab", *labels])
        for label_values, bins, sum_s in rows:
            buckets = [
                (str(bound_s).replace("inf", "+Inf"), float(bins[bound_s >= _BIN_CENTRES_S].sum()))
                for bound_s in (*_BUCKET_BOUNDS_S, math.inf)
            ]
            total_s = float(bins @ _BIN_CENTRES_S) if sum_s is None else sum_s
            family.add_metric([self._lab_name, *map(str, label_values)], buckets, total_s)
        return family


def _network_metrics(
    builder: _MetricBuilder, recorder: Recorder, latest: LatestSample
) -> Iterator[Metric]:
    """Yield the metrics of the latest sample: power, nodes, links, arcs, LAGs and cards."""
    sample = latest.sample
    network = recorder.lab.network
    yield builder.scalar("power_watts", "Modelled power of the network.", latest.watts)
    yield builder.scalar(
        "baseline_power_watts",
        "Modelled power of the baseline, the same network without power saving.",
        latest.baseline_watts,
    )
    yield builder.scalar(
        "power_saved_ratio",
        "Share of the baseline's power that is saved.",
        saving(latest.watts, latest.baseline_watts),
    )
    yield builder.scalar("links_asleep", "Links that are asleep.", len(sample.asleep))
    yield builder.scalar(
        "arcs_asleep", "Arcs (directions of links) that are asleep.", len(sample.arcs_asleep)
    )

    switches_off = nodes_off(network, sample.arcs_asleep)
    yield builder.labelled(
        "node_asleep",
        "1 for a switch that has no hosts and whose links are all asleep.",
        ("node", "role"),
        [((node.name, node.role), node.name in switches_off) for node in network.nodes],
    )
    for state, help_text, links in (
        ("asleep", "1 while the link is asleep.", sample.asleep),
        ("failed", "1 while the link is failed.", sample.failed),
    ):
        rows = [([link.id], link in links) for link in network.links]
        yield builder.labelled(f"link_{state}", help_text, ("link",), rows)
    yield builder.labelled(
        "link_state",
        "1 for the state that the link is in, and 0 for the others.",
        ("link", "state"),
        [
            ((link.id, state.value), state is current)
            for link, current in latest.link_states.items()
            for state in LinkState
        ],
    )

    utilisations = [sample.loads_bps[arc.index] / arc.capacity_bps for arc in network.arcs]
    link_utilisations = [
        ((link.id, link.a, link.b), max(utilisations[arc.index] for arc in network.arcs_of(link)))
        for link in network.links
    ]
    yield builder.labelled(
        "link_utilisation_ratio",
        "Utilisation of the link's busier direction.",
        ("link", "from", "to"),
        link_utilisations,
    )
    yield from _arc_metrics(builder, recorder, latest, utilisations)
    yield from _bundle_metrics(builder, recorder, utilisations)
    yield from _lag_metrics(builder, network, latest)
    yield from _card_metrics(builder, recorder.lab, sample)


def _arc_metrics(
    builder: _MetricBuilder, recorder: Recorder, latest: LatestSample, utilisations: list[float]
) -> Iterator[Metric]:
    sample = latest.sample
    arcs = recorder.lab.network.arcs
    label_values = [(arc.id, arc.source, arc.target, arc.link.id) for arc in arcs]
    loads = [load_bps / 8 for load_bps in sample.loads_bps]
    capacities = [arc.capacity_bps / 8 for arc in arcs]
    queue_drops = recorder.queue_drops.tolist()
    for name, help_text, values in (
        ("asleep", "1 while the arc is asleep.", [arc in sample.arcs_asleep for arc in arcs]),
        ("utilisation_ratio", "The arc's load divided by its capacity.", utilisations),
        ("load_bytes_per_second", "The arc's load, at real scale.", loads),
        ("capacity_bytes_per_second", "The arc's capacity, at real scale.", capacities),
        ("queue_drops_total", "Packets dropped because the arc's queue was full.", queue_drops),
        ("backlog_packets", "Packets waiting in the arc's queue.", sample.backlogs or ()),
    ):
        rows = zip(label_values, values, strict=False)
        yield builder.labelled(f"arc_{name}", help_text, ("arc", "from", "to", "link"), rows)


def _bundle_metrics(
    builder: _MetricBuilder, recorder: Recorder, utilisations: list[float]
) -> Iterator[Metric]:
    """Yield the metrics of each direction of each bundle, labelled with its first member's arc."""
    bundles = recorder.lab.network.bundles.values()
    in_use = [
        ([arcs[0].id], sum(utilisations[arc.index] > IN_USE_THRESHOLD for arc in arcs))
        for arcs in bundles
    ]
    yield builder.labelled(
        "bundle_members_in_use", "Members of the bundle that carry traffic.", ("bundle",), in_use
    )
    labels_by_arc = {
        arc.index: (arcs[0].id, str(number))
        for arcs in bundles
        for number, arc in enumerate(arcs, start=1)
    }
    for name, help_text, by_arc in (
        ("utilisation", "A member's load divided by its capacity.", dict(enumerate(utilisations))),
        (
            "energy",
            "A member's energy, relative to a port that never enters low-power idle.",
            recorder.bundles.latest_energy,
        ),
    ):
        rows = [(labels, by_arc.get(index, 0.0)) for index, labels in labels_by_arc.items()]
        yield builder.labelled(f"bundle_member_{name}_ratio", help_text, ("bundle", "member"), rows)


def _lag_metrics(
    builder: _MetricBuilder, network: Network, latest: LatestSample
) -> Iterator[Metric]:
    """Yield the metrics of each LAG as a whole. Its members also have those of links."""
    states = latest.link_states
    member_rows, count_rows, capacity_rows, utilisation_rows = [], [], [], []
    for lag, members in network.lags.items():
        member_rows += [((lag.id, str(n), m.id), 1) for n, m in enumerate(members, start=1)]
        counts = Counter(states[member] for member in members)
        count_rows += [((lag.id, state.value), counts[state]) for state in LinkState]
        capacity_bps = sum(
            m.capacity_bps for m in members if states[m] in (LinkState.AWAKE, LinkState.DRAINING)
        )
        load_bps = max(
            sum(latest.sample.loads_bps[member.index] for member in network.member_arcs(arc))
            for arc in network.logical.arcs_of(lag)
        )
        capacity_rows.append(((lag.id,), capacity_bps / 8))
        utilisation = load_bps / capacity_bps if capacity_bps else 0.0
        utilisation_rows.append(((lag.id, lag.a, lag.b), utilisation))
    yield builder.labelled(
        "lag_member_info",
        "Always 1. The labels say which link is which member of the LAG.",
        ("lag", "member", "link"),
        member_rows,
    )
    yield builder.labelled(
        "lag_members", "Members of the LAG that are in the state.", ("lag", "state"), count_rows
    )
    yield builder.labelled(
        "lag_capacity_bytes_per_second",
        "Capacity of the LAG's members that are awake or draining, at real scale.",
        ("lag",),
        capacity_rows,
    )
    yield builder.labelled(
        "lag_utilisation_ratio",
        "Load of the LAG's busier direction, divided by its present capacity.",
        ("lag", "from", "to"),
        utilisation_rows,
    )


def _card_metrics(builder: _MetricBuilder, lab: Lab, sample: Sample) -> Iterator[Metric]:
    """Yield the metrics of each line card that is fitted, whether or not it can sleep."""
    hardware = hardware_of(lab.power, lab.network)
    saved_w = {
        (part.node, part.card): part.saved_w
        for part in hardware.cards
        if part.sleeps(sample.arcs_asleep)
    }
    asleep_rows, saved_rows, port_rows = [], [], []
    for node, cards in hardware.fitted.items():
        for number, card in cards.items():
            labels = (node, str(number))
            asleep_rows.append((labels, (node, number) in saved_w))
            saved_rows.append((labels, saved_w.get((node, number), 0.0)))
            awake = card.hosts + sum(arc.link not in sample.asleep for arc in card.arcs)
            port_rows.append((labels, awake))
    names = ("node", "card")
    yield builder.labelled("card_asleep", "1 while the line card is asleep.", names, asleep_rows)
    yield builder.labelled(
        "card_saved_watts", "Modelled power that the card saves by sleeping.", names, saved_rows
    )
    yield builder.labelled(
        "card_ports_awake", "Used ports of the card that are not asleep.", names, port_rows
    )
