"""Turns an offered load into single packets, for the live tester and the packet-level simulation.

The packets are either synthetic (paced, bursty or Poisson) or replayed from a capture.
"""

import math
from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from orchestrator.model.lab import Lab
from orchestrator.model.offered_load import Floats, OfferedLoad
from orchestrator.model.traffic_shape import DSCP, FIRST_HOST, Flows, Replay, TrafficClass

ETH_HLEN = 14
ETH_FRAME_LEN = 1514
_MIN_FRAME_BYTES = 64

HOST_BITS = 8
"""The width of a host's number in `PacketBatch.hosts`."""
_HOSTS_PER_NODE = 1 << HOST_BITS
DEFAULT_HOST_PAIR = (FIRST_HOST << HOST_BITS) | FIRST_HOST
"""From the first host of the source to the first host of the target."""
_FIRST_OCTET_SHIFT = 24

_SLOT_S = 0.1
"""How long a flow's share of its demand stays constant."""
_MAX_CACHED_PACKETS = 1_000_000
"""A longer capture is read from its file again for each repetition."""

_Ints = NDArray[np.int64]


class PacketBatch(NamedTuple):
    """Packets to send in order of time, as one array for each property."""

    times_s: Floats
    flows: _Ints
    """Indexes into the flows of the offered load."""
    hosts: _Ints
    """The number of the source host in the high byte, and that of the target host in the low."""
    frame_bytes: _Ints

    @classmethod
    def merge(cls, batches: list["PacketBatch"]) -> "PacketBatch":
        """Combine the batches into one, in order of time."""
        batches = [batch for batch in batches if len(batch.flows)]
        if len(batches) == 1:
            return batches[0]
        if not batches:
            empty = np.zeros(0, np.int64)
            return cls(times_s=np.zeros(0), flows=empty, hosts=empty, frame_bytes=empty)
        joined = cls._make(np.concatenate(column) for column in zip(*batches, strict=True))
        return joined.select(np.argsort(joined.times_s, kind="stable"))

    def select(self, rows: slice | NDArray[np.intp]) -> "PacketBatch":
        return PacketBatch(
            times_s=self.times_s[rows],
            flows=self.flows[rows],
            hosts=self.hosts[rows],
            frame_bytes=self.frame_bytes[rows],
        )


class PacketStream:
    """Generates the packets of an offered load, one stretch of time after another."""

    def __init__(self, offered_load: OfferedLoad) -> None:
        self._offered_load = offered_load
        self.duration_s = offered_load.duration_s
        self._now_s = 0.0
        self._offered_packets = offered_load.packets_until(0.0)
        """The packets that each flow has offered up to `_now_s`, with fractions."""
        shape = offered_load.lab.shape
        is_probe = np.array([flow.is_probe for flow in offered_load.flows])
        data_flows = np.flatnonzero(~is_probe)
        probe_flows = np.flatnonzero(is_probe)
        self._sources: list[_SyntheticSource | _CaptureSource] = []
        if shape.replay:
            self._sources.append(_CaptureSource(offered_load, data_flows, shape.replay))
        else:
            source = _SyntheticSource(offered_load, data_flows, shape.flows, shape.spacing)
            self._sources.append(source)
        if len(probe_flows):
            self._sources.append(_SyntheticSource(offered_load, probe_flows, None, "paced"))

    def take_until(self, time_s: float) -> PacketBatch:
        """Return the packets that are due between the last call's time and this one."""
        batches = []
        while self._now_s < time_s:
            start_s = self._now_s
            slot = math.floor(start_s / _SLOT_S + 1e-9)
            # After ten days, rounding exceeds that margin.
            slot += (slot + 1) * _SLOT_S <= start_s
            end_s = min(time_s, (slot + 1) * _SLOT_S)
            offered_packets = self._offered_load.packets_until(end_s)
            due_packets = np.maximum(offered_packets - self._offered_packets, 0.0)
            self._now_s = end_s
            self._offered_packets = offered_packets
            for source in self._sources:
                batches.append(source.generate(slot, start_s, end_s, due_packets))
        return PacketBatch.merge(batches)

    def host_shares(self) -> list[dict[tuple[int, int], float]]:
        """Return, for each flow, the mean share of it that each pair of host numbers exchanges."""
        weights: list[Counter[tuple[int, int]]] = [Counter() for _ in self._offered_load.flows]
        for source in self._sources:
            for flow, hosts, weight in zip(
                *(a.tolist() for a in source.host_weights()), strict=True
            ):
                weights[flow][divmod(hosts, _HOSTS_PER_NODE)] += weight
        shares = []
        for by_hosts in weights:
            total = by_hosts.total()
            shares.append({hosts: weight / total for hosts, weight in by_hosts.items()})
        return [by_hosts or {(FIRST_HOST, FIRST_HOST): 1.0} for by_hosts in shares]


