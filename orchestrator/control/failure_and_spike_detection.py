"""Spikes and failures, as the switches' counters betray them (Huin et al. 2018, section III-B)."""

import math
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

from orchestrator.control.state import TrafficCounters
from orchestrator.control.traffic_estimation import TrafficEstimator
from orchestrator.model.demand import Matrix
from orchestrator.model.lab import Lab
from orchestrator.model.network import Arc
from orchestrator.model.plan import Route
from orchestrator.units import format_rate

SPIKE, DROP = 1.5, 0.5
"""Times the estimate."""
_SETTLING_S = 0.25
"""From new routes until the last switch and router forward by them, besides the SPF delay."""
_CATCH_UP_S = 0.25
"""The longest hold-up whose packets may come in a burst, and be no spike."""

Interface = Arc | str


class Alarm(NamedTuple):
    reason: str
    text: str
    interface: Interface

    @property
    def place(self) -> dict[str, object]:
        if isinstance(self.interface, Arc):
            return {"link": self.interface.link.id}
        return {"nodes": [self.interface]}


class AnomalyDetector:
    """Three things go beyond the paper, whose polls are minutes apart.

    A count must stand out from chance by five standard deviations, since a short poll sees few
    packets. Packets that the poll before lacked were only late, and are no spike. And a drop is
    judged against what the hosts really send, so that a network without traffic is no failure.
    """

    def __init__(self, lab: Lab, period_s: float) -> None:
        self._sdn, self._period_s = lab.network.sdn, period_s
        self._packet_bits = 1 / lab.emulation.packets_per_s(1)
        self._settling_s = lab.timers.spf_delay_s + _SETTLING_S
        self._last: TrafficCounters | None = None
        self._late_bits: dict[Interface, float] = {}

    def look(
        self,
        counters: TrafficCounters,
        routes: Sequence[Route],
        stable_since_s: float | None,
        forecast: TrafficEstimator,
    ) -> Alarm | None:
        last = self._last
        if last and counters.time_s - last.time_s < 0.9 * self._period_s:
            return None
        self._last = counters
        if last is None or forecast.is_blind:
            return None
        seen = {i: n - last.received[i] for i, n in counters.received.items() if i in last.received}
        if stable_since_s is None or stable_since_s + self._settling_s > last.time_s:
            # While routes move, only what the hosts send can be foretold.
            routes, seen = (), {i: bits for i, bits in seen.items() if isinstance(i, str)}
        least, most = (
            self._loads(m, routes) for m in forecast.bounds(last.time_s, counters.time_s)
        )
        # A switch read its counters at some time between the question and the answer.
        length_s = counters.time_s - last.time_s
        longest_s, shortest_s = length_s + counters.reading_s, max(0.0, length_s - last.reading_s)
        late_bits, self._late_bits = self._late_bits, {}
        for interface, bits in seen.items():
            lacking = late_bits.get(interface, 0.0) + least[interface] * length_s - bits
            self._late_bits[interface] = min(max(0.0, lacking), least[interface] * _CATCH_UP_S)

        guessed = forecast.guessed
        unknown = {arc for route in routes if route.pair in guessed for arc in route.arcs}
        for interface, bits in seen.items():
            expected = most[interface] * longest_s
            fresh = bits - late_bits.get(interface, 0.0)
            is_high = fresh >= SPIKE * expected and fresh - expected > self._noise(expected)
            if is_high and interface not in unknown:
                return _alarm("spike", interface, bits / length_s, most[interface])
        hosts = [interface for interface in seen if isinstance(interface, str)]
        due = sum(least[name] for name in hosts) * shortest_s
        sending = min(1.0, sum(seen[name] for name in hosts) / due) if due else 1.0
        for interface, bits in seen.items():
            expected = least[interface] * shortest_s * sending
            is_low = bits <= DROP * expected and expected - bits > self._noise(expected)
            if is_low and isinstance(interface, Arc):
                return _alarm("drop", interface, bits / length_s, least[interface])
        return None

    def _loads(self, demands: Matrix, routes: Sequence[Route]) -> Counter[Interface]:
        rates = {demand.pair: round(demand.rate_bps) for demand in demands}
        loads: Counter[Interface] = Counter()
        for (source, _), rate_bps in rates.items():
            loads[source] += rate_bps
        for route in routes:
            for arc in route.arcs:
                if arc.target in self._sdn:
                    loads[arc] += rates.get(route.pair, 0)
        return loads

    def _noise(self, expected_bits: float) -> float:
        return 5 * (math.sqrt(expected_bits * self._packet_bits) + self._packet_bits)


def _alarm(reason: str, interface: Interface, seen_bps: float, expected_bps: float) -> Alarm:
    where = interface.id if isinstance(interface, Arc) else f"the hosts of {interface}"
    seen, expected = format_rate(max(0, round(seen_bps))), format_rate(expected_bps)
    return Alarm(reason, f"{seen} from {where}, against an estimate of {expected}", interface)
