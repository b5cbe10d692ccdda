"""The page that a running lab serves, and the state that the page polls twice a second."""

import json
import math
import threading
import time
from collections.abc import Callable
from functools import cached_property

from orchestrator.report.headline_tiles import current_tiles
from orchestrator.report.map_frames import map_frame
from orchestrator.report.markup import render, render_page
from orchestrator.report.network_map import NetworkMap
from orchestrator.report.stored_result import LabDescription
from orchestrator.report.time_charts import EventSpan, TimeRange, loss_chart, power_chart
from orchestrator.results.history import RECENT_WINDOW_S, RunHistory
from orchestrator.results.recorder import LatestSample

_FINAL_POLL_TIMEOUT_S = 1.5
_MIN_CHART_RANGE_S = 60.0


class LivePage:
    """The live page of one lab.

    Its content is rendered only on request, and at most once per sample for any number of viewers.
    """

    def __init__(
        self,
        history: RunHistory,
        runtime: str,
        *,
        open_ended: bool = False,
        controls: Callable[[], dict[str, object]] | None = None,
    ) -> None:
        """Set `open_ended` for a lab from `wattlab up`, which has no duration.

        In a lab that plays, `controls` returns its `load` and whether its `strategy` is on.
        """
        self._history = history
        self._controls = controls
        self._is_open_ended = open_ended
        self._description = LabDescription.from_lab(history.lab, runtime)
        self._render_lock = threading.Lock()
        self._rendered_sample: LatestSample | None = None
        self._rendered_state: dict[str, object] = {}
        self._last_poll_s = -math.inf
        self._is_over = False
        self._end_was_sent = threading.Event()

    @property
    def pages(self) -> dict[str, tuple[str, Callable[[dict[str, str]], str]]]:
        """For each URL path, the media type and the function that renders it for a query."""
        return {
            "/": ("text/html", lambda _: self._html),
            "/state": ("application/json", lambda _: self._state_json()),
        }

    def finish(self) -> None:
        """Mark the run as over. If a browser is polling, wait briefly until it has been told."""
        self._is_over = True
        if time.monotonic() < self._last_poll_s + _FINAL_POLL_TIMEOUT_S:
            self._end_was_sent.wait(_FINAL_POLL_TIMEOUT_S)

    @cached_property
    def _html(self) -> str:
        network = self._description.network
        idle_frame = map_frame(network, [0.0] * len(network.arcs), ())
        map_svg = NetworkMap(network).svg(idle_frame)
        return render_page(
            "live", ("map.js", "live.js"), description=self._description, map=map_svg
        )

    def _state_json(self) -> str:
        self._last_poll_s = time.monotonic()
        is_over = self._is_over
        with self._render_lock:
            latest = self._history.latest
            if latest and (is_over or latest is not self._rendered_sample):
                self._rendered_state = self._render_state(latest)
                self._rendered_sample = latest
        if is_over:
            # The delay lets this response leave before the server closes.
            threading.Timer(0.1, self._end_was_sent.set).start()
        state = {"status": "starting"} | self._rendered_state | {"over": is_over}
        return json.dumps(state | {"controls": self._controls() if self._controls else None})

    def _render_state(self, latest: LatestSample) -> dict[str, object]:
        history = self._history
        lab = history.lab
        sample = latest.sample
        now_s = sample.end_s
        with history.lock:
            power = list(history.recent_power)
            packets = list(history.recent_packets)
            newest_first = sorted(history.recent_log_entries, key=lambda entry: entry.time_s)[::-1]
        if self._is_open_ended:
            status = f"{now_s:.0f} s"
            progress: float = 0
            end_s = max(now_s, _MIN_CHART_RANGE_S)
        else:
            status = f"{now_s:.0f} of {lab.duration_s:g} s"
            progress = now_s / lab.duration_s
            end_s = max(now_s, min(lab.duration_s, RECENT_WINDOW_S))
        events = [
            EventSpan(event.at_s, min(event.until_s, now_s), str(event))
            for event in lab.events
            if event.at_s < now_s
        ]
        time_range = TimeRange(max(0.0, end_s - RECENT_WINDOW_S), end_s, events)
        charts = [
            power_chart(time_range, power, now_s, lab.strategy),
            loss_chart(time_range, packets),
        ]
        return {
            "status": status,
            "progress": progress,
            "frame": map_frame(lab.network, sample.loads_bps, sample.arcs_asleep, sample.failed),
            "parts": {
                "tiles": render("tiles", tiles=current_tiles(history, latest)),
                "charts": "".join(chart.html() for chart in charts),
                "log": render("log", log_entries=newest_first),
            },
        }
