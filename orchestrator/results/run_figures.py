"""Computes the figures of `result.json` from a recorder's totals."""

from statistics import fmean
from typing import Any

from orchestrator.model.traffic_shape import TrafficClass
from orchestrator.power import baseline_name, saving
from orchestrator.results.flow_stats import FlowStats, delay_quantile_s
from orchestrator.results.recorder import Recorder
from orchestrator.results.sample import DropCause
from orchestrator.results.schema import (
    ClassFigures,
    DelayFigures,
    LossCause,
    PacketFigures,
    RunFigures,
    TrafficClassName,
)


def compute_figures(recorder: Recorder, *, propagation_emulated: bool) -> RunFigures:
    """Return the measured part of `result.json`."""
    lab = recorder.lab
    energy = recorder.energy
    length_s = recorder.measured_s or 1.0
    drain_times_s = recorder.events.drain_times_s
    figures: RunFigures = {
        "duration_s": recorder.measured_s,
        "packets": _packet_figures(recorder),
        "power": {
            "profile": lab.power.name,
            "baseline": baseline_name(lab),
            "watts": energy.joules / length_s,
            "baseline_watts": energy.baseline_joules / length_s,
            "saved": saving(energy.joules, energy.baseline_joules),
        },
        "links_asleep_max": recorder.links_asleep_max,
        "links_woken": recorder.links_woken,
        "arcs_asleep_max": recorder.arcs_asleep_max,
        "time_to_sleep_s": fmean(drain_times_s) if drain_times_s else None,
        "links": [
            {"id": link.id, "asleep_share": asleep_s / length_s}
            for link, asleep_s in recorder.asleep_s.items()
        ],
        "load": {
            "max_utilisation": recorder.max_utilisation,
            "error_max": recorder.load_error.error_max,
            "steady_s": recorder.load_error.compared_s,
        },
        "delay": _delay_figures(recorder.packets, propagation_emulated),
        "classes": _class_figures(recorder),
        "events": recorder.events.figures(recorder.measured_s),
        "control": recorder.control.figures(),
    }
    if recorder.cards_asleep_max is not None:
        figures["cards_asleep_max"] = recorder.cards_asleep_max
    if lab.network.bundles:
        figures["bundles"] = recorder.bundles.figures()
    if lab.runbook is not None:
        steps = sum(len(change.steps) for change in lab.runbook)
        lost_to_events = sum(event["lost"] for event in figures["events"])
        figures["runbook"] = {
            "steps": steps,
            "steps_left": steps - recorder.steps_done,
            "lost_outside_events": figures["packets"]["lost"] - lost_to_events,
        }
    if lab.is_reactive or lab.shape.arrivals:
        figures["flows"] = recorder.arrivals.figures(
            recorder.packets, energy.joules, recorder.measured_s
        )
    return figures


def figure_at(part: Any, path: list[str]) -> Any:
    """Look up a figure by its keys in a result, and return None if it was not measured.

    Where the path meets a list, return the highest of its items' values, or None if any is None.
    """
    if isinstance(part, list):
        values = [figure_at(item, path) for item in part]
        return None if None in values else max(values, default=None)
    if not path or part is None:
        return part
    return figure_at(part.get(path[0]), path[1:])


def lost_by_cause(recorder: Recorder) -> dict[LossCause, int]:
    """Divide the lost packets among their causes, so that each packet has exactly one."""
    packets = recorder.packets
    at_failed_nodes = recorder.events.lost_at_failed_nodes
    unexplained = int(packets.lost.sum())
    drops: dict[LossCause, int] = {cause.value: recorder.drops[cause] for cause in DropCause}
    # The kernels also counted a failed node's packets, as lacking a route or a link.
    counted_twice = at_failed_nodes
    for cause in ("no_route", "link_down"):
        overlap = min(counted_twice, drops[cause])
        drops[cause] -= overlap
        counted_twice -= overlap
    emulator_drops = drops.pop("emulator")
    counts_by_priority: dict[LossCause, int] = {
        "emulator": emulator_drops,
        "node_down": at_failed_nodes,
        "refused": recorder.arrivals.lost_by_refusal(packets),
        **drops,
        "late": packets.late,
        "misdelivered": packets.misdelivered,
        "other": unexplained,
    }
    # The kernel's counters include OSPF's packets, so each is capped by what is left to explain.
    causes = {}
    for name, count in counts_by_priority.items():
        causes[name] = min(count, unexplained)
        unexplained -= causes[name]
    return causes


def _packet_figures(recorder: Recorder) -> PacketFigures:
    packets = recorder.packets
    causes = lost_by_cause(recorder)
    sent = int(packets.sent.sum())
    received = int(packets.received.sum())
    lost = sent - received
    lost_in_transit = lost - causes["node_down"]
    return {
        "sent": sent,
        "received": received,
        "lost": lost,
        "loss": lost / sent if sent else 0.0,
        "lost_in_transit": lost_in_transit,
        "transit_loss": lost_in_transit / ((received + lost_in_transit) or 1),
        "lost_by_emulator": causes["emulator"],
        "lost_by_cause": causes,
        "reordered": int(packets.reordered.sum()),
        "duplicated": packets.duplicated,
        "not_sent": packets.missed,
    }


def _delay_figures(packets: FlowStats, propagation_emulated: bool) -> DelayFigures:
    histogram = packets.delays.sum(axis=0)
    received = int(packets.received.sum())
    mean_s = float(packets.delay_sum_s.sum()) / (received or 1)
    propagation_s = float(packets.propagation_sum_s.sum()) / (received or 1)
    return {
        "mean_s": mean_s if received else None,
        "p50_s": delay_quantile_s(histogram, 0.5),
        "p99_s": delay_quantile_s(histogram, 0.99),
        "propagation": "emulated" if propagation_emulated else "added",
        "propagation_mean_s": propagation_s,
        "queueing_mean_s": max(0.0, mean_s - propagation_s) if received else None,
    }


def _class_figures(recorder: Recorder) -> dict[TrafficClassName, ClassFigures]:
    packets = recorder.packets
    classes: dict[TrafficClassName, ClassFigures] = {}
    for kind, histogram in zip(TrafficClass, packets.delays, strict=True):
        mask = [flow.traffic_class is kind for flow in recorder.offered_load.flows]
        if not any(mask):
            continue
        received = packets.received[mask].sum()
        mean_s = float(packets.delay_sum_s[mask].sum() / received) if received else None
        classes[kind.value] = {
            "sent": int(packets.sent[mask].sum()),
            "lost": int(packets.lost[mask].sum()),
            "delay_mean_s": mean_s,
            "delay_p50_s": delay_quantile_s(histogram, 0.5),
            "delay_p99_s": delay_quantile_s(histogram, 0.99),
        }
    return classes
