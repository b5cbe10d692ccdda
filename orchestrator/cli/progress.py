"""A run on a terminal: events scroll by above a panel of the current figures."""

import time

from rich.console import Console, Group, RenderableType
from rich.live import Live
from rich.progress_bar import ProgressBar
from rich.table import Table
from rich.text import Text

from orchestrator.cli.terminal import tell
from orchestrator.experiment.observer import MARKS, ProgressPrinter, link_states
from orchestrator.report.headline_tiles import current_tiles
from orchestrator.results.recorder import LatestSample, Recorder

_REDRAW_S = 0.1
_MOST_MARKS = 400
_STYLES = {"awake": "cyan", "asleep": "bright_black", "failed": "bold red", "one-way": "blue"}


class ProgressPanel(ProgressPrinter):
    def __init__(self, console: Console) -> None:
        super().__init__(tell)
        self._console = console
        self._live: Live | None = None
        self._drawn_s = 0.0

    def stage(self, text: str) -> None:
        self.close()
        super().stage(text)

    def sampled(self, recorder: Recorder) -> None:
        moment = recorder.latest
        assert moment
        states = link_states(recorder.lab.network, moment)
        if changes := self._changes(states):
            tell(f"{moment.sample.end_s:6.1f} s  {changes}")
        self._states = states
        # A simulation samples far faster than anyone reads.
        if time.monotonic() > self._drawn_s + _REDRAW_S:
            self._drawn_s = time.monotonic()
            self._show(self._panel(recorder, moment))

    def close(self) -> None:
        live, self._live, self._states = self._live, None, {}
        try:
            if live:
                live.stop()
        except OSError:
            self._console.quiet = True

    def _show(self, panel: RenderableType) -> None:
        try:
            if self._live is None:
                self._live = Live(
                    console=self._console,
                    auto_refresh=False,
                    transient=True,
                    redirect_stdout=False,
                    redirect_stderr=False,
                )
                self._live.start()
            self._live.update(panel, refresh=True)
        except OSError:
            # The terminal has hung up. The lab must still be removed.
            self._console.quiet = True

    def _panel(self, recorder: Recorder, moment: LatestSample) -> RenderableType:
        now_s, length_s = moment.sample.end_s, recorder.lab.duration_s
        table = Table.grid(padding=(0, 2))
        table.add_column(no_wrap=True)
        table.add_column(overflow="fold", no_wrap=False)
        table.add_row(f"{now_s:.0f} of {length_s:g} s", ProgressBar(length_s, now_s, width=40))
        for tile in current_tiles(recorder, moment):
            table.add_row(tile.title, Text.assemble((f"{tile.value:9}", "bold"), " ", tile.detail))
        if len(self._states) <= _MOST_MARKS:
            marks = ((MARKS[state], _STYLES[state]) for state in self._states.values())
            table.add_row("Links", Text.assemble(*marks))
        return Group("", table)
