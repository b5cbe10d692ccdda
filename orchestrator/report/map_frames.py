"""The frames of the network map. A frame is the state of every arc and node at one time."""

import bisect
import math
from collections.abc import Collection, Mapping, Sequence
from itertools import compress, islice
from typing import Any, NotRequired, TypedDict

import numpy as np

from orchestrator.control.decision_log import LinkState, link_name
from orchestrator.model.network import Arc, Link, Network
from orchestrator.power import nodes_off
from orchestrator.report.stored_result import EVENT_LOG_KINDS, EventSpan, LinkSample, StoredResult

ASLEEP = -1
FAILED = -2
LOAD_THRESHOLDS = (0.05, 25, 50, 75, 90)
"""The utilisations, in percent, at which an arc takes the next colour."""
STYLES = (
    *(f"load{level}" for level in range(len(LOAD_THRESHOLDS) + 1)),
    "overloaded",
    "draining",
    "waking",
    "asleep",
    "failed",
)
"""The classes in `map.css`. A frame gives a style as its index here, in one hexadecimal digit."""
_OVERLOADED, _DRAINING, _WAKING, _ASLEEP, _FAILED = range(len(STYLES) - 5, len(STYLES))
_MIN_FRAMES = 20
_MAX_FRAMES = 600
_MAX_ARC_STATES = 120_000
"""The limit on frames times arcs, which keeps the report of a large network small."""


class MapFrame(TypedDict):
    """The state of the network at one time, as `map.js` reads it."""

    arcs: list[float]
    """Each physical arc's utilisation in percent, or `ASLEEP` or `FAILED`."""
    lines: str
    """The style of each logical arc, so of a LAG as a whole."""
    marks: str
    """The style of each physical link."""
    off: NotRequired[list[int]]
    """The indices of the switches that are off: they have no hosts, and all their links sleep."""
    down: NotRequired[list[int]]
    """The indices of the nodes that have failed."""


def map_frame(
    network: Network,
    loads_bps: Sequence[float],
    asleep: Collection[Arc],
    states: Mapping[Link, LinkState] | None = None,
    overflowing: Collection[Arc] = (),
    failed_nodes: Collection[str] = (),
) -> MapFrame:
    """Build a frame. An arc that is both asleep and failed is shown as failed.

    `overflowing` are the arcs whose queue dropped packets. They are overloaded, as is a full arc.
    """
    states = states or {}
    percents: list[float] = []
    styles = []
    for arc in network.arcs:
        state = states.get(arc.link)
        percent = max(0.0, 100 * loads_bps[arc.index] / arc.capacity_bps)
        if state == LinkState.FAILED:
            percent, style = FAILED, _FAILED
        elif arc in asleep:
            percent, style = ASLEEP, _ASLEEP
        elif state == LinkState.DRAINING:
            style = _DRAINING
        elif state == LinkState.WAKING:
            style = _WAKING
        elif percent >= 100 or arc in overflowing:
            style = _OVERLOADED
        else:
            style = bisect.bisect(LOAD_THRESHOLDS, percent)
        percents.append(_shortened(percent))
        styles.append(style)

    lines = styles
    if network.lags:
        lines = [
            _lag_style(network.member_arcs(arc), styles, loads_bps) for arc in network.logical.arcs
        ]
    # A link takes the style of its busier arc, and sleeps only if both arcs do.
    pairs = zip(styles[::2], styles[1::2], strict=True)
    marks = [min(pair) if _ASLEEP in pair else max(pair) for pair in pairs]
    frame: MapFrame = {"arcs": percents, "lines": _digits(lines), "marks": _digits(marks)}
    if off := nodes_off(network, asleep):
        frame["off"] = [index for index, name in enumerate(network.names) if name in off]
    if failed_nodes:
        frame["down"] = [index for index, name in enumerate(network.names) if name in failed_nodes]
    return frame


def style_names(digits: str) -> list[str]:
    """Return the styles that a frame's `lines` or `marks` stand for."""
    return [STYLES[int(digit, 16)] for digit in digits]


def _lag_style(members: Sequence[Arc], styles: list[int], loads_bps: Sequence[float]) -> int:
    """Return the style of one direction of a LAG. Its utilisation is that of its awake members."""
    awake = [arc for arc in members if styles[arc.index] <= _OVERLOADED]
    if not awake:
        return min(styles[arc.index] for arc in members)
    if any(styles[arc.index] == _OVERLOADED for arc in awake):
        return _OVERLOADED
    load_bps = sum(loads_bps[arc.index] for arc in awake)
    return bisect.bisect(LOAD_THRESHOLDS, 100 * load_bps / sum(arc.capacity_bps for arc in awake))


def _digits(styles: Sequence[int]) -> str:
    return "".join(f"{style:x}" for style in styles)


def _shortened(percent: float) -> float:
    """Round to three digits, and to an integer where that makes the JSON shorter."""
    rounded = float(f"{round(percent, 4):.3g}")
    return int(rounded) if rounded.is_integer() else rounded


