"""Measures each arc's load over an epoch, for `Situation.loads_bps`."""

from collections.abc import Sequence

from orchestrator.control.telemetry import TrafficCounters
from orchestrator.model.network import Arc, Network
from orchestrator.model.plan import Route, arc_loads

_MIN_EPOCH_SHARE = 0.9


class LinkLoadMeter:
    """Keeps the loads of the last epoch in which the routes did not change."""

    def __init__(self, network: Network, epoch_s: float) -> None:
        self._network = network
        self._epoch_s = epoch_s
        self._start: TrafficCounters | None = None
        self.loads_bps: Sequence[float] = ()
        """By logical arc. It is empty until the routes in force have been measured."""
        self.count = 0
        """The number of measurements so far."""

    def restart(self) -> None:
        """Forget the loads, because the network has changed."""
        self._start = None
        self.loads_bps = ()

    def observe(
        self, counters: TrafficCounters, routes: Sequence[Route], stable_since_s: float | None
    ) -> None:
        """Take in a poll's counters. An arc that no counter sees has the load of its routes."""
        start = self._start
        if start is None or stable_since_s is None or stable_since_s > start.time_s:
            self._start = counters
            self.loads_bps = ()
            return
        length_s = counters.time_s - start.time_s
        if length_s >= _MIN_EPOCH_SHARE * self._epoch_s:
            loads_bps = arc_loads(self._network, routes)
            for arc, bits in counters.received_bits.items():
                if isinstance(arc, Arc) and arc in start.received_bits:
                    loads_bps[arc.index] = max(0.0, bits - start.received_bits[arc]) / length_s
            self.loads_bps = loads_bps
            self.count += 1
            self._start = counters
