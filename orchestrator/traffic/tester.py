"""The tester process: it checks that the lab forwards between all nodes, then sends its traffic.

The host starts these two steps by setting the flags `probe` and `clock` in the tester's node
directory. The tester reports its results in the journal there.
"""

import json
import math
import signal
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from orchestrator.control.forwarding_rules import INITIAL_TTL, MAX_HOPS
from orchestrator.control.wake_timer import lab_wake_time_s
from orchestrator.deploy.addressing import TESTER_MAC, Addressing
from orchestrator.deploy.node_dir import NodeDir
from orchestrator.model.events import Spike
from orchestrator.model.lab import Lab
from orchestrator.model.network import Arc
from orchestrator.model.offered_load import Floats, Flow, OfferedLoad
from orchestrator.model.playback import Controls, LoopedLoad, offered_load_of
from orchestrator.model.traffic_shape import TrafficClass, TrafficShape
from orchestrator.results.flow_stats import FlowStats
from orchestrator.routing.shortest_paths import OspfView
from orchestrator.traffic.frames import TesterPort
from orchestrator.traffic.generator import MAX_STALL_S, TICK_S, TrafficGenerator, clock_from
from orchestrator.traffic.packet_stream import PacketStream
from orchestrator.traffic.source_ports import SourcePorts
from orchestrator.traffic.tcp import TcpSniffer, TcpTransfers

_MAX_PROBES_PER_S = 6400
"""Each probe is a new flow to the switches on its path, and so takes their slow path."""
_MIN_PROBE_TIMEOUT_S = 0.5
# Lost probes are sent again until both of these have been reached.
_MIN_PROBE_ROUNDS = 3
_PROBE_RETRY_S = 20.0
_GOLDEN_RATIO_FRACTION = 0.6180339887

_TCP_TICK_S = 4 * TICK_S
_MIN_LOSS_TIMEOUT_S = 2.0
_MAX_LOSS_TIMEOUT_S = 30.0
_MIN_QUIET_S = 0.4
_FLOW_SETUP_S = 0.5
"""How long a controller may hold a flow's first packets, on top of the time to wake."""
_PAUSE_POLL_S = 0.1


