"""How an experiment tells of its progress.

MERGED: Shows a run as it happens.
"""

from collections.abc import Callable
from typing import TYPE_CHECKING

from orchestrator.control.event_log import LogEntry
from orchestrator.model.demand import total_bps
from orchestrator.model.network import Network
from orchestrator.power import saving
from orchestrator.units import format_count, format_share

if TYPE_CHECKING:
    from orchestrator.results.recorder import LatestSample, Recorder

_LINE_EVERY_S = 10.0
_MOST_MARKS = 40
MARKS = {"awake": "|", "asleep": ".", "failed": "x", "one-way": ":"}
_QUIET_NOTES = ("link", "plan", "settled", "adjacency", "allocation")


class Observer:
    """Does nothing. Override what you want to hear of."""

    def stage(self, text: str) -> None:
        """A step of setting up or cleaning up begins."""

    def line(self, text: str, style: str | None) -> None:
        """A line of progress from a run on another host."""

    def serving(self, origin: str) -> None:
        """The run's own server listens here, as in `http://127.0.0.1:9464`."""

    def noted(self, note: LogEntry) -> None:
        """An entry went into the event log."""

    def sampled(self, recorder: "Recorder") -> None:
        """The recorder has a new latest moment."""


def link_states(network: Network, moment: "LatestSample") -> dict[str, str]:
    states = {link.id: moment.state_of(link) for link in network.links}
    alone = (arc.link.id for arc in moment.sample.arcs_asleep if states[arc.link.id] == "awake")
    return states | dict.fromkeys(alone, "one-way")


class ProgressPrinter(Observer):
    """Prints a line whenever a link changes its state, and one now and then between."""

    def __init__(self, tell: Callable[[str, str | None], None]) -> None:
        """`tell` takes a line and its style."""
        self._tell = tell
        self._states: dict[str, str] = {}
        self._shown_s = 0.0

    def stage(self, text: str) -> None:
        self._tell(text, None)

    def line(self, text: str, style: str | None) -> None:
        self._tell(text, style)

    def serving(self, origin: str) -> None:
        self.stage(f"Metrics are at {origin}/metrics")
        self.stage(f"Watch it live at {origin}/")
        # What follows may be another run.
        self._states = {}

    def noted(self, note: LogEntry) -> None:
        if note.kind not in _QUIET_NOTES:
            self._tell(f"{note.time_s:6.1f} s  {note.text}", "yellow")

    def sampled(self, recorder: "Recorder") -> None:
        moment, lab = recorder.latest, recorder.lab
        assert moment
        now_s = moment.sample.end_s
        states = link_states(lab.network, moment)
        if states == self._states and now_s < self._shown_s + max(
            _LINE_EVERY_S, lab.duration_s / 30
        ):
            return
        marks = "".join(MARKS[state] for state in states.values())
        if len(marks) > _MOST_MARKS:
            marks = f"{len(moment.sample.asleep):3} asleep"
        if not self._states:
            self._tell(f"{'time':>8}  traffic  {'links':{len(marks)}}   saved  lost", "bold")
        offered_bps = total_bps(recorder.offer.at(moment.sample.start_s).demands)
        saved = saving(moment.watts, moment.baseline_watts)
        lost = format_count(recorder.packets.sent.sum() - recorder.packets.received.sum())
        self.stage(
            f"{now_s:6.1f} s  {offered_bps / total_bps(lab.schedule.peak):7.0%}  {marks:5}  "
            f"{format_share(round(saved, 3) + 0):>6}  {lost:>4}  {self._changes(states)}".rstrip()
        )
        self._states, self._shown_s = states, now_s

    def _changes(self, states: dict[str, str]) -> str:
        parts = []
        for state in MARKS:
            links = [k for k, now in states.items() if now == state != self._states.get(k, "awake")]
            if links:
                named = ", ".join(links) if len(links) <= 3 else f"{len(links)} links"
                parts.append(f"{named} {state}")
        return "; ".join(parts)
