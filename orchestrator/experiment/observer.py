"""Defines the callbacks through which an experiment reports its progress, and prints them."""

from collections.abc import Callable
from typing import TYPE_CHECKING

from orchestrator.control.decision_log import link_names
from orchestrator.control.event_log import LogEntry
from orchestrator.model.demand import total_bps
from orchestrator.model.network import Network
from orchestrator.power import saving
from orchestrator.units import format_count, format_share

if TYPE_CHECKING:
    from orchestrator.results.recorder import LatestSample, Recorder

LINK_STATE_SYMBOLS = {"awake": "|", "asleep": ".", "failed": "x", "one-way": ":"}
"""The character that stands for a link in each state."""
_MAX_LINK_SYMBOLS = 40
_MAX_LINKS_NAMED = 3
# While no link changes, a status line is printed this often, and at most this many times in a run.
_LINE_INTERVAL_S = 10.0
_MAX_PERIODIC_LINES = 30
_HIDDEN_LOG_KINDS = ("link", "plan", "settled", "adjacency", "allocation", "members", "powering")


class Observer:
    """Receives an experiment's progress. Each method does nothing unless it is overridden."""

    def on_stage(self, text: str) -> None:
        """Called when a step of the set-up or the clean-up begins."""

    def on_remote_line(self, text: str, style: str | None) -> None:
        """Called with each line of progress from a run on another host."""

    def on_serving(self, origin: str) -> None:
        """Called once the run's HTTP server listens, with a URL such as `http://127.0.0.1:9464`."""

    def on_log_entry(self, entry: LogEntry) -> None:
        """Called when an entry is added to the event log."""

    def on_sample(self, recorder: "Recorder") -> None:
        """Called when `recorder.latest` holds a new sample."""


class ProgressPrinter(Observer):
    """Prints a status line whenever a link changes state, and periodically in between.

    `print_line` takes a line's text and its style.
    """

    def __init__(self, print_line: Callable[[str, str | None], None]) -> None:
        self._print_line = print_line
        self._shown_states: dict[str, str] = {}
        """Each link's state as it was last shown."""
        self._printed_s = 0.0

    def on_stage(self, text: str) -> None:
        self._print_line(text, None)

    def on_remote_line(self, text: str, style: str | None) -> None:
        self._print_line(text, style)

    def on_serving(self, origin: str) -> None:
        self.on_stage(f"Metrics are at {origin}/metrics")
        self.on_stage(f"Watch it live at {origin}/")
        # One printer may show several runs, and each starts a new table.
        self._shown_states = {}

    def on_log_entry(self, entry: LogEntry) -> None:
        if entry.kind not in _HIDDEN_LOG_KINDS:
            self._print_line(f"{entry.time_s:6.1f} s  {entry.text}", "yellow")

    def on_sample(self, recorder: "Recorder") -> None:
        lab = recorder.lab
        latest = recorder.latest
        assert latest
        now_s = latest.sample.end_s
        states = link_states(lab.network, latest)
        interval_s = max(_LINE_INTERVAL_S, lab.duration_s / _MAX_PERIODIC_LINES)
        if states == self._shown_states and now_s < self._printed_s + interval_s:
            return
        symbols = "".join(LINK_STATE_SYMBOLS[state] for state in states.values())
        if len(symbols) > _MAX_LINK_SYMBOLS:
            symbols = f"{len(latest.sample.asleep):3} asleep"
        if not self._shown_states:
            header = f"{'time':>8}  traffic  {'links':{len(symbols)}}   saved  lost"
            self._print_line(header, "bold")
        offered_bps = total_bps(recorder.offered_load.at(latest.sample.start_s).demands)
        share_of_peak = offered_bps / total_bps(lab.schedule.peak)
        # Adding 0 turns -0.0 into 0.0.
        saved = format_share(round(saving(latest.watts, latest.baseline_watts), 3) + 0)
        lost = format_count(recorder.packets.sent.sum() - recorder.packets.received.sum())
        changes = self._describe_changes(lab.network, states)
        row = f"{now_s:6.1f} s  {share_of_peak:7.0%}  {symbols:5}  {saved:>6}  {lost:>4}  {changes}"
        self.on_stage(row.rstrip())
        self._shown_states = states
        self._printed_s = now_s

    def _describe_changes(self, network: Network, states: dict[str, str]) -> str:
        """Describe the links whose state differs from the one last shown."""
        parts = []
        for state in LINK_STATE_SYMBOLS:
            links = {
                link
                for link, new_state in states.items()
                if new_state == state and self._shown_states.get(link, "awake") != state
            }
            if len(links) > _MAX_LINKS_NAMED:
                parts.append(f"{len(links)} links {state}")
            elif links:
                parts.append(f"{', '.join(link_names(network, links))} {state}")
        return "; ".join(parts)


def link_states(network: Network, latest: "LatestSample") -> dict[str, str]:
    """Return each link's state by its id. A link with only one arc asleep is `one-way`."""
    states = {link.id: latest.state_of(link) for link in network.links}
    one_way = (arc.link.id for arc in latest.sample.arcs_asleep if states[arc.link.id] == "awake")
    return states | dict.fromkeys(one_way, "one-way")