class Tester:
    """Emulates all of a lab's hosts, through one port at each node."""

    def __init__(self, lab: Lab, node_dir: NodeDir) -> None:
        self._lab = lab
        self._node_dir = node_dir
        self._ports = {
            name: TesterPort(
                interface=node.peer_interface,
                prefix=node.prefix,
                mac=TESTER_MAC,
                gateway_mac=node.mac,
            )
            for name, node in Addressing(lab.network).nodes.items()
        }
        self._quiet_timeout_s = _quiet_timeout_s(lab) if lab.schedule.repeats else math.inf
        """A run waits for every packet that may yet come. A playing lab must show loss soon."""
        self._sent_until_s = 0.0
        self._longest_stall_s = 0.0
        """The longest hold-up in starting TCP flows. UDP counts its missed packets instead."""

    def serve_timed_run(self) -> None:
        """Send the traffic, once or round and round, and report each interval's flow stats."""
        offered_load = offered_load_of(self._lab)
        self._check_connectivity()
        send = self._send_tcp if self._lab.shape.is_tcp else self._send_udp
        for stats in send(offered_load):
            if not self._lab.network.has_delays:
                # The host needs single packets only to work out their propagation delay.
                stats.deliveries = stats.deliveries[:0]
            self._node_dir.report("tally", stats.to_json())
        self._node_dir.report(
            "done", {"played_s": self._sent_until_s, "stalled_s": self._longest_stall_s}
        )
        # Stay alive, because any exit of a daemon makes the run invalid.
        signal.pause()

    def serve_injected_spikes(self) -> None:
        """Serve a lab that stays up. It carries no traffic until the user injects a spike."""
        self._check_connectivity()
        while True:
            for message in self._node_dir.new_messages():
                self._send_spike(Spike(**message))
            time.sleep(0.1)

    def _send_spike(self, spike: Spike) -> None:
        """Send the lab's peak traffic with the spike on top, and report the counts as they come."""
        lab = replace(
            self._lab,
            duration_s=spike.until_s,
            events=(spike,),
            shape=TrafficShape(self._lab.shape.flows),
        )
        offered_load = OfferedLoad(lab)
        total = FlowStats.empty(0.0, len(offered_load.flows))
        generator = self._make_generator(offered_load, _quiet_timeout_s(lab))
        stream = PacketStream(offered_load)
        classes = np.array([flow.traffic_class for flow in offered_load.flows])
        origin_s = time.monotonic()
        for stats in generator.run(stream, clock_from(origin_s), should_continue=lambda: True):
            total.add(stats)
            by_class = {
                kind: [int(count[classes == kind].sum()) for count in (stats.sent, stats.received)]
                for kind in TrafficClass
            }
            interval = {"monotonic_s": origin_s + stats.start_s, "counts": by_class}
            self._node_dir.report("spiking", interval)
        counts = {"sent": int(total.sent.sum()), "received": int(total.received.sum())}
        self._node_dir.report("spiked", counts)

    def _check_connectivity(self) -> None:
        """Probe each pair of nodes that OSPF should connect, and report the pairs that fail."""
        network = self._lab.network.logical
        self._await_flag("probe")
        asleep = json.loads((self._node_dir.path / "asleep.json").read_text())
        view = OspfView(network, frozenset(network.links[index] for index in asleep))
        names = [name for name in network.names if name not in network.controllers]
        pairs = [
            Flow(source, target)
            for target in names
            for source in names
            if source in view.tree(target).next_arc
        ]
        paths = [view.path(pair.source, pair.target) or () for pair in pairs]

        # A path that is too long for the TTL is not probed.
        unconfirmed = np.flatnonzero([len(path) <= MAX_HOPS for path in paths])
        rounds = 0
        deadline_s = time.monotonic() + _PROBE_RETRY_S
        generator = None
        if pairs:
            generator = TrafficGenerator(pairs, self._ports, INITIAL_TTL, loss_timeout_s=0.0)
        while generator and len(unconfirmed):
            if rounds >= _MIN_PROBE_ROUNDS and time.monotonic() > deadline_s:
                break
            times_s, timeout_s = _schedule_probes([paths[i] for i in unconfirmed])
            self._node_dir.report("probing", {"takes_s": float(times_s.max()) + timeout_s})
            unconfirmed = generator.probe(unconfirmed, times_s, timeout_s)
            rounds += 1
        unreachable = [(pairs[i].source, pairs[i].target) for i in unconfirmed]
        self._node_dir.report("probed", {"silent": unreachable})

    def _send_udp(self, offered_load: OfferedLoad) -> Iterator[FlowStats]:
        def should_continue() -> bool:
            """Follow what was injected, and return whether the host still wants traffic."""
            for message in self._node_dir.new_messages():
                offered_load.add_spike(Spike(**message))
            if isinstance(offered_load, LoopedLoad) and (controls := self._node_dir.new_controls()):
                offered_load.set_controls(Controls.from_json(controls), generator.sent_until_s)
            return self._is_traffic_wanted()

        generator = self._make_generator(offered_load, self._quiet_timeout_s)
        stream = PacketStream(offered_load)
        clock = self._await_clock()
        generator.discard_received()
        yield from generator.run(stream, clock, should_continue)
        self._sent_until_s = generator.sent_until_s

    def _send_tcp(self, offered_load: OfferedLoad) -> Iterator[FlowStats]:
        sniffer = TcpSniffer(offered_load.flows, _loss_timeout_s(self._lab), self._quiet_timeout_s)
        transfers = TcpTransfers(self._lab, self._ports)
        clock = self._await_clock()
        while self._is_traffic_wanted():
            time.sleep(_TCP_TICK_S)
            now_s = max(0.0, clock())
            gap_s = now_s - self._sent_until_s
            if gap_s > MAX_STALL_S:
                self._longest_stall_s = max(self._longest_stall_s, gap_s)
            self._sent_until_s = now_s
            for number, share in transfers.advance(now_s):
                self._node_dir.report("transfer", {"number": number, "share": share})
            yield from sniffer.collect_stats(clock(), is_sending=True)
            if transfers.are_finished and now_s >= self._lab.duration_s:
                break
        transfers.stop()
        while sniffer.has_open_intervals:
            time.sleep(TICK_S)
            yield from sniffer.collect_stats(clock(), is_sending=False)

    def _is_traffic_wanted(self) -> bool:
        """Return whether the host keeps refreshing the clock.

        If a playing lab's does not, this waits until it does again: the machine may have slept.
        """
        while not self._node_dir.is_flag_fresh("clock"):
            if not self._lab.schedule.repeats or self._node_dir.read_flag("clock") is None:
                return False
            time.sleep(_PAUSE_POLL_S)
        return True

    def _make_generator(self, offered_load: OfferedLoad, quiet_s: float) -> TrafficGenerator:
        timeout_s = _loss_timeout_s(self._lab)
        flows = offered_load.flows
        split_pairs = json.loads((self._node_dir.config / "split-pairs.json").read_text())
        source_ports = SourcePorts.for_lab(self._lab, flows, {(a, b) for a, b in split_pairs})
        return TrafficGenerator(flows, self._ports, INITIAL_TTL, timeout_s, source_ports, quiet_s)

    def _await_clock(self) -> Callable[[], float]:
        """Report that the tester is ready, and return the run's clock once the host has set it."""
        self._node_dir.report("set", {})
        return clock_from(self._await_flag("clock"))

    def _await_flag(self, name: str) -> float:
        while (value := self._node_dir.read_flag(name)) is None:
            time.sleep(0.02)
        return value


