"""The headline figures that are shown at the top of a page, and in the terminal's panel."""

from typing import NamedTuple

from orchestrator.model.lab import Lab
from orchestrator.power import nodes_off, saving
from orchestrator.results.flow_stats import delay_quantile_s
from orchestrator.results.recorder import LatestSample, Recorder
from orchestrator.results.sample import Sample
from orchestrator.units import format_count, format_duration, format_share, format_watts

_IDLE_UTILISATION = 0.005


class HeadlineTile(NamedTuple):
    """One headline figure: a title, a large value, and a line of detail."""

    title: str
    value: str
    detail: str
    tone: str = ""
    """The value's class in `page.css`, if it is good or bad news."""


def power_tile(watts: float, baseline_watts: float) -> HeadlineTile:
    saved = round(saving(watts, baseline_watts), 4)
    detail = f"{format_watts(watts)} against {format_watts(baseline_watts)}"
    return HeadlineTile("Power saved", format_share(saved), detail, saving_tone(saved))


def saving_tone(saved: float) -> str:
    return "saved" if saved > 0 else "excess" if saved < 0 else ""


def loss_tile(sent: int, lost: int, title: str = "Packets lost") -> HeadlineTile:
    detail = f"{format_count(lost)} of {format_count(sent)}"
    return HeadlineTile(title, format_share(lost / (sent or 1)), detail, "lost" if lost else "")


def delay_tile(p50_s: float | None, p99_s: float | None) -> HeadlineTile:
    detail = "not measured" if p99_s is None else f"99% within {format_delay(p99_s)}"
    return HeadlineTile("Median delay", format_delay(p50_s), detail)


def format_delay(delay_s: float | None) -> str:
    return "none" if delay_s is None else format_duration(delay_s)


def current_tiles(recorder: Recorder, latest: LatestSample) -> list[HeadlineTile]:
    """Return the tiles of a run in progress: the power now, and the loss and delay so far."""
    packets = recorder.packets
    with recorder.lock:
        sent, received = int(packets.sent.sum()), int(packets.received.sum())
        delays = packets.delays.sum(axis=0)
    return [
        power_tile(latest.watts, latest.baseline_watts),
        loss_tile(sent, sent - received),
        delay_tile(delay_quantile_s(delays, 0.5), delay_quantile_s(delays, 0.99)),
        _sleep_tile(recorder.lab, latest.sample),
    ]


def _sleep_tile(lab: Lab, sample: Sample) -> HeadlineTile:
    """Return a tile that counts what this lab saves power on."""
    network = lab.network
    arcs_asleep = sample.arcs_asleep
    if lab.routes_each_flow:
        title, count, total = (
            "Switches off",
            len(nodes_off(network, arcs_asleep)),
            len(network.nodes),
        )
    elif network.controllers:
        title, count, total = "Arcs asleep", len(arcs_asleep), len(network.arcs)
    elif lab.bundles.assigns_flows and lab.follows_ospf:
        idle = sum(
            sample.loads_bps[arc.index] <= _IDLE_UTILISATION * arc.capacity_bps
            for arc in network.arcs
            if arc not in arcs_asleep and arc.link not in sample.failed
        )
        title, count, total = "Ports idle", idle, len(network.arcs)
    else:
        title, count, total = "Links asleep", len(sample.asleep), len(network.links)
    failed = f"; {len(sample.failed)} of the links failed" if sample.failed else ""
    return HeadlineTile(title, str(count), f"of {total}{failed}")
