"""The page that a running lab serves, and the state that the page polls."""

import json
import math
import threading
import time
from collections.abc import Callable
from functools import cached_property
from itertools import compress

import numpy as np

from orchestrator.control.decision_log import LinkState
from orchestrator.model.demand import total_bps
from orchestrator.model.events import ControllerFailure, Event, LinkFailure
from orchestrator.model.network import Network
from orchestrator.report.clock import format_elapsed
from orchestrator.report.event_list import event_rows
from orchestrator.report.headline_tiles import HeadlineTile, current_tiles, delay_tile, loss_tile
from orchestrator.report.map_frames import MapFrame, map_frame
from orchestrator.report.map_routes import route_log, routing_json
from orchestrator.report.markup import render, render_page
from orchestrator.report.network_map import MAP_SCRIPTS, NetworkMap
from orchestrator.report.stored_result import EventSpan, LabDescription
from orchestrator.report.time_charts import TimeRange, loss_chart, power_chart
from orchestrator.results.flow_stats import DELAY_BINS, Counts, delay_quantile_s
from orchestrator.results.history import HEADLINE_WINDOW_S, RECENT_WINDOW_S, PacketRow, RunHistory
from orchestrator.results.recorder import LatestSample

_SCRIPTS = ("format.js", "charts.js", *MAP_SCRIPTS, "console.js", "live.js")
_FINAL_POLL_TIMEOUT_S = 1.5
_MIN_CHART_RANGE_S = 60.0
_CHART_HEIGHT = 104
_MAX_EVENT_ROWS = 100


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
        self._peak_bps = total_bps(history.lab.schedule.peak) or 1.0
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
            "/routes": ("application/json", self._routes_json),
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
        network_map = NetworkMap(network, is_wide=True)
        clock = self._description.clock
        return render_page(
            "live",
            _SCRIPTS,
            data={
                "map": network_map.to_json(),
                "routing": routing_json(self._description),
                "clock": clock and clock.to_json(),
            },
            description=self._description,
            is_open_ended=self._is_open_ended,
            has_controls=self._controls is not None,
            has_load=not self._history.lab.shape.arrivals,
            has_controller=self._history.lab.has_controller,
            graphics={"map": network_map.svg(idle_frame), "legend": network_map.legend_html()},
        )

    def _routes_json(self, query: dict[str, str]) -> str:
        """Return the controller's latest routes between the nodes `from` and `to` of the query."""
        history = self._history
        with history.lock:
            entries = [*history.recent_plans, *history.recent_flows.values()]
        pair = query.get("from", ""), query.get("to", "")
        return json.dumps(route_log(self._description, entries, only=pair))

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
            delays = list(history.recent_delays)
            log_entries = list(history.recent_log_entries)
        tiles = current_tiles(history, latest)
        clock = self._description.clock
        if self._is_open_ended:
            status = format_elapsed(round(now_s))
            progress: float = 0
            end_s = max(now_s, _MIN_CHART_RANGE_S)
            if history.sends_traffic:
                tiles[1:3] = _recent_loss_tile(packets), _recent_delay_tile(delays)
        else:
            status = f"{now_s:.0f} of {lab.duration_s:g} s"
            progress = now_s / lab.duration_s
            end_s = max(now_s, min(lab.duration_s, RECENT_WINDOW_S))
        events = [
            EventSpan(event.at_s, min(event.until_s, now_s), str(event))
            for event in lab.events
            if event.at_s < now_s
        ]
        time_range = TimeRange(
            max(0.0, end_s - RECENT_WINDOW_S), end_s, events, clock, _CHART_HEIGHT
        )
        charts = [
            power_chart(time_range, power, now_s, lab.strategy),
            loss_chart(time_range, packets),
        ]
        active = [event for event in lab.events if event.at_s <= now_s < event.until_s]
        newest_first = event_rows(lab.network, log_entries)[::-1][:_MAX_EVENT_ROWS]
        return {
            "status": f"{clock.format(now_s)} · {status}" if clock else status,
            "time_s": now_s,
            "load": total_bps(lab.schedule.at(now_s)) / self._peak_bps,
            "events": [_event_json(lab.network, event) for event in active],
            "progress": progress,
            "frame": _frame(lab.network, latest, active),
            "parts": {
                "tiles": render("tiles", tiles=tiles),
                "charts": "".join(chart.html() for chart in charts),
                "log": render("log", event_rows=newest_first, description=self._description),
            },
        }


def _frame(network: Network, latest: LatestSample, events: list[Event]) -> MapFrame:
    """Build the map's frame. A link that was cut in its sleep is failed, though it saves power."""
    sample = latest.sample
    failures = [e for e in events if isinstance(e, LinkFailure) and e.is_active(sample.end_s)]
    cut = {link for failure in failures for link in failure.links if link in sample.asleep}
    return map_frame(
        network,
        sample.loads_bps,
        sample.arcs_asleep,
        latest.link_states | dict.fromkeys(cut, LinkState.FAILED),
        set(compress(network.arcs, sample.queue_drops)),
        {failure.node for failure in failures if failure.node},
    )


def _recent_loss_tile(rows: list[PacketRow]) -> HeadlineTile:
    """Return the loss of the last seconds, which a total over days would hide."""
    recent = [row for row in rows if row.time_s > rows[-1].time_s - HEADLINE_WINDOW_S]
    sent, lost = sum(row.sent for row in recent), sum(row.lost for row in recent)
    return loss_tile(sent, lost, f"Packets lost in {HEADLINE_WINDOW_S} s")


def _recent_delay_tile(histograms: list[Counts]) -> HeadlineTile:
    histogram = sum(histograms, np.zeros(DELAY_BINS, np.int64))
    return delay_tile(delay_quantile_s(histogram, 0.5), delay_quantile_s(histogram, 0.99))


def _event_json(network: Network, event: Event) -> dict[str, object]:
    """Describe an event in progress. A failure has the `entry` with which the console ends it."""
    if isinstance(event, ControllerFailure):
        return {"name": str(event), "entry": {"fail_controller": True}}
    if not isinstance(event, LinkFailure):
        return {"name": str(event)}
    if event.node:
        return {"name": str(event), "entry": {"fail_node": event.node}}
    link = event.links[0]
    parallel = network.links_between(link.a, link.b)
    member = {"member": parallel.index(link) + 1} if len(event.links) < len(parallel) else {}
    return {
        "name": str(event),
        "entry": {"fail_link": [link.a, link.b], **member},
        "links": [link.index for link in event.links],
    }
