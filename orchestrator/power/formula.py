"""A network's power, from the state and the load of each arc."""

from collections.abc import Collection, Sequence

from orchestrator.model.lab import Family
from orchestrator.model.network import Arc, Link, Network
from orchestrator.model.power_profile import PowerProfile
from orchestrator.power.eee import port_energy

_USUAL_PACKET_BITS = 8 * 1000


def network_watts(
    profile: PowerProfile,
    network: Network,
    asleep: Collection[Arc],
    loads_bps: Sequence[float],
    packets_per_s: Sequence[float] | None = None,
    port_energies: Sequence[float] | None = None,
) -> float:
    """The sum over nodes and link ends. An arc stands for the end that it leaves.

    `port_energies` are for a simulation that has followed each port's naps itself.
    """
    has_core = len(network.edge) < len(network.nodes)
    uncounted = frozenset(network.edge if has_core and not profile.counts_edge else ())
    watts = 0.0
    for arc, load_bps in zip(network.arcs, loads_bps, strict=True):
        if arc.source in uncounted:
            continue
        if arc in asleep:
            # A legacy router takes no orders, and stays awake behind a sleeping port.
            obeys = arc.source in network.sdn or arc.source in network.controllers
            watts += profile.router_asleep_w if obeys else profile.router_awake_w
            watts += profile.port_asleep_w
            continue
        packets = packets_per_s[arc.index] if packets_per_s else load_bps / _USUAL_PACKET_BITS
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
        off = nodes_off(network, asleep) if profile.nodes_sleep else set()
        watts += profile.node_w * (len(network.nodes) - len(off | uncounted))
    return watts


def nodes_off(network: Network, asleep: Collection[Arc]) -> set[str]:
    """The switches whose links all sleep. One with hosts stays on for them."""
    return {
        name
        for name in network.sdn.difference(network.edge)
        if all(arc in asleep and network.reverse(arc) in asleep for arc in network.arcs_from(name))
    }


def baseline_watts(
    profile: PowerProfile,
    network: Network,
    family: Family,
    loads_bps: Sequence[float],
    packets_per_s: Sequence[float] | None,
    asleep: Collection[Arc] = (),
    failed: Collection[Link] = (),
) -> float:
    """These loads with all awake but `asleep`. A lab of bundles uses every working member, too."""
    if family is Family.BUNDLES:
        loads_bps = _spread_evenly(network, loads_bps, failed)
        packets_per_s = packets_per_s and _spread_evenly(network, packets_per_s, failed)
    return network_watts(profile, network, asleep, loads_bps, packets_per_s)


def _spread_evenly(
    network: Network, by_arc: Sequence[float], failed: Collection[Link]
) -> list[float]:
    """With each bundle's traffic shared among its members, as plain link aggregation would."""
    spread = list(by_arc)
    for members in network.bundles.values():
        working = [arc for arc in members if arc.link not in failed]
        total = sum(by_arc[arc.index] for arc in working)
        capacity_bps = sum(arc.capacity_bps for arc in working)
        for arc in working:
            spread[arc.index] = total * arc.capacity_bps / capacity_bps
    return spread


def saving(watts: float, baseline: float) -> float:
    return 1 - watts / baseline if baseline else 0.0
