"""The panel that shows a run's progress on a terminal."""

import time

from rich.console import Console, Group, RenderableType
from rich.live import Live
from rich.progress_bar import ProgressBar
from rich.table import Table
from rich.text import Text

from orchestrator.cli.terminal import log
from orchestrator.experiment.observer import LINK_STATE_SYMBOLS, ProgressPrinter, link_states
from orchestrator.report.headline_tiles import current_tiles
from orchestrator.results.recorder import LatestSample, Recorder

_REDRAW_INTERVAL_S = 0.1
_MAX_LINKS_SHOWN = 400
_LINK_STATE_STYLES = {
    "awake": "cyan",
    "asleep": "bright_black",
    "failed": "bold red",
    "one-way": "blue",
}


class ProgressPanel(ProgressPrinter):
    """An observer that redraws a panel of the current figures, and prints events above it."""

    def __init__(self, console: Console) -> None:
        super().__init__(log)
        self._console = console
        self._live: Live | None = None
        self._last_drawn_s = 0.0

    def on_stage(self, text: str) -> None:
        self.close()
        super().on_stage(text)

    def on_sample(self, recorder: Recorder) -> None:
        latest = recorder.latest
        assert latest
        states = link_states(recorder.lab.network, latest)
        if changes := self._describe_changes(recorder.lab.network, states):
            log(f"{latest.sample.end_s:6.1f} s  {changes}")
        self._shown_states = states
        # A simulation samples far faster than anyone reads.
        if time.monotonic() > self._last_drawn_s + _REDRAW_INTERVAL_S:
            self._last_drawn_s = time.monotonic()
            self._show(self._build_panel(recorder, latest))

    def close(self) -> None:
        """Remove the panel from the terminal. The next sample draws a new one."""
        live = self._live
        self._live = None
        self._shown_states = {}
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

    def _build_panel(self, recorder: Recorder, latest: LatestSample) -> RenderableType:
        now_s = latest.sample.end_s
        duration_s = recorder.lab.duration_s
        table = Table.grid(padding=(0, 2))
        table.add_column(no_wrap=True)
        table.add_column(overflow="fold", no_wrap=False)
        table.add_row(f"{now_s:.0f} of {duration_s:g} s", ProgressBar(duration_s, now_s, width=40))
        for tile in current_tiles(recorder, latest):
            table.add_row(tile.title, Text.assemble((f"{tile.value:9}", "bold"), " ", tile.detail))
        if len(self._shown_states) <= _MAX_LINKS_SHOWN:
            marks = (
                (LINK_STATE_SYMBOLS[state], _LINK_STATE_STYLES[state])
                for state in self._shown_states.values()
            )
            table.add_row("Links", Text.assemble(*marks))
        return Group("", table)
