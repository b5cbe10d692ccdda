"""The evidence that the experiment in the lab file took place. No run passes without all of it."""

from collections import Counter
from dataclasses import dataclass, field
from itertools import pairwise
from typing import NamedTuple

from orchestrator.model.events import Event, LinkFailure
from orchestrator.results.flow_stats import INTERVAL_S
from orchestrator.results.recorder import Recorder
from orchestrator.units import format_count, format_duration

MAX_EVENT_DELAY_S = 0.25
_DELAY_PER_LINK_S = 0.025
"""More for each link after the first that changes at the same time: a kernel takes them in turn."""
MAX_SAMPLE_DELAY_S = INTERVAL_S
_MIN_LENGTH_SHARE = 0.5
_ROUNDING_S = 1e-6
_LEAVE_LINKS = "Leave the lab's links and their queues alone during a run."
_FREE_THE_MACHINE = "Free the machine of other work, or lower `emulation.scale`."


@dataclass
class LiveEvidence:
    """What only a live run has to show. As it is made, it shows nothing."""

    played_s: float = 0.0
    """How far the tester says that it has played the traffic."""
    stalled_s: float = 0.0
    """The longest that the tester was held up while it ran TCP flows."""
    sample_delay_s: float = 0.0
    """The most that a sample was behind its time."""
    links_not_down: list[str] = field(default_factory=list)
    """Links that the kernel showed working while an event had them fail."""
    links_not_shaped: list[str] = field(default_factory=list)
    """Links that carried far more than their capacity."""
    daemons: int | None = None
    """How many daemons were alive throughout, and answered after the run's end."""


class ValidityCheck(NamedTuple):
    name: str
    met: bool
    detail: str
    is_cut_short: bool = False
    """Whether it only says that the run ended early, which another problem may explain."""


def validity_checks(recorder: Recorder, live: LiveEvidence | None) -> list[ValidityCheck]:
    checks = [_traffic(recorder, live), _events(recorder, live), _samples(recorder, live)]
    return [*checks, _processes(live)] if live else checks


def _traffic(recorder: Recorder, live: LiveEvidence | None) -> ValidityCheck:
    packets, duration_s = recorder.packets, recorder.lab.duration_s
    played_s = min(packets.end_s, live.played_s) if live else packets.end_s
    if played_s < duration_s - _ROUNDING_S:
        text = f"Traffic was accounted for over {_part(played_s or packets.end_s, duration_s)}."
        if not played_s and packets.end_s >= duration_s:
            text = "The tester did not say that it had sent all the traffic."
        return ValidityCheck("traffic", False, text, is_cut_short=True)
    if packets.missed:
        text = f"The tester could not send {format_count(packets.missed)} packets in time."
        return ValidityCheck("traffic", False, f"{text} {_FREE_THE_MACHINE}")
    if live and live.stalled_s:
        text = f"The tester was held up for {format_duration(live.stalled_s)}."
        return ValidityCheck("traffic", False, f"{text} {_FREE_THE_MACHINE}")
    if live and live.links_not_shaped:
        text = f"Link {live.links_not_shaped[0]} carried more than its capacity."
        return ValidityCheck("traffic", False, f"{text} {_LEAVE_LINKS}")
    if not packets.sent.any():
        return ValidityCheck(
            "traffic", False, "No packet was sent. Raise the traffic or `emulation.scale`."
        )
    if live and recorder.lab.shape.is_tcp:
        for flow, sent in zip(recorder.offer.flows, packets.sent.tolist(), strict=True):
            if flow.arrival and flow.arrival.start_s < duration_s - INTERVAL_S and not sent:
                text = f"TCP flow {flow.arrival.number} never began: its iperf3 sent nothing."
                return ValidityCheck(
                    "traffic", False, f"{text} `wattlab doctor` checks this machine."
                )
    return ValidityCheck(
        "traffic", True, f"All {format_count(packets.sent.sum())} packets were sent."
    )


def _events(recorder: Recorder, live: LiveEvidence | None) -> ValidityCheck:
    events = recorder.lab.events
    for written, event in zip(recorder.written_events, events, strict=False):
        if event != written:
            text = f"The {event} was ended by hand at {format_duration(event.until_s)}."
            return ValidityCheck(
                "events", False, f"{text} The result's `lab.yml` repeats the run so."
            )
    links_at: Counter[float] = Counter()
    for at_s, event, _ in recorder.lab.event_edges():
        links_at[at_s] += len(event.links) if isinstance(event, LinkFailure) else 0
    for event in events:
        if fault := _timing_fault(recorder, event, links_at):
            return fault
    if live and live.links_not_down:
        text = f"Link {live.links_not_down[0]} was up while an event had it fail."
        return ValidityCheck("events", False, f"{text} {_LEAVE_LINKS}")
    return ValidityCheck(
        "events", True, f"{len(events)} of {len(events)} events were played on time."
    )


def _timing_fault(
    recorder: Recorder, event: Event, links_at: Counter[float]
) -> ValidityCheck | None:
    played = []
    for planned_s, starts in event.edges(recorder.lab.duration_s):
        late_s = recorder.events.late_s(event, planned_s)
        what = f"The {event} was to {'start' if starts else 'end'} at {format_duration(planned_s)}"
        if late_s is None:
            return ValidityCheck("events", False, f"{what}, and did not.", is_cut_short=True)
        if late_s > MAX_EVENT_DELAY_S + _DELAY_PER_LINK_S * max(0, links_at[planned_s] - 1):
            text = f"{what}, and was {format_duration(late_s)} late."
            return ValidityCheck("events", False, f"{text} {_FREE_THE_MACHINE}")
        played.append((planned_s, planned_s + late_s))
    for (planned_from_s, from_s), (planned_to_s, to_s) in pairwise(played):
        planned_s = planned_to_s - planned_from_s
        if to_s - from_s < _MIN_LENGTH_SHARE * planned_s:
            text = (
                f"From {format_duration(planned_from_s)}, the {event} held its state for "
                f"{_part(max(0.0, to_s - from_s), planned_s)}. Make it longer, or free the machine."
            )
            return ValidityCheck("events", False, text)
    return None


def _samples(recorder: Recorder, live: LiveEvidence | None) -> ValidityCheck:
    if live and live.sample_delay_s > MAX_SAMPLE_DELAY_S:
        text = f"Samples are missing: one was {format_duration(live.sample_delay_s)} late."
        return ValidityCheck(
            "samples", False, f"{text} Do not suspend the command, and free the machine."
        )
    if recorder.measured_s < recorder.lab.duration_s - _ROUNDING_S:
        text = f"The network was sampled for {_part(recorder.measured_s, recorder.lab.duration_s)}."
        return ValidityCheck("samples", False, text, is_cut_short=True)
    return ValidityCheck(
        "samples", True, f"All {format_count(recorder.samples)} samples were taken."
    )


def _processes(live: LiveEvidence) -> ValidityCheck:
    if live.daemons is None:
        text = "The daemons were not seen alive at the run's end."
        return ValidityCheck("processes", False, text, is_cut_short=True)
    return ValidityCheck("processes", True, f"All {live.daemons} daemons were alive to the end.")


def _part(part_s: float, whole_s: float) -> str:
    return f"only {format_duration(part_s)} of {format_duration(whole_s)}"
