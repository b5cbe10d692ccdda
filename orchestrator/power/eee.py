"""The energy model of Energy-Efficient Ethernet: equations 1 to 3 of Fondo-Ferreiro et al. 2018."""

import math
from collections.abc import Sequence

from orchestrator.model.power_profile import LowPowerIdle


def port_energy(lpi: LowPowerIdle, utilisation: float, packets_per_s: float) -> float:
    """Return a port's mean power as a share of its full power, from `idle_share` to 1.

    This assumes Poisson arrivals, and a port that wakes for every frame.
    """
    if packets_per_s <= 0:
        return lpi.idle_share
    mean_lpi_s = math.exp(-packets_per_s * lpi.sleep_time) / packets_per_s
    lpi_share_of_idle = mean_lpi_s / (mean_lpi_s + lpi.sleep_time + lpi.wake_time)
    return 1 - (1 - lpi.idle_share) * (1 - min(1.0, utilisation)) * lpi_share_of_idle


def water_filling_energy(
    lpi: LowPowerIdle, capacities_bps: Sequence[float], load_bps: float, packet_bits: float
) -> float:
    """Return the lowest power that a bundle can draw, as a share of its full power.

    The optimum fills each member before the next one carries any traffic.
    """
    energy = 0.0
    for capacity_bps in sorted(capacities_bps, reverse=True):
        member_bps = min(capacity_bps, load_bps)
        energy += port_energy(lpi, member_bps / capacity_bps, member_bps / packet_bits)
        load_bps -= member_bps
    return energy / len(capacities_bps)
