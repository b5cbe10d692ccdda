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
    """Return the longest that any link can take to wake, whatever else sleeps."""
    physical = network.physical
    links = [
        link
        for link in physical.links
        if physical.takes_orders(link.a) or physical.takes_orders(link.b)
    ]
    asleep = frozenset(physical.arcs)
    return max((wake_time_s(profile, physical, asleep, link) for link in links), default=0.0)
