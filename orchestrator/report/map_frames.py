"""The network at one time, in the few numbers that the map needs.

MERGED: A run as a bounded number of frames, made in one pass over `links.csv`.
"""

import math
from collections.abc import Collection, Sequence
from itertools import compress, islice
from typing import Any, TypedDict

import numpy as np

from orchestrator.model.network import Arc, Link, Network
from orchestrator.power import nodes_off
from orchestrator.report.stored_result import LinkSample, StoredResult

ASLEEP, FAILED = -1, -2
LOAD_STEPS = (1, 25, 50, 75, 90)
"""The percentages at which an arc takes the next colour."""
_MOST_FRAMES, _FEWEST_FRAMES = 600, 20
_MOST_ARC_STATES = 120_000


class MapFrame(TypedDict):
    arcs: list[int]
    """Each arc's load in percent, or `ASLEEP` or `FAILED`."""
    off: list[int]
    """The positions of the switches whose links all sleep."""


def frame_of(
    network: Network,
    loads_bps: Sequence[float],
    asleep: Collection[Arc],
    failed: Collection[Link] = (),
) -> MapFrame:
    def code(arc: Arc) -> int:
        if arc.link in failed:
            return FAILED
        percent = max(0, round(100 * loads_bps[arc.index] / arc.capacity_bps))
        return ASLEEP if arc in asleep else percent

    off = nodes_off(network, asleep)
    return {
        "arcs": [code(arc) for arc in network.arcs],
        "off": [position for position, name in enumerate(network.names) if name in off],
    }


def look_of(code: int) -> str:
    """The arc's class in `map.css`. `map.js` does the same as time moves."""
    if code < 0:
        return "asleep" if code == ASLEEP else "failed"
    return f"load{sum(code >= step for step in LOAD_STEPS)}"


class MapAnimation:
    """A frame of several samples has their mean load. An arc that failed in any has failed."""

    def __init__(self, recording: StoredResult) -> None:
        self._network = network = recording.setting.network
        self.frames: list[MapFrame] = []
        self.figures: list[list[float]] = []
        """For each frame: its time, watts, and the baseline's watts."""
        self.steady_samples = 0
        self.measured_bps, self.predicted_bps = np.zeros((2, len(network.arcs)))
        """Each arc's means over the steady samples."""

        most = max(_FEWEST_FRAMES, min(_MOST_FRAMES, _MOST_ARC_STATES // len(network.arcs)))
        stride = max(1, math.ceil(len(recording.power) / most))
        readings = recording.readings()
        while joined := list(islice(readings, stride)):
            rows = recording.power[stride * len(self.frames) :][: len(joined)]
            _, watts, baseline = np.mean(rows, axis=0).tolist()
            self.figures.append([rows[0].time_s, round(watts, 3), round(baseline, 3)])
            self._add(joined)
        self.measured_bps /= self.steady_samples or 1
        self.predicted_bps /= self.steady_samples or 1

    @property
    def darkest(self) -> int:
        """The frame that the report opens on: of those with traffic, the one that saves most."""

        def rank(at: int) -> tuple[bool, float, int]:
            (_, watts, baseline), codes = self.figures[at], self.frames[at]["arcs"]
            return max(codes) <= 0, round(watts / (baseline or 1), 2), -sum(codes)

        return min(range(len(self.frames)), key=rank)

    def to_json(self) -> dict[str, Any]:
        return {"frames": self.frames, "figures": self.figures}

    def _add(self, joined: list[LinkSample]) -> None:
        arcs = self._network.arcs
        asleep = np.mean([reading.asleep for reading in joined], axis=0) > 0.5
        failed = np.any([reading.failed for reading in joined], axis=0)
        loads_bps = np.mean([reading.loads_bps for reading in joined], axis=0).tolist()
        broken = {arc.link for arc in compress(arcs, failed)}
        self.frames.append(frame_of(self._network, loads_bps, set(compress(arcs, asleep)), broken))
        for reading in joined:
            if reading.predicted_bps is not None:
                self.steady_samples += 1
                self.measured_bps += reading.loads_bps
                self.predicted_bps += reading.predicted_bps
