"""When to send each start-up probe, so that no link is offered more than it carries.

MERGED: Takes the orders `probe` and `clock`, and reports in the node's journal.
"""

import json
import signal
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from orchestrator.control.forwarding_rules import INITIAL_TTL, MAX_HOPS
from orchestrator.deploy.addressing import TESTER_MAC, Addressing
from orchestrator.deploy.node_dir import NodeDir
from orchestrator.model.events import Spike
from orchestrator.model.lab import Lab
from orchestrator.model.network import Arc
from orchestrator.model.offered_load import Floats, Flow, OfferedLoad
from orchestrator.model.traffic_shape import TrafficShape
from orchestrator.results.flow_stats import FlowStats
from orchestrator.routing.shortest_paths import OspfView
from orchestrator.traffic.frames import HEAD, TesterPort
from orchestrator.traffic.generator import MAX_STALL_S, TICK_S, TrafficGenerator, clock_from
from orchestrator.traffic.packet_stream import PacketStream
from orchestrator.traffic.tcp import TcpSniffer, TcpTransfers

PROBE_BYTES = HEAD.itemsize
MAX_PROBES_PER_S = 6400
"""Each probe is a new flow to the switches on its path."""
_LINK_SHARE = 0.5
"""The rest is for OSPF, and for probes that a switch sends another way than OSPF would."""
_MIN_TIMEOUT_S = 0.5
_PROBE_RETRY_S = 20.0
_MIN_PROBE_ROUNDS = 3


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


class Tester:
    def __init__(self, lab: Lab, folder: NodeDir) -> None:
        self._lab, self._folder = lab, folder
        self._ports = {
            name: TesterPort(site.far_interface, site.prefix, TESTER_MAC, site.mac)
            for name, site in Addressing(lab.network).sites.items()
        }
        self._played_s = 0.0
        self._stalled_s = 0.0
        """The longest hold-up in starting TCP flows. UDP counts its missed packets instead."""

    def serve_run(self) -> None:
        offer = OfferedLoad(self._lab)
        self._probe()
        play = self._play_tcp if self._lab.shape.is_tcp else self._play
        for tally in play(offer):
            if not self._lab.network.has_delays:
                tally.deliveries = tally.deliveries[:0]
            self._folder.report("tally", tally.to_json())
        self._folder.report("done", {"played_s": self._played_s, "stalled_s": self._stalled_s})
        # Any exit of a daemon makes the run invalid.
        signal.pause()

    def serve_standing(self) -> None:
        """Sends nothing but for a spike, which brings the lab's peak traffic with it."""
        self._probe()
        while True:
            for entry in self._folder.new_mail():
                spike = Spike(**entry)
                lab = replace(self._lab, duration_s=spike.until_s, events=(spike,))
                offer = OfferedLoad(replace(lab, shape=TrafficShape(lab.shape.flows)))
                total = FlowStats.empty(0.0, len(offer.flows))
                engine, stream = self._engine(offer), PacketStream(offer)
                for tally in engine.play(stream, clock_from(time.monotonic()), lambda: True):
                    total.add(tally)
                counts = {"sent": int(total.sent.sum()), "received": int(total.received.sum())}
                self._folder.report("spiked", counts)
            time.sleep(0.1)

    def _probe(self) -> None:
        """Reports the pairs of nodes between which no packet gets through."""
        network = self._lab.network
        self._await_order("probe")
        asleep = json.loads((self._folder.path / "asleep.json").read_text())
        view = OspfView(network, frozenset(network.links[index] for index in asleep))
        names = [name for name in network.names if name not in network.controllers]
        pairs = [Flow(a, b) for b in names for a in names if a in view.tree(b).next_arc]
        paths = [view.path(pair.source, pair.target) or () for pair in pairs]

        silent = np.flatnonzero([len(path) <= MAX_HOPS for path in paths])
        rounds, deadline_s = 0, time.monotonic() + _PROBE_RETRY_S
        engine = TrafficGenerator(pairs, self._ports, INITIAL_TTL, 0.0) if pairs else None
        while engine and len(silent):
            if rounds >= _MIN_PROBE_ROUNDS and time.monotonic() > deadline_s:
                break
            times_s, timeout_s = probe_schedule(self._lab, [paths[index] for index in silent])
            self._folder.report("probing", {"takes_s": float(times_s.max()) + timeout_s})
            silent, rounds = engine.probe(silent, times_s, timeout_s), rounds + 1
        self._folder.report(
            "probed", {"silent": [(pairs[i].source, pairs[i].target) for i in silent]}
        )

    def _play(self, offer: OfferedLoad) -> Iterator[FlowStats]:
        def goes_on() -> bool:
            for entry in self._folder.new_mail():
                offer.add(Spike(**entry))
            return self._folder.is_upheld("clock")

        engine, stream = self._engine(offer), PacketStream(offer)
        clock = self._clock()
        engine.discard_arrivals()
        yield from engine.play(stream, clock, goes_on)
        self._played_s = engine.played_s

    def _play_tcp(self, offer: OfferedLoad) -> Iterator[FlowStats]:
        onlooker, transfers = (
            TcpSniffer(offer.flows, patience_s(self._lab)),
            TcpTransfers(self._lab, self._ports),
        )
        clock = self._clock()
        while self._folder.is_upheld("clock"):
            time.sleep(4 * TICK_S)
            now_s = max(0.0, clock())
            if now_s - self._played_s > MAX_STALL_S:
                self._stalled_s = max(self._stalled_s, now_s - self._played_s)
            self._played_s = now_s
            for number, share in transfers.advance(now_s):
                self._folder.report("transfer", {"number": number, "share": share})
            yield from onlooker.collect(clock(), is_sending=True)
            if transfers.are_over and now_s >= self._lab.duration_s:
                break
        transfers.stop()
        while not onlooker.is_closed:
            time.sleep(TICK_S)
            yield from onlooker.collect(clock(), is_sending=False)

    def _engine(self, offer: OfferedLoad) -> TrafficGenerator:
        return TrafficGenerator(offer.flows, self._ports, INITIAL_TTL, patience_s(self._lab))

    def _clock(self) -> Callable[[], float]:
        self._folder.report("set", {})
        return clock_from(self._await_order("clock"))

    def _await_order(self, name: str) -> float:
        while (value := self._folder.order(name)) is None:
            time.sleep(0.02)
        return value


def patience_s(lab: Lab) -> float:
    """How long a packet may take before it counts as lost: four of the slowest full queues."""
    emulation = lab.emulation
    slowest_s = max(
        emulation.buffer_of(link) / emulation.packets_per_s(link.capacity_bps) + link.delay_s
        for link in lab.network.links
    )
    return lab.wake_time_s + min(30.0, max(2.0, 4 * slowest_s))
