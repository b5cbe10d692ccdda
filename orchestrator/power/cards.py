"""Places the ports of a node on its line cards."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import count

from orchestrator.model.network import Arc, Link, Network, Node, wake_order


@dataclass
class CardPorts:
    """The used ports of one line card."""

    arcs: list[Arc] = field(default_factory=list)
    """The arcs that its ports transmit on."""
    hosts: int = 0

    @property
    def used(self) -> int:
        return len(self.arcs) + self.hosts


def stated_card(arc: Arc) -> int | None:
    """Return the card on which the lab puts the port that transmits on this arc, if it does."""
    return arc.link.cards[arc.index % 2]


def place_ports(network: Network, node: Node, card_ports: int | None) -> dict[int, CardPorts]:
    """Return the cards of a node of a physical network that have a used port, by their number.

    A port that the lab does not place goes on the first card with room. Hosts come first, then the
    links in the order in which they are needed. The members that sleep first thus share the last
    cards, and a node has no more cards than it must.
    """
    cards: dict[int, CardPorts] = {}
    unplaced = []
    for arc in network.arcs_from(node.name):
        if number := stated_card(arc):
            cards.setdefault(number, CardPorts()).arcs.append(arc)
        else:
            unplaced.append(arc)

    def free_ports() -> Iterator[CardPorts]:
        for number in count(1):
            card = cards.setdefault(number, CardPorts())
            while card.used < (card_ports or math.inf):
                yield card

    free = free_ports()
    for _ in range(node.hosts):
        next(free).hosts += 1
    for arc in sorted(unplaced, key=lambda arc: member_rank(network, arc.link)):
        next(free).arcs.append(arc)
    return cards


def member_rank(network: Network, link: Link) -> int:
    """Return how many members of the link's LAG the `sleep` policy uses before this one."""
    members = network.members_of(network.logical_link(link))
    return sum(wake_order(m) < wake_order(link) for m in members)
