"""Checks that a run took place as its lab file describes. A run that fails a check is invalid."""

from collections import Counter
from dataclasses import dataclass, field
from itertools import pairwise
from typing import NamedTuple

from orchestrator.model.events import Event, LinkFailure
from orchestrator.results.flow_stats import INTERVAL_S
from orchestrator.results.recorder import Recorder
from orchestrator.units import format_count, format_duration

OVERLOAD_HINT = "Stop other work on this machine, or lower `emulation.scale`."
_TAMPERING_HINT = "Do not change the lab's interfaces or their qdiscs during a run."

_MAX_UNSAMPLED_S = 60.0
"""Events can be played after the last sample, but not this long after it."""
_MAX_EVENT_DELAY_S = 0.25
_EXTRA_DELAY_PER_LINK_S = 0.025
"""Allowed for each further link that changes at the same time: the kernel takes them in turn."""
_MAX_SAMPLE_DELAY_S = INTERVAL_S
_MIN_PHASE_SHARE = 0.5
"""A failure, a spike or a phase of a flap must last for this share of its scheduled length."""
_TOLERANCE_S = 1e-6


@dataclass
class LiveEvidence:
    """The observations that only a live run is checked against.

    The defaults fail the checks, so a run that ends before it has filled them in is invalid.
    """

    played_s: float = 0.0
    """Up to what time the tester says that it has sent the traffic."""
    stalled_s: float = 0.0
    """The longest stall of the tester while it ran TCP flows."""
    sample_delay_s: float = 0.0
    """The most by which a sample was late."""
    links_not_down: list[str] = field(default_factory=list)
    """Links that the kernel showed as working during their scheduled failure."""
    links_not_shaped: list[str] = field(default_factory=list)
    """Links that carried far more than their capacity."""
    daemons: int | None = None
    """How many daemons were alive throughout, and answered after the run's end."""


class ValidityCheck(NamedTuple):
    """The outcome of one validity check."""

    name: str
    met: bool
    detail: str
    ended_early: bool = False
    """Whether the check failed only because the run ended early, which has a cause of its own."""


class _Problem(NamedTuple):
    """Why a check failed."""

    detail: str
    ended_early: bool = False


def validity_checks(recorder: Recorder, live: LiveEvidence | None) -> list[ValidityCheck]:
    """Run the validity checks. `live` is None for a simulation, which has no processes to check."""
    packet_count = format_count(recorder.packets.sent.sum())
    event_count = len(recorder.lab.events)
    checks = [
        _outcome(
            "traffic", _traffic_problem(recorder, live), f"All {packet_count} packets were sent."
        ),
        _outcome(
            "events",
            _event_problem(recorder, live),
            f"{event_count} of {event_count} events were played on time.",
        ),
        _outcome(
            "samples",
            _sample_problem(recorder, live),
            f"All {format_count(recorder.sample_count)} samples were taken.",
        ),
    ]
    if live:
        success = f"All {live.daemons} daemons were alive to the end."
        checks.append(_outcome("processes", _process_problem(live), success))
    return checks


def _outcome(name: str, problem: _Problem | None, success: str) -> ValidityCheck:
    if problem is None:
        return ValidityCheck(name, met=True, detail=success)
    return ValidityCheck(name, met=False, detail=problem.detail, ended_early=problem.ended_early)


def _traffic_problem(recorder: Recorder, live: LiveEvidence | None) -> _Problem | None:
    packets = recorder.packets
    duration_s = recorder.lab.duration_s
    played_s = min(packets.end_s, live.played_s) if live else packets.end_s
    if played_s < duration_s - _TOLERANCE_S:
        if not played_s and packets.end_s >= duration_s:
            text = "The tester did not say that it had sent all the traffic."
        else:
            covered = _format_shortfall(played_s or packets.end_s, duration_s)
            text = f"Traffic was sent and counted for {covered}."
        return _Problem(text, ended_early=True)
    if packets.missed:
        missed = format_count(packets.missed)
        return _Problem(f"The tester could not send {missed} packets in time. {OVERLOAD_HINT}")
    if live and live.stalled_s:
        stall = format_duration(live.stalled_s)
        return _Problem(f"The tester was held up for {stall}. {OVERLOAD_HINT}")
    if live and live.links_not_shaped:
        link = live.links_not_shaped[0]
        return _Problem(f"Link {link} carried more than its capacity. {_TAMPERING_HINT}")
    if not packets.sent.any():
        return _Problem("No packet was sent. Raise the traffic or `emulation.scale`.")
    if live and recorder.lab.shape.is_tcp:
        for flow, sent in zip(recorder.offered_load.flows, packets.sent.tolist(), strict=True):
            if flow.arrival and flow.arrival.start_s < duration_s - INTERVAL_S and not sent:
                return _Problem(
                    f"TCP flow {flow.arrival.number} never began: its iperf3 sent nothing. "
                    "Run `wattlab doctor` to check this machine."
                )
    return None


