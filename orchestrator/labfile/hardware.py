"""Resolves the power profiles of a lab, its nodes and its links, and their line cards."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from orchestrator import resources
from orchestrator.errors import suggest
from orchestrator.formats.yaml_file import KeyPath, read_yaml
from orchestrator.labfile import schema
from orchestrator.labfile.overrides import ValueLocations
from orchestrator.model.network import LinkSpec, Network
from orchestrator.model.power_profile import PortProfile, PowerProfile
from orchestrator.power.cards import place_ports, stated_card


def resolve_profile(
    locations: ValueLocations, key: KeyPath, value: Any, default_base: PowerProfile | None = None
) -> PowerProfile:
    """Return the profile that a `power` key gives inline, by a built-in name, or by a path.

    Keys that come with neither `name` nor `based_on` are changes to `default_base`.
    """
    if default_base and isinstance(value, dict) and not value.keys() & {"name", "based_on"}:
        base = default_base.given_keys()
        if base.get("port_full_w") == base.get("port_idle_w"):
            base.pop("port_full_w", None)  # It goes on following `port_idle_w`.
        value = _changed(base, value)
    return locations.validate(PowerProfile, _profile_keys(locations, key, value, ()), key)


def resolve_port_profile(locations: ValueLocations, key: KeyPath, value: Any) -> PortProfile:
    """Return a link's `power`: single keys of a port, or all those of a whole profile."""
    if isinstance(value, dict) and not value.keys() & {"name", "based_on"}:
        return locations.validate(PortProfile, value, key)
    profile = resolve_profile(locations, key, value)
    return PortProfile.model_validate(profile.model_dump(include=set(PortProfile.model_fields)))


def equip_links(
    locations: ValueLocations,
    key: KeyPath,
    entry: schema.LinkEntry | schema.HardwareEntry,
    links: Sequence[LinkSpec],
) -> list[LinkSpec]:
    """Give the entry's profile and cards to these links, which all join the same two nodes."""
    if entry.power is not None:
        power = resolve_port_profile(locations, (*key, "power"), entry.power)
        links = [replace(link, power=power) for link in links]
    ends = links[0].a, links[0].b
    for name, numbers in entry.cards.items():
        place = (*key, "cards", name)
        if name not in ends:
            raise locations.error(
                place, f"this is no end of the link. Name {ends[0]} or {ends[1]}."
            )
        if len(numbers) not in (1, len(links)):
            raise locations.error(
                place, f"give one card, or one for each member, of which there are {len(links)}."
            )
        links = [
            _on_card(link, name, numbers[index % len(numbers)]) for index, link in enumerate(links)
        ]
    return list(links)


def check_cards(locations: ValueLocations, network: Network, profile: PowerProfile) -> list[str]:
    """Refuse a card that is given too many ports, and return what is assumed about cards."""
    is_assumed = False
    for node in network.nodes:
        own = node.power or profile
        if not own.has_cards:
            continue
        is_assumed |= bool(node.hosts) or not all(map(stated_card, network.arcs_from(node.name)))
        for number, card in place_ports(network, node, own.card_ports).items():
            if own.card_ports and card.used > own.card_ports:
                raise locations.error(
                    ("topology",),
                    f"`cards` puts {card.used} ports on card {number} of {node.name}, but a card "
                    f"of {own.name} has {own.card_ports}. Move some to another card.",
                )
    note = (
        "Ports that `cards` does not place fill each node's line cards in turn: hosts, then the "
        "first member of every link, then the second, and so on. Unused cards are not fitted."
    )
    return [note] if is_assumed else []


def _on_card(link: LinkSpec, node: str, number: int) -> LinkSpec:
    at_a, at_b = link.cards
    return replace(link, cards=(number, at_b) if node == link.a else (at_a, number))


def _profile_keys(
    locations: ValueLocations, key: KeyPath, value: Any, visited: tuple[Path, ...]
) -> Any:
    """Return a profile's keys as they were written, with those that it takes from `based_on`."""
    if isinstance(value, str):
        return _read_profile_file(locations, key, value, visited)
    if not isinstance(value, dict) or "based_on" not in value:
        return value
    changes = dict(value)
    base = changes.pop("based_on")
    # Overrides that give a `name` write a new profile, in place of the one that the lab names.
    if base is None or (isinstance(base, schema.ShortForm) and "name" in changes):
        return changes
    if not isinstance(base, str):
        raise locations.error((*key, "based_on"), "give the name or the path of a profile.")
    return _changed(_read_profile_file(locations, (*key, "based_on"), base, visited), changes)


def _read_profile_file(
    locations: ValueLocations, key: KeyPath, name: str, visited: tuple[Path, ...]
) -> dict[str, Any]:
    shipped = resources.shipped_yaml_files("configs/power")
    path = shipped.get(name, locations.base_folder(key) / name)
    if not path.is_file():
        raise locations.error(key, f"no profile or file {name!r}. {suggest(name, shipped)}")
    if path.resolve() in visited:
        raise locations.error(key, f"{name} is based on itself. Name another profile.")
    document = read_yaml(path)
    in_file = ValueLocations(document, path.parent)
    keys = document.data
    if isinstance(keys, dict):
        keys = _profile_keys(in_file, (), keys, (*visited, path.resolve()))
    # A fault in this file is reported here, where its line is known.
    in_file.validate(PowerProfile, keys)
    return dict(keys)


def _changed(base: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """Apply changes to a profile's keys. Results must not show it under the original's name."""
    keys = {**base, **changes}
    if isinstance(base.get("eee"), dict) and isinstance(changes.get("eee"), dict):
        keys["eee"] = base["eee"] | changes["eee"]
    if changes and not changes.get("name"):
        keys["name"] = base["name"].removesuffix(" (modified)") + " (modified)"
    return keys
