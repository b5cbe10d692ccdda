"""What sleeping saves, in the form that a planner needs."""

from dataclasses import dataclass

from orchestrator.model.network import Arc, Network
from orchestrator.model.power_profile import PowerProfile
from orchestrator.power.hardware import hardware_of


@dataclass(frozen=True)
class SleepSavings:
    """The idle power that a physical network saves by each sleeping part."""

    arc_w: list[float]
    """By arc index, what its transmitting end saves by itself."""
    groups: list[tuple[frozenset[Arc], float]]
    """For each part that sleeps only when all these arcs do, what it saves.

    The parts are line cards and nodes. Each has both arcs of every link that ends on it.
    """


def sleep_savings(profile: PowerProfile, network: Network) -> SleepSavings:
    """Return the savings, which add up to what `network_watts` gives at zero load."""
    hardware = hardware_of(profile, network)
    return SleepSavings(
        arc_w=[port.saved_w if port else 0.0 for port in hardware.ports],
        groups=[(part.arcs, part.saved_w) for part in hardware.parts if part.saved_w],
    )
