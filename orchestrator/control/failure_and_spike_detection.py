"""Detects spikes and failures from the nodes' counters (Huin et al. 2018, section III-B)."""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from orchestrator.control.telemetry import TrafficCounters
from orchestrator.control.traffic_estimation import TrafficEstimator
from orchestrator.model.demand import Matrix
from orchestrator.model.lab import Lab
from orchestrator.model.network import Arc
from orchestrator.model.plan import Route, demand_shares, max_utilisation
from orchestrator.units import format_rate

_SPIKE_THRESHOLD = 1.5
"""Traffic of at least this multiple of the estimate is a spike."""
_SATURATED_SHARE = 0.97
_MAX_PLANNED_SHARE = 0.93
"""An arc that is full in two polls running, though planned below this share, is overloaded."""
_LASTING_SPIKE_THRESHOLD = 1.05
"""After an overload, the alarm lasts for as long as traffic is this far above the estimate."""
_DROP_THRESHOLD = 0.5
"""Traffic of at most this multiple of the estimate is a drop, which suggests a failure."""
_NOISE_SIGMAS = 5
_MIN_PERIOD_SHARE = 0.9
"""Counters are ignored until this share of a polling period has passed since the last ones."""
_SETTLING_S = 0.25
"""The time, on top of the SPF delay, until every switch and router forwards by new routes."""
_MAX_STALL_S = 0.25
"""The longest stall whose delayed packets may arrive in a burst without counting as a spike."""

Interface = Arc | str
"""Where a node receives traffic: an arc, or the node's own name for the port to its hosts."""


class Alarm(NamedTuple):
    """An anomaly at one interface. `reason` is `spike` or `drop`."""

    reason: str
    text: str
    interface: Interface

    @property
    def location(self) -> dict[str, object]:
        """The link or the node of the interface, as details for a log entry."""
        if isinstance(self.interface, Arc):
            return {"link": self.interface.link.id}
        return {"nodes": [self.interface]}


