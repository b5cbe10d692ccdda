"""Turns the `topology:` section into a network: its nodes, links, LAGs and costs."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace

from orchestrator.errors import suggest
from orchestrator.formats import Source
from orchestrator.formats.source import DEFAULT_CAPACITY_BPS, NodePorts
from orchestrator.formats.yaml_file import KeyPath
from orchestrator.labfile import schema
from orchestrator.labfile.hardware import check_cards, equip_links, resolve_profile
from orchestrator.labfile.interfaces import as_lag, name_members, share_lag_interfaces
from orchestrator.labfile.limits import check_inline_network, check_link_count
from orchestrator.labfile.overrides import ValueLocations
from orchestrator.labfile.strategy import StrategyChoice
from orchestrator.model.lab import MAX_PATHS
from orchestrator.model.network import Link, LinkSpec, Network, Node, arc_weights
from orchestrator.model.ospf_costs import MAX_COST, cost_factor, integer_costs, perturbed_costs
from orchestrator.model.power_profile import PowerProfile
from orchestrator.units import format_share

_MIN_ROUNDING_ERROR = 1e-8
_PERTURBED_COST = 1000
"""The highest cost before it is perturbed. A link can still be made to cost more than 60 others."""
_FINE_PERTURBED_COST = 50_000
"""Leaves almost no ties, as Quagga needs. Labs of version 1 need it to keep their routes."""


def build_network(
    locations: ValueLocations,
    lab_file: schema.LabFile,
    source: Source | None,
    assumptions: list[str],
    strategy: StrategyChoice,
    power: PowerProfile,
) -> Network:
    """Build the network from `source`, a generator or inline links, with legacy routers only.

    The source's notes, and any change to the user's costs, are appended to `assumptions`.
    """
    section = lab_file.topology
    if source:
        nodes = [
            Node(
                name,
                position=position,
                is_segment=name in source.segments,
                **vars(source.node_ports.get(name, NodePorts())),
            )
            for name, position in source.nodes.items()
        ]
        links = [
            LinkSpec(
                a=link.a,
                b=link.b,
                capacity_bps=section.capacity or link.capacity_bps,
                weight=link.weight,
                delay_s=link.delay_s,
                reverse_weight=link.reverse_weight,
                lag=link.lag,
                cards=link.ports.cards,
                interfaces=link.ports.interfaces,
                lag_interfaces=link.ports.lag_interfaces,
                shared_risks=link.ports.shared_risks,
                area=link.ports.area,
            )
            for link in source.links
        ]
        assumptions += source.notes
        if source.capacity_note:
            assumptions.append(source.capacity_note)
    elif section.generate:
        nodes, link_ends = section.generate.build(lab_file.seed)
        links = [LinkSpec(a, b, section.capacity or DEFAULT_CAPACITY_BPS) for a, b in link_ends]
    else:
        nodes, links = _inline_nodes_and_links(locations, section, power)
    if not links:
        raise locations.error(
            ("topology",), "there are no links. A file of demands alone goes in `traffic.matrix`."
        )
    links = _with_bundles(locations, section, nodes, links)
    nodes, links = _with_hardware(locations, section, power, nodes, links)
    max_paths = _max_paths(lab_file, strategy)
    if lab_file.version == 1:
        # Costs come first here, so that a LAG has the cost of one member, as in that version.
        separate = [replace(link, lag=None) for link in links]
        links = _as_lags(_with_costs(lab_file, separate, max_paths, assumptions))
    else:
        if strategy.bundle_policy.assigns_flows:
            links = _join_parallel_links(nodes, links, strategy.bundle_policy.name, assumptions)
        links = _with_costs(lab_file, links, max_paths, assumptions)
    network = Network(nodes, links, max_paths)
    assumptions += check_cards(locations, network, power)
    return network


def require_node(
    locations: ValueLocations, key: KeyPath, name: str, node_names: Collection[str]
) -> None:
    """Raise an `InputError` at `key` unless the name is one of `node_names`."""
    if name not in node_names:
        raise locations.error(key, f"unknown node {name!r}. {suggest(name, node_names)}")


def require_links_between(
    locations: ValueLocations, key: KeyPath, network: Network, a: str, b: str
) -> tuple[Link, ...]:
    """Return the links between two nodes, or raise an `InputError` at `key` if there are none."""
    for name in (a, b):
        require_node(locations, key, name, network.known_names)
    if links := network.links_between(a, b):
        return links
    neighbours = ", ".join(dict.fromkeys(arc.target for arc in network.arcs_from(a))) or "no node"
    raise locations.error(key, f"no link joins {a} and {b}. {a} is linked to {neighbours}.")


def _with_bundles(
    locations: ValueLocations,
    section: schema.TopologyEntry,
    nodes: list[Node],
    links: list[LinkSpec],
) -> list[LinkSpec]:
    """Apply `topology.bundles`: copies of the first link between two nodes replace them all."""
    if not section.bundles:
        return links
    network = Network(nodes, links)
    replacements = [[link] for link in links]
    for index, bundle in enumerate(section.bundles):
        key = ("topology", "bundles", index)
        first, *others = require_links_between(locations, key, network, *bundle.between)
        replacements[first.index] = as_lag(links[first.index], key, bundle.members)
        for link in others:
            replacements[link.index] = []
    check_link_count(locations, ("topology", "bundles"), sum(map(len, replacements)))
    return [link for group in replacements for link in group]


def _with_hardware(
    locations: ValueLocations,
    section: schema.TopologyEntry,
    power: PowerProfile,
    nodes: list[Node],
    links: list[LinkSpec],
) -> tuple[list[Node], list[LinkSpec]]:
    """Apply `topology.hardware`. Where two entries give the same key, the later one counts."""
    if not section.hardware:
        return nodes, links
    network = Network(nodes, links)
    specs = dict(enumerate(links))
    profiles: dict[str, PowerProfile] = {}
    for index, entry in enumerate(section.hardware):
        key = ("topology", "hardware", index)
        if entry.between:
            indices = [
                m.index for m in require_links_between(locations, key, network, *entry.between)
            ]
            equipped = equip_links(locations, key, entry, [specs[i] for i in indices])
            specs.update(zip(indices, equipped, strict=True))
            continue
        for name in entry.nodes:
            require_node(locations, (*key, "nodes"), name, network.known_names)
        own = resolve_profile(locations, (*key, "power"), entry.power, power)
        profiles |= dict.fromkeys(entry.nodes, own)
    nodes = [replace(node, power=profiles.get(node.name, node.power)) for node in nodes]
    return nodes, list(specs.values())


def _max_paths(lab_file: schema.LabFile, strategy: StrategyChoice) -> int:
    """Return `routing.max_paths`, or its default for this lab and strategy."""
    has_switches = strategy.needs_one_next_hop(lab_file.topology)
    has_switches |= lab_file.topology.names_switches_or_controllers
    return lab_file.routing.max_paths or (1 if lab_file.version == 1 or has_switches else MAX_PATHS)


def _as_lags(links: list[LinkSpec]) -> list[LinkSpec]:
    """Make all parallel links between each two nodes one LAG."""
    return [replace(link, lag="all") for link in links]


def _join_parallel_links(
    nodes: list[Node], links: list[LinkSpec], policy: str, assumptions: list[str]
) -> list[LinkSpec]:
    """Make LAGs of separate parallel links, for a policy that assigns flows to any of them."""
    if separate := Network(nodes, links).logical.bundles:
        a, b = next(iter(separate))
        assumptions.append(
            f"`{policy}` spreads flows over parallel links, such as those between {a} and {b}, "
            "so they are configured as one LAG."
        )
    return _as_lags(links)


def _with_costs(
    lab_file: schema.LabFile, links: list[LinkSpec], max_paths: int, assumptions: list[str]
) -> list[LinkSpec]:
    if links[0].weight:
        assumptions += _rescaling_notes(arc_weights(links))
    return _break_ties(lab_file, links, assumptions) if max_paths == 1 else links


def _rescaling_notes(weights: Sequence[float]) -> Iterator[str]:
    """Say so if OSPF cannot hold the user's costs as they are."""
    factor = cost_factor(weights)
    if factor == 1:
        return
    note = f"OSPF costs are whole numbers up to {MAX_COST}, so all were multiplied by {factor:g}"
    costs = integer_costs(weights)
    error = max(abs(cost / (w * factor) - 1) for cost, w in zip(costs, weights, strict=True))
    if error < _MIN_ROUNDING_ERROR:
        yield f"{note}."
    else:
        yield (
            f"{note} and rounded. That changed some by up to {format_share(error)}, which can "
            "change the shortest paths. Give whole numbers in that range to avoid it."
        )


