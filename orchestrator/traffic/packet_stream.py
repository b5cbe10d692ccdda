"""Packets to be sent, as columns.

MERGED: Synthetic traffic: paced, bursty or Poisson.

MERGED: Traffic from a capture.

MERGED: An offer as single packets, for the live tester and for the packet-level simulation.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from orchestrator.model.lab import Family
from orchestrator.model.offered_load import Floats, OfferedLoad
from orchestrator.model.traffic_shape import DSCP, FIRST_HOST, Flows, Replay, TrafficClass

Numbers = NDArray[np.int64]
SLOT_S = 0.1
"""How long a flow keeps its rate."""
_MOST_KEPT_PACKETS = 1_000_000
"""A longer capture is read anew for each round."""


class PacketBatch(NamedTuple):
    """In order of time."""

    times_s: Floats
    flows: Numbers
    hosts: Numbers
    """The number of the source's host times 256, plus that of the target's."""
    frame_bytes: Numbers

    @classmethod
    def merged(cls, parts: list["PacketBatch"]) -> "PacketBatch":
        parts = [part for part in parts if len(part.flows)]
        if len(parts) == 1:
            return parts[0]
        if not parts:
            return cls(np.zeros(0), *np.zeros((3, 0), np.int64))
        times_s, *rest = (np.concatenate(column) for column in zip(*parts, strict=True))
        order = np.argsort(times_s, kind="stable")
        return cls(times_s[order], *(column[order] for column in rest))


class SyntheticSource:
    """Each flow of the offer is split among senders, whose shares drift from slot to slot."""

    def __init__(
        self, offer: OfferedLoad, flows: Numbers, split: Flows | None, spacing: str
    ) -> None:
        lab = offer.lab
        self._spacing, self._split = spacing, split
        self._dice, self._drift_dice = np.random.default_rng([lab.seed, int(flows[0])]).spawn(2)
        shares = np.ones(1)
        if split:
            shares = np.array(split.shares or np.arange(1.0, split.count + 1) ** -split.skew)
        self._usual = np.tile(shares / shares.sum(), (len(flows), 1))
        self._shares, self._slot = self._usual.ravel(), -1
        self._drift = self._drift_dice.standard_normal(self._usual.shape)

        self._flows = np.repeat(flows, len(shares))
        self._frame_bytes = offer.frame_bytes[self._flows].astype(np.int64)
        self._hosts = np.full(len(self._flows), FIRST_HOST * 257)
        if split and lab.family is Family.BUNDLES:
            targets = [np.resize(self._dice.permutation(256), len(shares)) for _ in flows]
            self._hosts = self._dice.integers(256, size=len(self._flows)) * 256 + np.hstack(targets)
        elif lab.shape.arrivals and lab.family is Family.FLOWS:
            self._hosts += [
                source * 256 + target for source, target in (a.hosts for a in lab.shape.arrivals)
            ]
        self._burst = lab.shape.burst_packets if spacing == "bursty" else 1
        self._credit = self._dice.random(len(self._flows)) if split else offer.phases[flows]

    def send(self, slot: int, start_s: float, end_s: float, owed: Floats) -> PacketBatch:
        self._drift_to(slot)
        wanted = owed[self._flows] * self._shares
        if self._spacing == "poisson":
            senders = np.repeat(np.arange(len(wanted)), self._dice.poisson(wanted))
            self._dice.shuffle(senders)
            gaps = self._dice.standard_exponential(len(senders) + 1).cumsum()
            moments = gaps[:-1] / gaps[-1]
        else:
            senders, moments = self._evenly(wanted / self._burst)
        times_s = start_s + moments * (end_s - start_s)
        return PacketBatch(
            times_s, self._flows[senders], self._hosts[senders], self._frame_bytes[senders]
        )

    def _evenly(self, bursts: Floats) -> tuple[Numbers, Floats]:
        before = self._credit
        self._credit, whole = np.modf(before + bursts)
        counts = whole.astype(np.int64)
        senders = np.repeat(np.arange(len(counts)), counts)
        nth = np.arange(1, len(senders) + 1) - np.repeat(counts.cumsum() - counts, counts)
        moments = (nth - before[senders]) / bursts[senders]
        order = np.repeat(np.argsort(moments, kind="stable"), self._burst)
        return senders[order], moments[order]

    def _drift_to(self, slot: int) -> None:
        """The logarithm of each share is an autoregressive process. Their sum stays the same."""
        if self._split and self._split.variation and slot != self._slot:
            kept = math.exp(-SLOT_S / self._split.coherence)
            fresh = self._drift_dice.standard_normal(self._drift.shape)
            self._drift = kept * self._drift + math.sqrt(1 - kept**2) * fresh
            shares = self._usual * np.exp(self._split.variation * self._drift)
            self._shares, self._slot = (shares / shares.sum(axis=1, keepdims=True)).ravel(), slot


class CaptureSource:
    """Plays a capture round and round. Of each address, only its first byte is kept, as the number
    of a host of the lab. No payload is read.
    """

    def __init__(self, offer: OfferedLoad, flows: Numbers, replay: Replay) -> None:
        self._flows, self._replay = flows, replay
        self._keeps_hosts = offer.lab.family is Family.BUNDLES
        self._position_s = 0.0
        self._chunks = self._rounds()
        self._waiting = next(self._chunks)

    def send(self, slot: int, start_s: float, end_s: float, owed: Floats) -> PacketBatch:
        # The capture's own clock runs as fast as the offer asks, which takes in scale and spikes.
        length_s = owed[self._flows].sum() * self._replay.speed / self._replay.packets_per_s
        from_s, self._position_s = self._position_s, self._position_s + length_s
        parts = []
        while not len(self._waiting.flows) or self._waiting.times_s[-1] < self._position_s:
            parts.append(self._waiting)
            self._waiting = next(self._chunks)
        count = np.searchsorted(self._waiting.times_s, self._position_s)
        parts.append(PacketBatch(*(column[:count] for column in self._waiting)))  # type: ignore[arg-type]
        self._waiting = PacketBatch(*(column[count:] for column in self._waiting))  # type: ignore[arg-type]
        packets = PacketBatch.merged(parts)
        pace = (end_s - start_s) / (length_s or 1.0)
        return packets._replace(times_s=start_s + (packets.times_s - from_s) * pace)

    def _rounds(self) -> Iterator[PacketBatch]:
        from orchestrator.formats import open_capture

        capture, offset_s = open_capture(self._replay.path), 0.0
        kept = list(capture.chunks()) if capture.packets <= _MOST_KEPT_PACKETS else None
        while True:
            for chunk in capture.chunks() if kept is None else kept:
                marked = chunk["dscp"] == DSCP[TrafficClass.LOW_LATENCY]
                hosts = (chunk["source"] >> 24 << 8 | chunk["destination"] >> 24).astype(np.int64)
                yield PacketBatch(
                    chunk["time_s"] + offset_s,
                    np.where(marked, self._flows[-1], self._flows[0]),
                    hosts if self._keeps_hosts else np.full(len(chunk), FIRST_HOST * 257),
                    (chunk["ip_bytes"].astype(np.int64) + 14).clip(64, 1514),
                )
            offset_s += self._replay.span_s


class PacketStream:
    def __init__(self, offer: OfferedLoad) -> None:
        self._offer, self._now_s, self.duration_s = offer, 0.0, offer.duration_s
        self._offered = offer.packets_until(0.0)
        shape = offer.lab.shape
        is_probe = np.array([flow.is_probe for flow in offer.flows])
        data, probes = np.flatnonzero(~is_probe), np.flatnonzero(is_probe)
        self._sources: list[SyntheticSource | CaptureSource] = [
            CaptureSource(offer, data, shape.replay)
            if shape.replay
            else SyntheticSource(offer, data, shape.flows, shape.spacing)
        ]
        if len(probes):
            self._sources.append(SyntheticSource(offer, probes, None, "paced"))

    def until(self, time_s: float) -> PacketBatch:
        """The packets since the last call."""
        parts = []
        while self._now_s < time_s:
            slot = math.floor(self._now_s / SLOT_S + 1e-9)
            start_s, self._now_s = self._now_s, min(time_s, (slot + 1) * SLOT_S)
            before, self._offered = self._offered, self._offer.packets_until(self._now_s)
            owed = np.maximum(self._offered - before, 0.0)
            parts += [source.send(slot, start_s, self._now_s, owed) for source in self._sources]
        return PacketBatch.merged(parts)
