"""Names the line cards that a schedule counts as powered down."""

from collections.abc import Collection
from typing import NamedTuple

from orchestrator.model.lab import Lab
from orchestrator.model.network import Link
from orchestrator.power.cards import stated_card
from orchestrator.power.hardware import hardware_of


class SleepingCard(NamedTuple):
    """A line card whose links all sleep."""

    router: str
    name: str
    """What the operator calls it."""
    saved_w: float

    def __str__(self) -> str:
        return f"card {self.name} of {self.router}"


def sleeping_cards(lab: Lab, shut: Collection[Link]) -> list[SleepingCard]:
    """Return the cards that sleep while these physical links are shut."""
    network = lab.network
    arcs = {arc for link in shut for arc in network.arcs_of(link)}
    names = {(node.name, n): name for node in network.nodes for n, name in node.card_names}
    cards = []
    for card in hardware_of(lab.power, network).cards:
        if card.sleeps(arcs):
            name = names.get((card.node, card.card or 0), str(card.card))
            is_stated = all(map(stated_card, network.arcs_from(card.node)))
            name += "" if is_stated else " (ports assumed)"
            cards.append(SleepingCard(card.node, name, card.saved_w))
    return cards
