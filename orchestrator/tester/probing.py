"""When to send each start-up probe, so that no link is offered more than it carries."""

from collections.abc import Sequence

import numpy as np

from orchestrator.model.lab import Lab
from orchestrator.model.network import Arc
from orchestrator.traffic.frames import HEAD
from orchestrator.traffic.offer import Floats

PROBE_BYTES = HEAD.itemsize
MAX_PROBES_PER_S = 6400
"""Each probe is a new flow to the switches on its path."""
_LINK_SHARE = 0.5
"""The rest is for OSPF, and for probes that a switch sends another way than OSPF would."""
_MIN_TIMEOUT_S = 0.5


def probe_schedule(lab: Lab, paths: Sequence[Sequence[Arc]]) -> tuple[Floats, float]:
    """The time to send the probe of each path, and how long to wait after the last one.

    The probes that share a link are spread over the time that this link needs for them all, so a
    slow link delays only its own.
    """
    arcs = lab.network.arcs
    rates_bps = np.array([arc.capacity_bps for arc in arcs]) * lab.emulation.scale
    probe_s = 8 * PROBE_BYTES / rates_bps
    owners = np.repeat(np.arange(len(paths)), [len(path) for path in paths])
    crossed = np.array([arc.index for path in paths for arc in path], np.int64)

    busy_s = np.bincount(crossed, minlength=len(arcs)) * probe_s / _LINK_SHARE
    spans_s = np.full(len(paths), len(paths) / MAX_PROBES_PER_S)
    np.maximum.at(spans_s, owners, busy_s[crossed])
    # Multiples of the golden ratio fill a span evenly, whichever of them share a link.
    positions = np.arange(len(paths)) * 0.6180339887 % 1

    hop_s = probe_s + np.array([arc.link.delay_s for arc in arcs])
    slowest_s = np.bincount(owners, hop_s[crossed]).max()
    return positions * spans_s, _MIN_TIMEOUT_S + 2 * float(slowest_s)