class _SyntheticSource:
    """Generates paced, bursty or Poisson packets for some flows of the offered load.

    `split` divides each of these flows among senders, whose shares drift from slot to slot. Without
    it, each flow has one sender.
    """

    def __init__(
        self, offered_load: OfferedLoad, flows: _Ints, split: Flows | None, spacing: str
    ) -> None:
        lab = offered_load.lab
        self._spacing = spacing
        self._split = split
        self._rng, self._drift_rng = np.random.default_rng([lab.seed, int(flows[0])]).spawn(2)

        weights = np.ones(1)
        if split:
            # Zipf's law, unless the lab lists the shares.
            weights = np.array(split.shares or np.arange(1.0, split.count + 1) ** -split.skew)
        senders_per_flow = len(weights)
        self._base_shares = np.tile(weights / weights.sum(), (len(flows), 1))
        """By flow and sender."""
        self._drift = self._drift_rng.standard_normal(self._base_shares.shape)
        self._slot = -1

        # The arrays from here on have one entry for each sender.
        self._shares = self._base_shares.ravel()
        self._flows = np.repeat(flows, senders_per_flow)
        self._frame_bytes = offered_load.frame_bytes[self._flows].astype(np.int64)
        self._hosts = np.full(len(self._flows), DEFAULT_HOST_PAIR)
        if split and lab.bundles.assigns_flows:
            # Few addresses make few aggregates for the controller to read and assign.
            pool = _HOSTS_PER_NODE
            if not lab.bundles.is_strategy:
                pool = min(pool, senders_per_flow)
            target_hosts = [np.resize(self._rng.permutation(pool), senders_per_flow) for _ in flows]
            source_hosts = self._rng.integers(_HOSTS_PER_NODE, size=len(self._flows))
            self._hosts = _host_pairs(lab, source_hosts, np.hstack(target_hosts))
        elif lab.shape.arrivals and lab.routes_each_flow:
            host_pairs = (arrival.hosts for arrival in lab.shape.arrivals)
            self._hosts += [source * _HOSTS_PER_NODE + target for source, target in host_pairs]
        self._burst_packets = lab.shape.burst_packets if spacing == "bursty" else 1
        self._credit = self._rng.random(len(self._flows)) if split else offered_load.phases[flows]
        """The fraction of its next burst that each sender has already earned."""

    def host_weights(self) -> tuple[_Ints, _Ints, Floats]:
        """Return the flow, the hosts and the mean share of each sender."""
        return self._flows, self._hosts, self._base_shares.ravel()

    def generate(self, slot: int, start_s: float, end_s: float, due_packets: Floats) -> PacketBatch:
        """Return the packets for part of a slot, given how many are due from each flow in it."""
        self._update_shares(slot)
        due_by_sender = due_packets[self._flows] * self._shares
        if self._spacing == "poisson":
            senders, positions = self._space_randomly(due_by_sender)
        else:
            senders, positions = self._space_evenly(due_by_sender / self._burst_packets)
        return PacketBatch(
            times_s=start_s + positions * (end_s - start_s),
            flows=self._flows[senders],
            hosts=self._hosts[senders],
            frame_bytes=self._frame_bytes[senders],
        )

    def _space_randomly(self, mean_packets: Floats) -> tuple[_Ints, Floats]:
        """Return each packet's sender and its time from 0 to 1, for Poisson arrivals."""
        senders = np.repeat(np.arange(len(mean_packets)), self._rng.poisson(mean_packets))
        self._rng.shuffle(senders)
        # Normalised sums of exponential gaps are uniform times that are already sorted.
        times = self._rng.standard_exponential(len(senders) + 1).cumsum()
        return senders, times[:-1] / times[-1]

    def _space_evenly(self, due_bursts: Floats) -> tuple[_Ints, Floats]:
        """Return each packet's sender and its time from 0 to 1, for evenly spaced bursts.

        A sender sends a burst whenever its credit reaches a whole number.
        """
        credit_before = self._credit
        self._credit, whole_bursts = np.modf(credit_before + due_bursts)
        counts = whole_bursts.astype(np.int64)
        senders = np.repeat(np.arange(len(counts)), counts)
        # Each sender's bursts are numbered from 1.
        burst_numbers = np.arange(1, len(senders) + 1) - np.repeat(counts.cumsum() - counts, counts)
        positions = (burst_numbers - credit_before[senders]) / due_bursts[senders]
        order = np.repeat(np.argsort(positions, kind="stable"), self._burst_packets)
        return senders[order], positions[order]

    def _update_shares(self, slot: int) -> None:
        """Draw new shares at the start of each slot.

        Each share is log-normal: its logarithm is an autoregressive process with correlation time
        `coherence`. The shares are normalised, so each flow's total stays the same.
        """
        if not (self._split and self._split.variation) or slot == self._slot:
            return
        correlation = math.exp(-_SLOT_S / self._split.coherence)
        noise = self._drift_rng.standard_normal(self._drift.shape)
        self._drift = correlation * self._drift + math.sqrt(1 - correlation**2) * noise
        shares = self._base_shares * np.exp(self._split.variation * self._drift)
        self._shares = (shares / shares.sum(axis=1, keepdims=True)).ravel()
        self._slot = slot


