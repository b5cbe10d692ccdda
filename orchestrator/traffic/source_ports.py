"""Spreads each flow over many UDP source ports, so that the network's hashes even out."""

from collections.abc import Collection, Sequence

import numpy as np

from orchestrator.control.forwarding_rules import SPLIT_BUCKETS
from orchestrator.control.lag_plans import assigned_arcs
from orchestrator.model.lab import Lab
from orchestrator.model.offered_load import Flow
from orchestrator.results.flow_stats import Counts

_FIRST_PORT = 32_768
_MAX_PORTS = 8192
"""With this many source ports, ECMP splits a flow in two with a standard deviation of 0.6%."""
_MIN_ECMP_PORTS = 64
_ECMP_STREAMS = 1 << 18
"""The ports of all flows together. The loss accounting keeps a sequence number for each."""
_MIN_LAG_PORTS = 16
_LAG_STREAMS = 2048
"""Far fewer suffice for a LAG, which deals out consecutive ports. A switch caches each stream."""
_GOLDEN_RATIO_FRACTION = 0.6180339887


class SourcePorts:
    """Gives each flow a range of source ports, and cycles through it in steps that cover it evenly.

    The size of a range is a power of two.
    """

    def __init__(self, counts: Counts) -> None:
        self._counts = counts
        self._starts = (counts.cumsum() - counts) % _MAX_PORTS
        self._strides = (counts * _GOLDEN_RATIO_FRACTION).astype(np.int64) | 1
        self._sent = np.zeros(len(counts), np.int64)

    @classmethod
    def for_lab(
        cls, lab: Lab, flows: Sequence[Flow], split_pairs: Collection[tuple[str, str]]
    ) -> "SourcePorts | None":
        """Return the ports for these flows, or None if nothing in the lab hashes."""
        count = 1
        if lab.network.max_paths > 1:
            count = max(_MIN_ECMP_PORTS, min(_MAX_PORTS, _ECMP_STREAMS // len(flows)))
        elif len(assigned_arcs(lab)) < 2 * len(lab.network.lags):
            count = max(_MIN_LAG_PORTS, _LAG_STREAMS // len(flows))
        count = 1 << (count.bit_length() - 1)
        counts = [
            max(count, SPLIT_BUCKETS) if (flow.source, flow.target) in split_pairs else count
            for flow in flows
        ]
        return cls(np.array(counts)) if max(counts) > 1 else None

    def take(self, flows: Counts) -> Counts:
        """Return the source port of each packet, given its flow."""
        order = np.argsort(flows, kind="stable")
        ranks = np.empty(len(flows), np.int64)
        ranks[order] = np.arange(len(flows)) - np.searchsorted(flows[order], flows[order])
        offsets = (self._sent[flows] + ranks) * self._strides[flows] % self._counts[flows]
        np.add.at(self._sent, flows, 1)
        ports: Counts = _FIRST_PORT + self._starts[flows] + offsets
        return ports
