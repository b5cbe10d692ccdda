"""Computes a network's power from the state and the load of each arc."""

from collections.abc import Collection, Sequence

from orchestrator.model.lab import Lab
from orchestrator.model.network import Arc, Link, Network
from orchestrator.model.power_profile import PowerProfile
from orchestrator.power.eee import port_energy
from orchestrator.power.hardware import hardware_of

_DEFAULT_PACKET_BITS = 8 * 1000


def network_watts(
    profile: PowerProfile,
    network: Network,
    asleep: Collection[Arc],
    loads_bps: Sequence[float],
    packets_per_s: Sequence[float] | None = None,
    port_energies: Sequence[float] | None = None,
) -> float:
    """Return the network's power, at the wall, summed over its nodes, cards and link ends.

    A link end has the state and load of the arc that it transmits on. The sequences are indexed by
    arc. `port_energies` replace the EEE formula where a simulation has tracked each port's LPI.
    """
    hardware = hardware_of(profile, network)
    watts = 0.0
    for arc, port, load_bps in zip(network.arcs, hardware.ports, loads_bps, strict=True):
        if port is None:
            continue
        if arc in asleep:
            watts += port.base_asleep_w
            watts += port.asleep_w
            continue
        packets = packets_per_s[arc.index] if packets_per_s else load_bps / _DEFAULT_PACKET_BITS
        utilisation = min(1.0, load_bps / arc.capacity_bps)
        watts += port.base_awake_w + load_bps * port.pj_per_bit * 1e-12
        watts += packets * port.nj_per_packet * 1e-9
        if port.eee is None:
            watts += port.idle_w + utilisation * (port.full_w - port.idle_w)
        elif port_energies and port.eee == profile.eee:
            # A simulation tracks every port with the LPI parameters of the lab's profile.
            watts += port.full_w * port_energies[arc.index]
        else:
            watts += port.full_w * port_energy(port.eee, utilisation, packets)
    saved_w = sum(part.saved_w for part in hardware.parts if part.sleeps(asleep))
    return watts + (hardware.shared_w - saved_w)


def cards_asleep(profile: PowerProfile, network: Network, asleep: Collection[Arc]) -> int | None:
    """Return how many line cards sleep, or None if no profile has cards."""
    hardware = hardware_of(profile, network)
    return sum(card.sleeps(asleep) for card in hardware.cards) if hardware.has_cards else None


def nodes_off(network: Network, asleep: Collection[Arc]) -> set[str]:
    """Return the switches whose links all sleep, except those that must stay on for their hosts."""
    return {
        name
        for name in network.sdn.difference(network.edge)
        if all(arc in asleep and network.reverse(arc) in asleep for arc in network.arcs_from(name))
    }


def baseline_watts(
    profile: PowerProfile,
    network: Network,
    loads_bps: Sequence[float],
    packets_per_s: Sequence[float] | None,
    asleep: Collection[Arc] = (),
    failed: Collection[Link] = (),
) -> float:
    """Return the baseline's power for these loads, with every arc awake except `asleep`.

    The load of each LAG is first spread over all its working members. No line card sleeps.
    """
    if network.lags:
        loads_bps = _spread_evenly(network, loads_bps, failed)
        packets_per_s = packets_per_s and _spread_evenly(network, packets_per_s, failed)
    cards = hardware_of(profile, network).cards if asleep else ()
    cards_w = sum(card.saved_w for card in cards if card.sleeps(asleep))
    return network_watts(profile, network, asleep, loads_bps, packets_per_s) + cards_w


def baseline_name(lab: Lab) -> str:
    """Return what the paper of the lab's strategy calls the baseline, which is always the same."""
    if lab.bundles.is_strategy:
        return "equitable"
    return "always-on" if lab.is_reactive else "ospf"


def _spread_evenly(
    network: Network, by_arc: Sequence[float], failed: Collection[Link]
) -> list[float]:
    """Spread each LAG's traffic over its working members by capacity, as an ideal hash would."""
    spread = list(by_arc)
    for lag_arc in (arc for lag in network.lags for arc in network.logical.arcs_of(lag)):
        working = [arc for arc in network.member_arcs(lag_arc) if arc.link not in failed]
        total = sum(by_arc[arc.index] for arc in working)
        capacity_bps = sum(arc.capacity_bps for arc in working)
        for arc in working:
            spread[arc.index] = total * arc.capacity_bps / capacity_bps
    return spread


def saving(watts: float, baseline: float) -> float:
    """Return the share of the baseline's power that is saved, or 0 if the baseline is 0."""
    return 1 - watts / baseline if baseline else 0.0