def _break_ties(
    lab_file: schema.LabFile, links: list[LinkSpec], assumptions: list[str]
) -> list[LinkSpec]:
    """Return the links with costs under which each router has one next hop.

    FRR breaks ties by itself, and so gets a user's costs unchanged. It would put all traffic on
    its first links, though, so costs that follow from capacity alone are perturbed.
    """
    is_quagga = lab_file.routing.suite == "quagga"
    if links[0].weight and not is_quagga:
        return links
    highest = _FINE_PERTURBED_COST if is_quagga or lab_file.version == 1 else _PERTURBED_COST
    costs = integer_costs(arc_weights(links))
    perturbed = perturbed_costs(costs, highest)
    if links[0].weight and perturbed != costs:
        assumptions.append("Quagga cannot turn ECMP off, so costs were perturbed to break ties.")
    return [
        replace(link, weight=cost, reverse_weight=None if reverse == cost else reverse)
        for link, cost, reverse in zip(links, perturbed[::2], perturbed[1::2], strict=True)
    ]


def _inline_nodes_and_links(
    locations: ValueLocations, section: schema.TopologyEntry, power: PowerProfile
) -> tuple[list[Node], list[LinkSpec]]:
    """Return the nodes and links that are written in the lab file itself."""
    link_entries = section.links or []
    check_inline_network(locations, link_entries)
    nodes: dict[str, Node] = {}
    for index, node in enumerate(section.nodes or []):
        if node.name in nodes:
            raise locations.error(("topology", "nodes", index), "this name is taken. Rename one.")
        own = None
        if node.power is not None:
            own = resolve_profile(
                locations, ("topology", "nodes", index, "power"), node.power, power
            )
        nodes[node.name] = Node(
            node.name,
            position=node.position,
            hosts=node.hosts,
            power=own,
            is_segment=node.segment,
            other_interfaces=tuple(node.other_interfaces),
            busy_cards=tuple(node.busy_cards),
            card_names=tuple(node.card_names.items()),
        )
    if section.nodes is None:
        nodes = {name: Node(name) for entry in link_entries for name in entry.between}

    links = []
    for index, entry in enumerate(link_entries):
        key = ("topology", "links", index)
        a, b = entry.between
        for name in entry.between:
            require_node(locations, key, name, nodes)
        if a == b:
            raise locations.error(key, "a link must join two different nodes. Remove this one.")
        if (entry.cost is None) != (link_entries[0].cost is None):
            raise locations.error(key, "give a `cost` to every link or to none.")
        weight, reverse_weight = entry.cost or (None, None)
        link = LinkSpec(
            a=a,
            b=b,
            capacity_bps=entry.capacity or section.capacity or DEFAULT_CAPACITY_BPS,
            weight=weight,
            delay_s=entry.delay,
            reverse_weight=None if reverse_weight == weight else reverse_weight,
            lag=entry.lag or key,
            shared_risks=tuple(entry.shared_risks),
            area=entry.area,
        )
        links += equip_links(locations, key, entry, name_members(entry, link))
    return list(nodes.values()), share_lag_interfaces(locations, links)