def _schedule_probes(paths: Sequence[Sequence[Arc]]) -> tuple[Floats, float]:
    """Return when to send the probe of each path, and how long to wait after the last one.

    Probes bypass the shapers, so the links' capacities do not matter.
    """
    # Multiples of the golden ratio, modulo 1, are evenly spread, whichever of them share a switch.
    positions = (np.arange(len(paths)) * _GOLDEN_RATIO_FRACTION) % 1
    max_delay_s = max(sum(arc.link.delay_s for arc in path) for path in paths)
    return positions * (len(paths) / _MAX_PROBES_PER_S), _MIN_PROBE_TIMEOUT_S + 2 * max_delay_s


def _quiet_timeout_s(lab: Lab) -> float:
    """Return the longest gap between two arrivals while packets are still on their way.

    That allows for four hops over the slowest link, and for a controller that sets up the flow.
    """
    slowest_hop_s = max(
        1 / lab.emulation.packets_per_s(link.capacity_bps) + link.delay_s
        for link in lab.network.links
    )
    setup_s = lab.wake_time_s + lab_wake_time_s(lab) + _FLOW_SETUP_S if lab.is_reactive else 0.0
    return _MIN_QUIET_S + 4 * slowest_hop_s + setup_s


def _loss_timeout_s(lab: Lab) -> float:
    """Return how long a packet may take before it counts as lost.

    That is the time to wake a link, plus four hops over the slowest link with its queue full.
    """
    emulation = lab.emulation
    slowest_hop_s = max(
        emulation.buffer_packets_for(link) / emulation.packets_per_s(link.capacity_bps)
        + link.delay_s
        for link in lab.network.links
    )
    return lab.wake_time_s + min(_MAX_LOSS_TIMEOUT_S, max(_MIN_LOSS_TIMEOUT_S, 4 * slowest_hop_s))
