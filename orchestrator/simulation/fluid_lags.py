"""Divides the fluid simulator's paths among the members of LAGs, and keeps their counters."""

import bisect
import itertools
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace

from orchestrator.control.telemetry import AggregateCounter
from orchestrator.model.network import Arc
from orchestrator.model.offered_load import Floats, OfferedLoad
from orchestrator.model.state import FlowAggregate
from orchestrator.model.traffic_shape import TrafficClass
from orchestrator.results.sample import DropCause
from orchestrator.simulation.lags import SimulatedLags
from orchestrator.simulation.routers import PacketPath
from orchestrator.traffic.packet_stream import PacketStream

_MIN_SHARE = 1e-9

_Shares = list[tuple[Arc, float]]


class FluidLags:
    """Turns paths over logical arcs into paths over physical ones.

    Where a policy assigns flows, each aggregate has its mean share of its demand.
    """

    def __init__(self, lags: SimulatedLags, offered_load: OfferedLoad) -> None:
        self._lags = lags
        self._offered_load = offered_load
        self._has_lags = bool(offered_load.lab.network.lags)
        self._host_shares = PacketStream(offered_load).host_shares() if lags.assigned_arcs else []
        self._aggregates: dict[tuple[int, Arc], dict[FlowAggregate, float]] = {}
        self._crossings: defaultdict[tuple[int, Arc], float] = defaultdict(float)
        """The share of each flow, by its index, that now crosses each arc with assigned flows."""
        self._hashed_paths: dict[PacketPath, list[PacketPath]] = {}
        self._hashed_version = -1
        self._counters: dict[FlowAggregate, AggregateCounter] = {}
        self._uncounted_bits: defaultdict[tuple[int, Arc], float] = defaultdict(float)

    def spread(self, paths_by_flow: list[list[PacketPath]], now_s: float) -> list[list[PacketPath]]:
        if not self._has_lags:
            return paths_by_flow
        self._crossings.clear()
        if self._hashed_version != self._lags.version:
            self._hashed_version, self._hashed_paths = self._lags.version, {}
        spread = [
            [part for path in paths for part in self._parts_of(index, path)]
            for index, paths in enumerate(paths_by_flow)
        ]
        for crossing in self._crossings:
            for aggregate in self._aggregates[crossing]:
                self._counters.setdefault(aggregate, AggregateCounter(0.0, now_s))
        return spread

    def count(self, bits_by_flow: Floats) -> None:
        """Add the bits that each flow has offered on its current paths."""
        for crossing, share in self._crossings.items():
            self._uncounted_bits[crossing] += share * bits_by_flow[crossing[0]]

    def read_counters(self) -> dict[FlowAggregate, AggregateCounter]:
        for crossing, bits in self._uncounted_bits.items():
            for aggregate, share in self._aggregates[crossing].items():
                counter = self._counters[aggregate]
                self._counters[aggregate] = counter._replace(bits=counter.bits + share * bits)
        self._uncounted_bits.clear()
        return dict(self._counters)

    def _parts_of(self, flow_index: int, path: PacketPath) -> list[PacketPath]:
        if not self._lags.assigned_arcs.isdisjoint(path.arcs):
            return list(self._spread_path(flow_index, path))
        if path not in self._hashed_paths:
            self._hashed_paths[path] = list(self._spread_path(flow_index, path))
        return self._hashed_paths[path]

    def _spread_path(self, flow_index: int, path: PacketPath) -> Iterator[PacketPath]:
        hops = [self._member_shares(flow_index, arc, path.share) for arc in path.arcs]
        for arcs, share in _member_paths(hops):
            crossed = tuple(itertools.takewhile(lambda a: a.link not in self._lags.dropping, arcs))
            cause = path.drop_cause if crossed == arcs else DropCause.LINK_DOWN
            yield replace(path, arcs=crossed, drop_cause=cause, share=path.share * share)

    def _member_shares(self, flow_index: int, arc: Arc, path_share: float) -> _Shares:
        if arc not in self._lags.assigned_arcs:
            return self._lags.hashed_shares(arc)
        self._crossings[flow_index, arc] += path_share
        shares: defaultdict[Arc, float] = defaultdict(float)
        for aggregate, share in self._aggregates_of(flow_index, arc).items():
            shares[self._lags.member_for(aggregate)] += share
        return list(shares.items())

    def _aggregates_of(self, flow_index: int, arc: Arc) -> dict[FlowAggregate, float]:
        if (flow_index, arc) not in self._aggregates:
            flow = self._offered_load.flows[flow_index]
            marked = flow.traffic_class is TrafficClass.LOW_LATENCY
            shares: defaultdict[FlowAggregate, float] = defaultdict(float)
            for hosts, share in self._host_shares[flow_index].items():
                shares[self._lags.aggregate(arc, flow.target, hosts, marked=marked)] += share
            self._aggregates[flow_index, arc] = shares
        return self._aggregates[flow_index, arc]


def _member_paths(hops: Sequence[_Shares]) -> Iterator[tuple[tuple[Arc, ...], float]]:
    """Yield a few paths that together give each member of each hop its share.

    Each hop's members divide the numbers from 0 to 1, and a path is a range in which none changes.
    """
    ends = [list(itertools.accumulate(share for _, share in hop))[:-1] for hop in hops]
    for start, end in itertools.pairwise(sorted({0.0, 1.0}.union(*ends))):
        if end - start > _MIN_SHARE:
            positions = (bisect.bisect(hop_ends, (start + end) / 2) for hop_ends in ends)
            yield tuple(hop[i][0] for hop, i in zip(hops, positions, strict=True)), end - start
