"""The few large figures at the top of a page, and in the terminal."""

from typing import NamedTuple

from orchestrator.model.lab import Family, Lab
from orchestrator.power import nodes_off, saving
from orchestrator.report.map_frames import frame_of
from orchestrator.results.flow_stats import delay_quantile_s
from orchestrator.results.recorder import LatestSample, Recorder
from orchestrator.results.sample import Sample
from orchestrator.units import format_count, format_duration, format_share, format_watts


class HeadlineTile(NamedTuple):
    title: str
    value: str
    detail: str


def power_tile(watts: float, baseline_watts: float) -> HeadlineTile:
    saved = format_share(round(saving(watts, baseline_watts), 4))
    return HeadlineTile(
        "Power saved", saved, f"{format_watts(watts)} against {format_watts(baseline_watts)}"
    )


def loss_tile(sent: int, lost: int) -> HeadlineTile:
    detail = f"{format_count(lost)} of {format_count(sent)}"
    return HeadlineTile("Packets lost", format_share(lost / (sent or 1)), detail)


def delay_tile(p50_s: float | None, p99_s: float | None) -> HeadlineTile:
    detail = "not measured" if p99_s is None else f"99% within {delay_words(p99_s)}"
    return HeadlineTile("Median delay", delay_words(p50_s), detail)


def delay_words(delay_s: float | None) -> str:
    return "none" if delay_s is None else format_duration(delay_s)


def current_tiles(recorder: Recorder, moment: LatestSample) -> list[HeadlineTile]:
    packets = recorder.packets
    with recorder.lock:
        sent, received = int(packets.sent.sum()), int(packets.received.sum())
        delays = packets.delays.sum(axis=0)
    return [
        power_tile(moment.watts, moment.baseline_watts),
        loss_tile(sent, sent - received),
        delay_tile(delay_quantile_s(delays, 0.5), delay_quantile_s(delays, 0.99)),
        _rest_tile(recorder.lab, moment.sample),
    ]


def _rest_tile(lab: Lab, sample: Sample) -> HeadlineTile:
    """Each family saves by resting something else."""
    network, arcs = lab.network, sample.arcs_asleep
    idle = frame_of(network, sample.loads_bps, arcs, sample.failed)["arcs"].count(0)
    title, count, of = {
        Family.HYBRID: ("Links asleep", len(sample.asleep), network.links),
        Family.BUNDLES: ("Ports idle", idle, network.arcs),
        Family.IN_BAND: ("Arcs asleep", len(arcs), network.arcs),
        Family.FLOWS: ("Switches off", len(nodes_off(network, arcs)), network.nodes),
    }[lab.family]
    failed = f"; {len(sample.failed)} of the links failed" if sample.failed else ""
    return HeadlineTile(title, str(count), f"of {len(of)}{failed}")