class AnomalyDetector:
    """Compares the traffic that each interface received between two polls with the estimate.

    It adds three rules to those of the paper, whose polls are minutes apart:

    - A count must differ from the estimate by five standard deviations, because a short poll sees
      few packets.
    - Packets that were missing from the previous poll were only late, and are not a spike.
    - A drop is judged against what the hosts really sent, so that an idle network is not a failure.

    Where the controller orders its changes, an arc that is full is a spike too, however small the
    rise. Without `trusts_estimate`, that is the only kind of spike.
    """

    def __init__(self, lab: Lab, period_s: float, *, trusts_estimate: bool = True) -> None:
        self._trusts_estimate = trusts_estimate
        self._watches_saturation = lab.orders_changes or lab.configures_routers
        self._saturated: set[Arc] = set()
        self._spike_threshold = _SPIKE_THRESHOLD
        self._network = lab.network.logical
        self._observed_nodes = lab.observed_nodes
        self._expects_overload = lab.allows_overload or not lab.network.sdn
        """Routers cannot be steered, so waking every link may overload an arc."""
        self._period_s = period_s
        self._packet_bits = 1 / lab.emulation.packets_per_s(1)
        """The bits at real scale that one emulated packet represents."""
        self._settling_s = lab.timers.spf_delay_s + _SETTLING_S
        self._previous: TrafficCounters | None = None
        self._late_bits: dict[Interface, float] = {}
        """The bits that were expected at each interface, and may still arrive."""

    def detect(
        self,
        counters: TrafficCounters,
        routes: Sequence[Route],
        stable_since_s: float | None,
        estimator: TrafficEstimator,
    ) -> Alarm | None:
        """Return an alarm for the first anomaly since the previous poll. Spikes come first.

        `stable_since_s` is when `routes` took effect, or None while the routes are changing.
        """
        previous = self._previous
        if previous and counters.time_s - previous.time_s < _MIN_PERIOD_SHARE * self._period_s:
            return None
        self._previous = counters
        if previous is None or not estimator.has_estimate:
            return None
        received = {
            interface: bits - previous.received_bits[interface]
            for interface, bits in counters.received_bits.items()
            if interface in previous.received_bits
        }
        if stable_since_s is None or stable_since_s + self._settling_s > previous.time_s:
            # While routes change, only the traffic from the hosts is predictable.
            routes = ()
            received = {i: bits for i, bits in received.items() if isinstance(i, str)}
        lower_bound, upper_bound = estimator.bounds(previous.time_s, counters.time_s)
        min_bps = self._expected_bps(lower_bound, routes)
        max_bps = self._expected_bps(upper_bound, routes)
        # A switch read its counters at some time between the request and the reply.
        length_s = counters.time_s - previous.time_s
        longest_s = length_s + counters.poll_duration_s
        shortest_s = max(0.0, length_s - previous.poll_duration_s)
        late_bits = self._late_bits
        self._late_bits = {}
        for interface, bits in received.items():
            missing = late_bits.get(interface, 0.0) + min_bps[interface] * length_s - bits
            self._late_bits[interface] = min(max(0.0, missing), min_bps[interface] * _MAX_STALL_S)

        if alarm := self._detect_saturation(received, length_s, max_bps):
            self._spike_threshold = _LASTING_SPIKE_THRESHOLD
            return alarm
        guessed = estimator.guessed_pairs
        uncertain_arcs = {arc for route in routes if route.pair in guessed for arc in route.arcs}
        for interface, bits in received.items():
            expected = max_bps[interface] * longest_s
            new_bits = bits - late_bits.get(interface, 0.0)
            is_high = self._trusts_estimate and new_bits >= self._spike_threshold * expected
            is_significant = is_high and new_bits - expected > self._noise_bits(expected)
            if is_significant and interface not in uncertain_arcs:
                return _make_alarm("spike", interface, bits / length_s, max_bps[interface])
        if routes:
            self._spike_threshold = _SPIKE_THRESHOLD

        if self._expects_overload and routes and max_utilisation(self._network, routes) > 1:
            # The overloaded arc drops packets by itself, which would look like a failure.
            return None
        host_ports = [interface for interface in received if isinstance(interface, str)]
        due_bits = sum(min_bps[port] for port in host_ports) * shortest_s
        sent_bits = sum(received[port] for port in host_ports)
        sent_share = min(1.0, sent_bits / due_bits) if due_bits else 1.0
        for interface, bits in received.items():
            expected = min_bps[interface] * shortest_s * sent_share
            is_low = bits <= _DROP_THRESHOLD * expected
            is_significant = is_low and expected - bits > self._noise_bits(expected)
            if is_significant and isinstance(interface, Arc):
                return _make_alarm("drop", interface, bits / length_s, min_bps[interface])
        return None

    def _detect_saturation(
        self, received: Mapping[Interface, float], length_s: float, max_bps: Counter[Interface]
    ) -> Alarm | None:
        was_saturated = self._saturated
        self._saturated = {
            arc
            for arc, bits in received.items()
            if self._watches_saturation
            and isinstance(arc, Arc)
            and bits >= _SATURATED_SHARE * arc.capacity_bps * length_s > self._noise_bits(bits)
            and max_bps[arc] < _MAX_PLANNED_SHARE * arc.capacity_bps
        }
        for arc in sorted(self._saturated & was_saturated, key=lambda arc: arc.index):
            return _make_alarm("spike", arc, received[arc] / length_s, max_bps[arc])
        return None

    def _expected_bps(self, demands: Matrix, routes: Sequence[Route]) -> Counter[Interface]:
        """Return the rate that each interface receives if the demands follow the routes."""
        rates = {demand.pair: round(demand.rate_bps) for demand in demands}
        loads: Counter[Interface] = Counter()
        for (source, _), rate_bps in rates.items():
            loads[source] += rate_bps
        for route, share in demand_shares(routes):
            for arc, arc_share in route.arc_shares:
                if arc.target in self._observed_nodes:
                    loads[arc] += round(share * arc_share * rates.get(route.pair, 0))
        return loads

    def _noise_bits(self, expected_bits: float) -> float:
        """Return the largest deviation that chance explains, assuming Poisson arrivals."""
        return _NOISE_SIGMAS * (math.sqrt(expected_bits * self._packet_bits) + self._packet_bits)


def _make_alarm(reason: str, interface: Interface, seen_bps: float, expected_bps: float) -> Alarm:
    origin = interface.id if isinstance(interface, Arc) else f"the hosts of {interface}"
    seen = format_rate(max(0, round(seen_bps)))
    expected = format_rate(expected_bps)
    return Alarm(reason, f"{seen} from {origin}, against an estimate of {expected}", interface)
