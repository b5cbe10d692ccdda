"""Sums a run up in the figures of `result.json`."""

from statistics import fmean
from typing import Any

from orchestrator.model.traffic_shape import TrafficClass
from orchestrator.power import BASELINES, saving
from orchestrator.results.flow_stats import FlowStats, delay_quantile_s
from orchestrator.results.recorder import Recorder
from orchestrator.results.sample import DropCause


def figures_of(recorder: Recorder, *, propagation_emulated: bool) -> dict[str, Any]:
    lab, energy = recorder.lab, recorder.energy
    length_s = recorder.measured_s or 1.0
    flows = recorder.arrivals.figures(recorder.packets, energy.joules, recorder.measured_s)
    return {
        "duration_s": recorder.measured_s,
        "packets": _packets(recorder),
        "power": {
            "profile": lab.power.name,
            "baseline": BASELINES[lab.family],
            "watts": energy.joules / length_s,
            "baseline_watts": energy.baseline_joules / length_s,
            "saved": saving(energy.joules, energy.baseline_joules),
        },
        "links_asleep_max": recorder.links_asleep_max,
        "links_woken": recorder.links_woken,
        "arcs_asleep_max": recorder.arcs_asleep_max,
        "time_to_sleep_s": fmean(drains_s) if (drains_s := recorder.events.drains_s) else None,
        "links": [
            {"id": link.id, "asleep_share": asleep_s / length_s}
            for link, asleep_s in recorder.asleep_s.items()
        ],
        "load": {
            "max_utilisation": recorder.max_utilisation,
            "error_max": recorder.steady.error_max,
            "steady_s": recorder.steady.compared_s,
        },
        "delay": _delay(recorder.packets, propagation_emulated),
        "classes": _classes(recorder),
        "events": recorder.events.figures(recorder.measured_s),
        "control": recorder.control.figures(),
        **({"bundles": recorder.bundles.figures()} if lab.network.bundles else {}),
        **({"flows": flows} if lab.family.admits_flows or lab.shape.arrivals else {}),
    }


def _delay(packets: FlowStats, propagation_emulated: bool) -> dict[str, Any]:
    delays, received = packets.delays.sum(axis=0), int(packets.received.sum())
    mean_s = float(packets.delay_sum_s.sum()) / (received or 1)
    propagation_s = float(packets.propagation_sum_s.sum()) / (received or 1)
    return {
        "mean_s": mean_s if received else None,
        "p50_s": delay_quantile_s(delays, 0.5),
        "p99_s": delay_quantile_s(delays, 0.99),
        "propagation": "emulated" if propagation_emulated else "added",
        "propagation_mean_s": propagation_s,
        "queueing_mean_s": max(0.0, mean_s - propagation_s) if received else None,
    }


def lost_by_cause(recorder: Recorder) -> dict[str, int]:
    packets, at_dead_nodes = recorder.packets, recorder.events.lost_at_dead_nodes
    unexplained = int(packets.lost.sum())
    drops = {cause.value: recorder.drops[cause] for cause in DropCause}
    # The kernels counted the packets of a dead node too, as lacking a route or a link.
    unclaimed = at_dead_nodes
    for cause in (DropCause.NO_ROUTE, DropCause.LINK_DOWN):
        taken = min(unclaimed, drops[cause])
        drops[cause], unclaimed = drops[cause] - taken, unclaimed - taken
    # The kernel's counters include OSPF's packets, so each is capped by what is left to explain.
    counted = {"node_down": at_dead_nodes, "refused": recorder.arrivals.lost_by_refusal(packets)}
    counted = {DropCause.EMULATOR.value: drops[DropCause.EMULATOR]} | counted | drops
    counted |= {"late": packets.late, "misdelivered": packets.misdelivered, "other": unexplained}
    causes = {}
    for name, count in counted.items():
        causes[name] = min(count, unexplained)
        unexplained -= causes[name]
    return causes


def _packets(recorder: Recorder) -> dict[str, Any]:
    packets, causes = recorder.packets, lost_by_cause(recorder)
    sent, received = int(packets.sent.sum()), int(packets.received.sum())
    in_transit = sent - received - causes["node_down"]
    return {
        "sent": sent,
        "received": received,
        "lost": sent - received,
        "loss": (sent - received) / sent if sent else 0.0,
        "lost_in_transit": in_transit,
        "transit_loss": in_transit / (received + in_transit or 1),
        "lost_by_emulator": causes[DropCause.EMULATOR],
        "lost_by_cause": causes,
        "reordered": int(packets.reordered.sum()),
        "duplicated": packets.duplicated,
        "not_sent": packets.missed,
    }


def _classes(recorder: Recorder) -> dict[str, Any]:
    packets, classes = recorder.packets, {}
    for kind, delays in zip(TrafficClass, packets.delays, strict=True):
        members = [flow.traffic_class is kind for flow in recorder.offer.flows]
        if any(members):
            received = packets.received[members].sum()
            classes[kind.value] = {
                "sent": int(packets.sent[members].sum()),
                "lost": int((packets.sent - packets.received)[members].sum()),
                "delay_mean_s": float(packets.delay_sum_s[members].sum() / received)
                if received
                else None,
                "delay_p50_s": delay_quantile_s(delays, 0.5),
                "delay_p99_s": delay_quantile_s(delays, 0.99),
            }
    return classes


def figure_at(part: Any, path: list[str]) -> Any:
    """None if it was not measured. Of a list, the highest, which needs them all."""
    if isinstance(part, list):
        values = [figure_at(item, path) for item in part]
        return None if None in values else max(values, default=None)
    return figure_at(part.get(path[0]), path[1:]) if path and part is not None else part
