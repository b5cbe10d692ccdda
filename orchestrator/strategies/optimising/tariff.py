"""A power profile as the coefficients of a linear objective."""

from collections.abc import Collection, Iterable, Sequence

from orchestrator.model.network import Arc, Network
from orchestrator.model.plan import Plan, arc_loads
from orchestrator.model.power_profile import PowerProfile
from orchestrator.power import network_watts


class Tariff:
    """The coefficients never give more than `watts`, so what they prove is a lower bound.

    They are found by probing `network_watts`. Each arc's watts are taken as the straight line from
    idle to full, which is exact for a linear profile and lies below the curve of an EEE port.
    """

    def __init__(self, power: PowerProfile, network: Network, packet_bytes: int) -> None:
        self._power, self._network, self._packet_bytes = power, network, packet_bytes
        idle = [0.0] * len(network.arcs)
        unloaded_w = self.watts((), idle)
        self.idle_w = unloaded_w
        """With every arc awake, before what traffic adds."""
        self.sleep_saves_w: list[float] = []
        self.w_per_bps: list[float] = []
        """Never negative, as the searches for paths require."""
        for arc in network.arcs:
            full = [*idle[: arc.index], arc.capacity_bps, *idle[arc.index + 1 :]]
            rise_w = self.watts((), full) - unloaded_w
            # An arc that draws less under load counts as full, whatever it carries.
            fall_w = max(0.0, -rise_w)
            self.idle_w -= fall_w
            self.sleep_saves_w.append(unloaded_w - fall_w - self.watts({arc}, idle))
            self.w_per_bps.append(max(0.0, rise_w) / arc.capacity_bps)

    def watts(self, resting: Collection[Arc], loads_bps: Sequence[float]) -> float:
        packets_per_s = [load_bps / 8 / self._packet_bytes for load_bps in loads_bps]
        return network_watts(self._power, self._network, resting, loads_bps, packets_per_s)

    def plan_watts(self, plan: Plan) -> float:
        return self.watts(plan.resting(self._network), arc_loads(self._network, plan.routes))

    def saved_w(self, resting: Iterable[Arc]) -> float:
        return sum(self.sleep_saves_w[arc.index] for arc in resting)
