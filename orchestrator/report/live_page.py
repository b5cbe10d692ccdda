"""The page that a running lab serves, and the state that the page asks for twice a second."""

import json
import math
import threading
import time
from collections.abc import Callable
from functools import cached_property

from orchestrator.report.headline_tiles import current_tiles
from orchestrator.report.map_frames import frame_of
from orchestrator.report.markup import render, render_page
from orchestrator.report.network_map import NetworkMap
from orchestrator.report.stored_result import LabDescription
from orchestrator.report.time_charts import TimeRange, loss_chart, power_chart
from orchestrator.results.history import RECENT_S, RunHistory
from orchestrator.results.recorder import LatestSample

_FAREWELL_S = 1.5
_SHORTEST_PERIOD_S = 60.0


class LivePage:
    """Draws only when asked, and once for each sample however many are watching."""

    def __init__(self, chronicle: RunHistory, runtime: str, *, standing: bool = False) -> None:
        self._chronicle, self._is_standing = chronicle, standing
        self._setting = LabDescription.of(chronicle.lab, runtime)
        self._drawing = threading.Lock()
        self._drawn: tuple[LatestSample | None, dict[str, object]] = None, {}
        self._asked_s = -math.inf
        self._is_over, self._has_told = False, threading.Event()

    @property
    def pages(self) -> dict[str, tuple[str, Callable[[], str]]]:
        return {"/": ("text/html", lambda: self._html), "/state": ("application/json", self._state)}

    def finish(self) -> None:
        """Gives an open page a moment to hear that the run is over."""
        self._is_over = True
        if time.monotonic() < self._asked_s + _FAREWELL_S:
            self._has_told.wait(_FAREWELL_S)

    @cached_property
    def _html(self) -> str:
        network = self._setting.network
        drawing = NetworkMap(network).svg(frame_of(network, [0.0] * len(network.arcs), ()))
        return render_page("live", ("map.js", "live.js"), setting=self._setting, map=drawing)

    def _state(self) -> str:
        self._asked_s, is_over = time.monotonic(), self._is_over
        with self._drawing:
            moment = self._chronicle.latest
            if moment and (is_over or moment is not self._drawn[0]):
                self._drawn = moment, self._draw(moment)
        if is_over:
            # Later, so that this answer is on its way before the listener closes.
            threading.Timer(0.1, self._has_told.set).start()
        return json.dumps({"status": "starting"} | self._drawn[1] | {"over": is_over})

    def _draw(self, moment: LatestSample) -> dict[str, object]:
        chronicle, sample = self._chronicle, moment.sample
        lab, now_s = chronicle.lab, sample.end_s
        with chronicle.lock:
            power, packets = list(chronicle.recent_power), list(chronicle.recent_packets)
            notes = sorted(chronicle.recent_notes, key=lambda note: note.time_s)[::-1]
        end_s = max(
            now_s, _SHORTEST_PERIOD_S if self._is_standing else min(lab.duration_s, RECENT_S)
        )
        spans = [(e.at_s, min(e.until_s, now_s), str(e)) for e in lab.events if e.at_s < now_s]
        period = TimeRange(max(0.0, end_s - RECENT_S), end_s, spans)
        charts = power_chart(period, power, now_s, lab.strategy), loss_chart(period, packets)
        of = "" if self._is_standing else f" of {lab.duration_s:g}"
        return {
            "status": f"{now_s:.0f}{of} s",
            "progress": 0 if self._is_standing else now_s / lab.duration_s,
            "frame": frame_of(lab.network, sample.loads_bps, sample.arcs_asleep, sample.failed),
            "parts": {
                "tiles": render("tiles", tiles=current_tiles(chronicle, moment)),
                "charts": "".join(chart.html() for chart in charts),
                "log": render("log", notes=notes),
            },
        }
