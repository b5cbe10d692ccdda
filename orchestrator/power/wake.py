"""How long sleeping hardware takes to wake."""

from collections.abc import Collection

from orchestrator.model.network import Arc, Link, Network
from orchestrator.model.power_profile import PowerProfile
from orchestrator.power.hardware import hardware_of


def wake_time_s(
    profile: PowerProfile, network: Network, asleep: Collection[Arc], link: Link
) -> float:
    """Return the time from the order to wake a link of a physical network until it is up.

    `asleep` are the arcs that sleep just before that order, the link's own among them. The two ends
    wake at the same time. At each, a sleeping card starts first, and then the port.
    """
    hardware = hardware_of(profile, network)
    arcs = network.arcs_of(link)
    waiting = {card.node for card in hardware.cards if arcs[0] in card.arcs and card.sleeps(asleep)}
    ends = ((hardware.port_profile(arc), arc.source in waiting) for arc in arcs)
    return max(own.port_wake_time + (own.card_wake_time if waits else 0.0) for own, waits in ends)


def longest_wake_time_s(profile: PowerProfile, network: Network) -> float:
    """Return the longest that any link can take to wake, as long as every node stays attached."""
    physical = network.physical
    hardware = hardware_of(profile, physical)
    everything = frozenset(physical.arcs)
    # A node's only card has all its links, and so never sleeps.
    with_sleeping_cards = {
        card.node
        for card in hardware.cards
        if card.sleeps(everything) and not set(physical.arcs_from(card.node)) <= set(card.arcs)
    }
    times_s = [0.0]
    for arc in physical.arcs:
        if physical.takes_orders(arc.source) or physical.takes_orders(arc.target):
            own = hardware.port_profile(arc)
            card_s = own.card_wake_time if arc.source in with_sleeping_cards else 0.0
            times_s.append(own.port_wake_time + card_s)
    return max(times_s)
