"""The frames of the network map. A frame is the state of every arc and node at one time."""

import math
from collections.abc import Collection, Sequence
from itertools import compress, islice
from typing import Any, TypedDict

import numpy as np

from orchestrator.model.network import Arc, Link, Network
from orchestrator.power import nodes_off
from orchestrator.report.stored_result import LinkSample, StoredResult

ASLEEP = -1
FAILED = -2
LOAD_THRESHOLDS = (1, 25, 50, 75, 90)
"""The utilisations, in percent, at which an arc takes the next colour."""
_MIN_FRAMES = 20
_MAX_FRAMES = 600
_MAX_ARC_STATES = 120_000
"""The limit on frames times arcs, which keeps the report of a large network small."""


class MapFrame(TypedDict):
    """The state of the network at one time, as `map.js` reads it."""

    arcs: list[int]
    """Each arc's state code: its utilisation in percent, or `ASLEEP` or `FAILED`."""
    off: list[int]
    """The indices of the switches that are off: they have no hosts, and all their links sleep."""


def map_frame(
    network: Network,
    loads_bps: Sequence[float],
    asleep: Collection[Arc],
    failed: Collection[Link] = (),
) -> MapFrame:
    """Build a frame. An arc that is both asleep and failed is shown as failed."""

    def state_code(arc: Arc) -> int:
        if arc.link in failed:
            return FAILED
        percent = max(0, round(100 * loads_bps[arc.index] / arc.capacity_bps))
        return ASLEEP if arc in asleep else percent

    off = nodes_off(network, asleep)
    return {
        "arcs": [state_code(arc) for arc in network.arcs],
        "off": [index for index, name in enumerate(network.names) if name in off],
    }


def arc_css_class(state_code: int) -> str:
    """Return the class in `map.css` for an arc's state. `map.js` has the same function."""
    if state_code < 0:
        return "asleep" if state_code == ASLEEP else "failed"
    return f"load{sum(state_code >= threshold for threshold in LOAD_THRESHOLDS)}"


class MapAnimation:
    """A stored run as a bounded number of frames, built in one pass over `links.csv`.

    A frame that covers several samples shows their mean load. It shows an arc as asleep if it slept
    in most of them, and as failed if it failed in any.
    """

    def __init__(self, stored: StoredResult) -> None:
        self._network = stored.description.network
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
        while samples := list(islice(link_samples, samples_per_frame)):
            first = samples_per_frame * len(self.frames)
            rows = stored.power[first : first + len(samples)]
            _, watts, baseline_watts = np.mean(rows, axis=0).tolist()
            self.figures.append([rows[0].time_s, round(watts, 3), round(baseline_watts, 3)])
            self._add_frame(samples)
        self.measured_bps /= self.steady_samples or 1
        self.predicted_bps /= self.steady_samples or 1

    @property
    def initial_frame_index(self) -> int:
        """The frame that the report opens on: of those with traffic, the one that saves most."""

        def rank(index: int) -> tuple[bool, float, int]:
            _, watts, baseline_watts = self.figures[index]
            state_codes = self.frames[index]["arcs"]
            has_no_traffic = max(state_codes) <= 0
            relative_power = round(watts / (baseline_watts or 1), 2)
            # The busier frame wins a tie.
            return has_no_traffic, relative_power, -sum(state_codes)

        return min(range(len(self.frames)), key=rank)

    def to_json(self) -> dict[str, Any]:
        return {"frames": self.frames, "figures": self.figures}

    def _add_frame(self, samples: list[LinkSample]) -> None:
        """Merge samples into one frame, and add those in steady state to the sums of loads."""
        arcs = self._network.arcs
        is_asleep = np.mean([sample.asleep for sample in samples], axis=0) > 0.5
        is_failed = np.any([sample.failed for sample in samples], axis=0)
        loads_bps = np.mean([sample.loads_bps for sample in samples], axis=0).tolist()
        asleep = set(compress(arcs, is_asleep))
        failed = {arc.link for arc in compress(arcs, is_failed)}
        self.frames.append(map_frame(self._network, loads_bps, asleep, failed))
        for sample in samples:
            if sample.predicted_bps is not None:
                self.steady_samples += 1
                self.measured_bps += sample.loads_bps
                self.predicted_bps += sample.predicted_bps