def _event_problem(recorder: Recorder, live: LiveEvidence | None) -> _Problem | None:
    events = recorder.lab.events
    for original, event in zip(recorder.lab_file_events, events, strict=False):
        if event != original:
            return _Problem(
                f"The {event} was ended by hand at {format_duration(event.until_s)}. "
                "To repeat the run with this change, run the `lab.yml` in the result folder."
            )
    links_changing_at: Counter[float] = Counter()
    for at_s, event, _ in recorder.lab.iter_event_edges():
        if at_s > recorder.measured_s + _MAX_UNSAMPLED_S:
            break  # The run ended early, and a flapping link may have millions of edges left.
        if isinstance(event, LinkFailure):
            links_changing_at[at_s] += len(event.links)
    for event in events:
        if problem := _timing_problem(recorder, event, links_changing_at):
            return problem
    if live and live.links_not_down:
        link = live.links_not_down[0]
        return _Problem(f"Link {link} was up during its scheduled failure. {_TAMPERING_HINT}")
    return None


def _timing_problem(
    recorder: Recorder, event: Event, links_changing_at: Counter[float]
) -> _Problem | None:
    """Check that each start and end of an event was on time, and each phase long enough."""
    edge_times = []
    for planned_s, starts in event.transitions(recorder.lab.duration_s):
        late_s = recorder.events.late_s(event, planned_s)
        verb = "start" if starts else "end"
        scheduled = f"The {event} was to {verb} at {format_duration(planned_s)}"
        if late_s is None:
            return _Problem(f"{scheduled}, and did not.", ended_early=True)
        further_links = max(0, links_changing_at[planned_s] - 1)
        if late_s > _MAX_EVENT_DELAY_S + _EXTRA_DELAY_PER_LINK_S * further_links:
            return _Problem(f"{scheduled}, and was {format_duration(late_s)} late. {OVERLOAD_HINT}")
        edge_times.append((planned_s, planned_s + late_s))
    for (planned_from_s, actual_from_s), (planned_to_s, actual_to_s) in pairwise(edge_times):
        planned_length_s = planned_to_s - planned_from_s
        actual_length_s = actual_to_s - actual_from_s
        if actual_length_s < _MIN_PHASE_SHARE * planned_length_s:
            lasted = _format_shortfall(max(0.0, actual_length_s), planned_length_s)
            return _Problem(
                f"The phase of the {event} that began at {format_duration(planned_from_s)} lasted "
                f"{lasted}. Make it longer, or stop other work on this machine."
            )
    return None


def _sample_problem(recorder: Recorder, live: LiveEvidence | None) -> _Problem | None:
    if live and live.sample_delay_s > _MAX_SAMPLE_DELAY_S:
        return _Problem(
            f"Samples are missing: one was {format_duration(live.sample_delay_s)} late. "
            "Do not suspend the command, and stop other work on this machine."
        )
    if recorder.measured_s < recorder.lab.duration_s - _TOLERANCE_S:
        covered = _format_shortfall(recorder.measured_s, recorder.lab.duration_s)
        return _Problem(f"The network was sampled for {covered}.", ended_early=True)
    return None


def _process_problem(live: LiveEvidence) -> _Problem | None:
    if live.daemons is None:
        return _Problem("The daemons were not seen alive at the run's end.", ended_early=True)
    return None


def _format_shortfall(actual_s: float, expected_s: float) -> str:
    return f"only {format_duration(actual_s)} of {format_duration(expected_s)}"