class _CaptureSource:
    """Replays a capture in an endless loop.

    Only the first byte of each address is kept, as the number of a host of the lab. No payload is
    read.
    """

    def __init__(self, offered_load: OfferedLoad, flows: _Ints, replay: Replay) -> None:
        self._flows = flows
        self._replay = replay
        self._lab = offered_load.lab
        self._position_s = 0.0
        """How far the replay has got, in the capture's own time."""
        self._chunks = self._repeat_capture()
        self._unsent = next(self._chunks)

    def host_weights(self) -> tuple[_Ints, _Ints, Floats]:
        """Return the flow, the hosts and the size of each packet of the capture's first chunk."""
        packets = next(self._repeat_capture())
        return packets.flows, packets.hosts, packets.frame_bytes.astype(float)

    def generate(self, slot: int, start_s: float, end_s: float, due_packets: Floats) -> PacketBatch:
        """Return the next stretch of the capture, with its times fitted to this period."""
        # The capture advances as fast as the offered load asks, which includes scale and spikes.
        length_s = due_packets[self._flows].sum() * self._replay.speed / self._replay.packets_per_s
        from_s = self._position_s
        self._position_s = from_s + length_s
        batches = []
        while not len(self._unsent.flows) or self._unsent.times_s[-1] < self._position_s:
            batches.append(self._unsent)
            self._unsent = next(self._chunks)
        count = np.searchsorted(self._unsent.times_s, self._position_s)
        batches.append(self._unsent.select(slice(count)))
        self._unsent = self._unsent.select(slice(count, None))
        packets = PacketBatch.merge(batches)
        time_scale = (end_s - start_s) / (length_s or 1.0)
        return packets._replace(times_s=start_s + (packets.times_s - from_s) * time_scale)

    def _repeat_capture(self) -> Iterator[PacketBatch]:
        """Yield the capture's chunks for ever, with times that go on from one pass to the next."""
        from orchestrator.formats import open_capture

        capture = open_capture(self._replay.path)
        cached = list(capture.chunks()) if capture.packets <= _MAX_CACHED_PACKETS else None
        offset_s = 0.0
        while True:
            for chunk in capture.chunks() if cached is None else cached:
                is_marked = chunk["dscp"] == DSCP[TrafficClass.LOW_LATENCY]
                if self._lab.bundles.assigns_flows:
                    source_hosts = chunk["source"] >> _FIRST_OCTET_SHIFT
                    target_hosts = chunk["destination"] >> _FIRST_OCTET_SHIFT
                    hosts = _host_pairs(self._lab, source_hosts, target_hosts)
                else:
                    hosts = np.full(len(chunk), DEFAULT_HOST_PAIR)
                frame_bytes = chunk["ip_bytes"].astype(np.int64) + ETH_HLEN
                yield PacketBatch(
                    times_s=chunk["time_s"] + offset_s,
                    flows=np.where(is_marked, self._flows[-1], self._flows[0]),
                    hosts=hosts,
                    frame_bytes=frame_bytes.clip(_MIN_FRAME_BYTES, ETH_FRAME_LEN),
                )
            offset_s += self._replay.span_s


def _host_pairs(lab: Lab, source_hosts: _Ints, target_hosts: _Ints) -> _Ints:
    """Combine host numbers from 0 to 255 into values for `PacketBatch.hosts`."""
    if not lab.bundles.is_strategy:
        # A router would not forward for its own address, nor for the subnet's first and last.
        usable = _HOSTS_PER_NODE - FIRST_HOST - 1
        source_hosts = FIRST_HOST + source_hosts % usable
        target_hosts = FIRST_HOST + target_hosts % usable
    return ((source_hosts << HOST_BITS) | target_hosts).astype(np.int64)