def _cuts(stored: StoredResult) -> list[tuple[EventSpan, Sequence[Link]]]:
    """Return each time that an event cut links. A sample shows only those that were awake."""
    network = stored.description.network
    subjects: dict[str, Sequence[Link]] = {link_name(network, k): [k] for k in network.links}
    subjects |= {f"link {lag.id}": members for lag, members in network.lags.items()}
    subjects |= {f"node {n}": [arc.link for arc in network.arcs_from(n)] for n in network.names}
    spans = []
    in_progress: dict[tuple[str, float], EventSpan] = {}
    for entry in stored.log_entries:
        if entry["kind"] in EVENT_LOG_KINDS:
            key = entry["event"], entry["due_s"]
            if entry["kind"] == "event_start":
                in_progress[key] = EventSpan(entry["time_s"], stored.end_s, entry["event"])
            elif span := in_progress.pop(key, None):
                spans.append(span._replace(end_s=entry["time_s"]))
    spans += in_progress.values()
    return [(span, subjects.get(span.name.partition(" of ")[2], ())) for span in spans]


class MapAnimation:
    """A stored run as a bounded number of frames, built in one pass over `links.csv`.

    A frame that covers several samples shows their mean load. It shows an arc as asleep if it slept
    in most of them, and as failed or overloaded if it was so in any. Otherwise a link has the
    state of the middle sample.
    """

    def __init__(self, stored: StoredResult) -> None:
        self._network = stored.description.network
        self._node_failures = [
            (name, event)
            for event in stored.event_spans
            for name in self._network.names
            if event.name.removeprefix("silent ") == f"failure of node {name}"
        ]
        self._cuts = _cuts(stored)
        arc_count = len(self._network.arcs)
        self.frames: list[MapFrame] = []
        self.figures: list[list[float]] = []
        """For each frame: its time, its watts, and the baseline's watts."""
        self.steady_samples = 0
        self.measured_bps = np.zeros(arc_count)
        """Each arc's mean load over the samples in steady state."""
        self.predicted_bps = np.zeros(arc_count)
        """Each arc's mean planned load over the same samples."""

        max_frames = max(_MIN_FRAMES, min(_MAX_FRAMES, _MAX_ARC_STATES // arc_count))
        samples_per_frame = max(1, math.ceil(len(stored.power) / max_frames))
        link_samples = stored.link_samples()
        lengths_s = stored.sample_lengths_s
        while samples := list(islice(link_samples, samples_per_frame)):
            first = samples_per_frame * len(self.frames)
            rows = stored.power[first : first + len(samples)]
            _, watts, baseline_watts = np.mean(rows, axis=0).tolist()
            self.figures.append([rows[0].time_s, round(watts, 3), round(baseline_watts, 3)])
            end_s = rows[-1].time_s + lengths_s[first + len(samples) - 1]
            self._add_frame(samples, rows[0].time_s, end_s)
        self.measured_bps /= self.steady_samples or 1
        self.predicted_bps /= self.steady_samples or 1

    @property
    def initial_frame_index(self) -> int:
        """The frame that the report opens on: of those with traffic, the one that saves most."""

        def rank(index: int) -> tuple[bool, float, float]:
            _, watts, baseline_watts = self.figures[index]
            state_codes = self.frames[index]["arcs"]
            has_no_traffic = max(state_codes) <= 0
            relative_power = round(watts / (baseline_watts or 1), 2)
            # The busier frame wins a tie.
            return has_no_traffic, relative_power, -sum(state_codes)

        return min(range(len(self.frames)), key=rank)

    def to_json(self) -> dict[str, Any]:
        return {"frames": self.frames, "figures": self.figures}

    def _add_frame(self, samples: list[LinkSample], start_s: float, end_s: float) -> None:
        """Merge samples into one frame, and add those in steady state to the sums of loads."""
        arcs = self._network.arcs
        is_asleep = np.mean([sample.asleep for sample in samples], axis=0) > 0.5
        is_failed = np.any([sample.failed for sample in samples], axis=0)
        loads_bps = np.mean([sample.loads_bps for sample in samples], axis=0).tolist()
        asleep = set(compress(arcs, is_asleep))
        states = dict(zip(self._network.links, samples[len(samples) // 2].link_states, strict=True))
        states |= {arc.link: LinkState.FAILED for arc in compress(arcs, is_failed)}
        cut = {link for span, links in self._cuts if span.covers(start_s, end_s) for link in links}
        states |= {arc.link: LinkState.FAILED for arc in asleep if arc.link in cut}
        overflowing = set(compress(arcs, np.any([sample.overflowed for sample in samples], axis=0)))
        failed_nodes = {name for name, event in self._node_failures if event.covers(start_s, end_s)}
        self.frames.append(
            map_frame(self._network, loads_bps, asleep, states, overflowing, failed_nodes)
        )
        for sample in samples:
            if sample.predicted_bps is not None:
                self.steady_samples += 1
                self.measured_bps += sample.loads_bps
                self.predicted_bps += sample.predicted_bps
