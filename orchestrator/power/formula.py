"""Computes a network's power from the state and the load of each arc."""

from collections.abc import Collection, Sequence

from orchestrator.model.lab import Lab
from orchestrator.model.network import Arc, Link, Network
from orchestrator.model.power_profile import PowerProfile
from orchestrator.power.eee import port_energy

_DEFAULT_PACKET_BITS = 8 * 1000


def network_watts(
    profile: PowerProfile,
    network: Network,
    asleep: Collection[Arc],
    loads_bps: Sequence[float],
    packets_per_s: Sequence[float] | None = None,
    port_energies: Sequence[float] | None = None,
) -> float:
    """Return the network's power, summed over its nodes and link ends.

    A link end has the state and load of the arc that it transmits on. The sequences are indexed by
    arc. `port_energies` replace the EEE formula where a simulation has tracked each port's LPI.
    """
    has_core = len(network.edge) < len(network.nodes)
    uncounted = frozenset(network.edge if has_core and not profile.counts_edge else ())
    watts = 0.0
    for arc, load_bps in zip(network.arcs, loads_bps, strict=True):
        if arc.source in uncounted:
            continue
        if arc in asleep:
            # A router that takes no orders stays awake behind a sleeping port.
            is_managed = network.takes_orders(arc.source)
            watts += profile.router_asleep_w if is_managed else profile.router_awake_w
            watts += profile.port_asleep_w
            continue
        packets = packets_per_s[arc.index] if packets_per_s else load_bps / _DEFAULT_PACKET_BITS
        utilisation = min(1.0, load_bps / arc.capacity_bps)
        watts += profile.router_awake_w + load_bps * profile.pj_per_bit * 1e-12
        watts += packets * profile.nj_per_packet * 1e-9
        if profile.eee is None:
            watts += profile.port_idle_w + utilisation * (profile.port_full_w - profile.port_idle_w)
        elif port_energies:
            watts += profile.port_full_w * port_energies[arc.index]
        else:
            watts += profile.port_full_w * port_energy(profile.eee, utilisation, packets)
    if profile.node_w:
        powered_off = nodes_off(network, asleep) if profile.nodes_sleep else set()
        watts += profile.node_w * (len(network.nodes) - len(powered_off | uncounted))
    return watts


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

    The load of each LAG is first spread over all its working members.
    """
    if network.lags:
        loads_bps = _spread_evenly(network, loads_bps, failed)
        packets_per_s = packets_per_s and _spread_evenly(network, packets_per_s, failed)
    return network_watts(profile, network, asleep, loads_bps, packets_per_s)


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
