"""Turns a file's link entries into links: pairs up arcs, and chooses capacities and weights."""

from collections import Counter, defaultdict, deque
from collections.abc import Iterable
from dataclasses import dataclass, replace

from orchestrator.formats.source import DEFAULT_CAPACITY_BPS, NO_PORTS, LinkPorts
from orchestrator.units import format_rate


@dataclass(frozen=True)
class ListedLink:
    """A link or an arc as a file lists it, before units and defaults are applied."""

    a: str
    b: str
    capacity: float = 0.0
    """The installed capacity, or 0 if the file gives none."""
    module_capacities: frozenset[float] = frozenset()
    """The capacities that SNDlib offers for installation on this link."""
    unit_bps: float | None = None
    """The unit of this entry's capacities, if it has one of its own."""
    weight: float | None = None
    delay_s: float | None = None
    is_arc: bool = False
    """Whether the entry stands for the direction from `a` to `b` only."""
    reverse_weight: float | None = None
    """The weight from `b` to `a`, if the file gives that direction another one."""
    circuit: tuple[str, ...] = ()
    """What tells parallel arcs apart, such as their ports. An arc's reverse has the same."""
    lag: int | None = None
    """Parallel links that have the same number here are the members of one LAG."""
    is_down: bool = False
    ports: LinkPorts = NO_PORTS

    def to_bps(self, file_unit_bps: float) -> "ListedLink":
        """Return the entry with its capacities in bit/s."""
        unit_bps = self.unit_bps or file_unit_bps
        modules_bps = frozenset(module * unit_bps for module in self.module_capacities if module)
        return replace(
            self, capacity=self.capacity * unit_bps, module_capacities=modules_bps, unit_bps=1.0
        )


def join_arcs(entries: Iterable[ListedLink], note_counts: Counter[str]) -> list[ListedLink]:
    """Merge each arc with its reverse into one link. An arc without a reverse keeps `is_arc`."""
    links: list[ListedLink] = []
    # The indices in `links` of the arcs that have no reverse yet, by their ends.
    unpaired: defaultdict[tuple[str, ...], deque[int]] = defaultdict(deque)
    for entry in entries:
        if entry.is_arc and unpaired[entry.b, entry.a, *entry.circuit]:
            index = unpaired[entry.b, entry.a, *entry.circuit].popleft()
            links[index] = _merge_arc_pair(links[index], entry, note_counts)
            continue
        if entry.is_arc:
            unpaired[entry.a, entry.b, *entry.circuit].append(len(links))
        links.append(entry)
    node_pairs = {frozenset((link.a, link.b)) for link in links}
    lags = Counter((k.lag, frozenset((k.a, k.b))) for k in links if k.lag is not None)
    if lag_count := sum(members > 1 for members in lags.values()):
        note_counts["LAGs are kept, and each member counts as a link"] = lag_count
    if parallel := len(links) - (lags.total() - len(lags)) - len(node_pairs):
        note_counts["Parallel links are kept as links of their own, and form bundles"] = parallel
    return links


def choose_capacities_bps(
    links: list[ListedLink], default_bps: float | None
) -> tuple[list[float], str | None]:
    """Return each link's capacity, and a note if some had none and the lab gives no default."""
    missing = [link for link in links if not link.capacity]
    note = None
    if missing and not default_bps:
        common_modules = frozenset.intersection(*(link.module_capacities for link in missing))
        default_bps = max(common_modules, default=DEFAULT_CAPACITY_BPS)
        reason = "the largest module that all of them offer" if common_modules else "the default"
        if len(missing) == len(links):
            note = f"No link has a capacity, so all get {format_rate(default_bps)}, {reason}."
        else:
            note = (
                f"Links without a capacity ({_count_and_first(missing, links)}) get "
                f"{format_rate(default_bps)}, {reason}. Set `topology.default_capacity` "
                "to confirm or change that."
            )
    return [link.capacity or default_bps or 0.0 for link in links], note


def choose_weights(
    links: list[ListedLink], notes: list[str], doubts: list[str]
) -> list[float | None]:
    """Return the links' routing weights, or None for each if no link has one above 0."""
    given = [link.weight for link in links if link.weight]
    if not given:
        if any(link.weight == 0 for link in links):
            notes.append("All weights are 0, so the costs follow from the capacities.")
        return [None] * len(links)
    notes.append("The links' weights are taken as routing weights.")
    # OSPF has no cost of 0. A link whose cost is unknown should not attract traffic.
    lowest, highest = min(given), max(given)
    for weight, subject, outcome in (
        (0, "with a weight of 0", f"{lowest:g}, the lowest"),
        (None, "without a weight", f"{highest:g}, the highest"),
    ):
        if affected := [link for link in links if link.weight == weight]:
            doubts.append(
                f"Links {subject} ({_count_and_first(affected, links)}) get {outcome} of the "
                "others. Give them a weight in the file."
            )
    return [highest if link.weight is None else link.weight or lowest for link in links]


def _count_and_first(some: list[ListedLink], links: list[ListedLink]) -> str:
    return f"{len(some)} of {len(links)}, such as {some[0].a} to {some[0].b}"


def is_listed_both_ways(links: Iterable[ListedLink]) -> bool:
    """Return whether there are entries, and each has a reverse of its own."""
    counts = Counter((link.a, link.b) for link in links)
    return bool(counts) and all(counts[b, a] == count for (a, b), count in counts.items())


def count_components(nodes: Iterable[str], links: Iterable[ListedLink]) -> int:
    """Count the network's connected components, by union-find."""
    parents = {name: name for name in nodes}

    def find_root(name: str) -> str:
        while parents[name] != name:
            parents[name] = parents[parents[name]]
            name = parents[name]
        return name

    for link in links:
        parents[find_root(link.a)] = find_root(link.b)
    return sum(name == parent for name, parent in parents.items())


def _merge_arc_pair(arc: ListedLink, reverse: ListedLink, note_counts: Counter[str]) -> ListedLink:
    note_counts["Arcs were joined with their reverse into one link"] += 1
    if arc.capacity != reverse.capacity:
        note_counts["Links whose two arcs differ in capacity take the smaller one"] += 1
    if arc.delay_s != reverse.delay_s:
        note_counts["Links whose two arcs differ in delay take the first arc's"] += 1
    if bool(arc.weight) != bool(reverse.weight):
        note_counts["Links with a weight on only one arc use it in both directions"] += 1
    weight = arc.weight or reverse.weight
    given_capacities = [capacity for capacity in (arc.capacity, reverse.capacity) if capacity]
    return replace(
        arc,
        capacity=min(given_capacities, default=0.0),
        weight=weight,
        reverse_weight=reverse.weight if reverse.weight and reverse.weight != weight else None,
        is_arc=False,
    )
