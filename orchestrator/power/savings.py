"""What sleeping saves, in the form that a planner needs."""

from dataclasses import dataclass

from orchestrator.model.network import Arc, Network
from orchestrator.model.power_profile import PowerProfile
from orchestrator.power.formula import network_watts


@dataclass(frozen=True)
class SleepSavings:
    """The idle power that a physical network saves by each sleeping part."""

    arc_w: list[float]
    """By arc index, what its transmitting end saves by itself."""
    groups: list[tuple[frozenset[Arc], float]]
    """For each part that sleeps only when all these arcs do, such as a node, what it saves."""


def sleep_savings(profile: PowerProfile, network: Network) -> SleepSavings:
    no_loads = [0.0] * len(network.arcs)
    awake_w = network_watts(profile, network, (), no_loads)
    arc_w = [awake_w - network_watts(profile, network, {arc}, no_loads) for arc in network.arcs]
    return SleepSavings(arc_w, groups=[])
