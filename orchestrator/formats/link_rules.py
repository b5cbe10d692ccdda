"""Turns a file's link entries into links: pairs up arcs, and chooses capacities and weights."""

from collections import Counter, defaultdict, deque
from collections.abc import Iterable
from dataclasses import dataclass, replace

from orchestrator.formats.source import DEFAULT_CAPACITY_BPS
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
    lag: int | None = None
    """Parallel links that have the same number here are the members of one LAG."""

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
    unpaired: defaultdict[tuple[str, str], deque[int]] = defaultdict(deque)
    for entry in entries:
        if entry.is_arc and unpaired[entry.b, entry.a]:
            index = unpaired[entry.b, entry.a].popleft()
            links[index] = _merge_arc_pair(links[index], entry, note_counts)
            continue
        if entry.is_arc:
            unpaired[entry.a, entry.b].append(len(links))
        links.append(entry)
    node_pairs = {frozenset((link.a, link.b)) for link in links}
    lags = Counter((k.lag, frozenset((k.a, k.b))) for k in links if k.lag is not None)
    if lag_count := sum(members > 1 for members in lags.values()):
        note_counts["LAGs are kept, and each member counts as a link"] = lag_count
    if parallel := len(links) - (lags.total() - len(lags)) - len(node_pairs):
        note_counts["Parallel links are kept as links of their own, and form bundles"] = parallel
    return links


def choose_capacities_bps(links: list[ListedLink]) -> tuple[list[float], str | None]:
    """Return each link's capacity, and a note if these are not the links' own.

    Unless every link has a capacity, all of them get the same one.
    """
    given_count = sum(1 for link in links if link.capacity)
    if given_count == len(links):
        return [link.capacity for link in links], None
    common_modules = frozenset.intersection(*(link.module_capacities for link in links))
    if common_modules:
        capacity_bps = max(common_modules)
        reason = "the largest module that all of them offer"
    else:
        capacity_bps = DEFAULT_CAPACITY_BPS
        reason = "the default"
    subject = f"Only {given_count} of {len(links)} links have" if given_count else "No link has"
    note = f"{subject} a capacity, so all get {format_rate(capacity_bps)}, {reason}."
    return [capacity_bps] * len(links), note


def choose_weights(links: list[ListedLink], notes: list[str]) -> list[float | None]:
    """Return the links' routing weights if every link has one, and otherwise None for each."""
    given_count = sum(1 for link in links if link.weight)
    if given_count and given_count == len(links):
        notes.append("The links' weights are taken as routing weights.")
        return [link.weight for link in links]
    if given_count:
        notes.append(f"Only {given_count} of {len(links)} links have a weight, so none is used.")
    return [None] * len(links)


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
