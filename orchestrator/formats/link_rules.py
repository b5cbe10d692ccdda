"""The rules that turn a file's link entries into links: pairing, capacity, weight."""

from collections import Counter, defaultdict, deque
from collections.abc import Iterable
from dataclasses import dataclass, replace

from orchestrator.formats.source import DEFAULT_CAPACITY_BPS
from orchestrator.units import format_rate


@dataclass(frozen=True)
class ListedLink:
    a: str
    b: str
    installed: float = 0.0
    modules: frozenset[float] = frozenset()
    unit_bps: float | None = None
    """The unit of this entry's rates, where it has one of its own."""
    weight: float | None = None
    delay_s: float | None = None
    is_arc: bool = False

    def in_bps(self, file_unit_bps: float) -> "ListedLink":
        unit = self.unit_bps or file_unit_bps
        modules = frozenset(module * unit for module in self.modules if module)
        return replace(self, installed=self.installed * unit, modules=modules, unit_bps=1.0)


def join_arcs(listed: Iterable[ListedLink], oddities: Counter[str]) -> list[ListedLink]:
    """The links, where an arc and its reverse count as one."""
    links: list[ListedLink] = []
    unpaired: defaultdict[tuple[str, str], deque[int]] = defaultdict(deque)
    for link in listed:
        if link.is_arc and unpaired[link.b, link.a]:
            position = unpaired[link.b, link.a].popleft()
            links[position] = _joined(links[position], link, oddities)
            continue
        if link.is_arc:
            unpaired[link.a, link.b].append(len(links))
        links.append(link)
    if parallel := len(links) - len({frozenset((link.a, link.b)) for link in links}):
        oddities["Parallel links are kept as links of their own, and form bundles"] = parallel
    return links


def _joined(arc: ListedLink, reverse: ListedLink, oddities: Counter[str]) -> ListedLink:
    oddities["Arcs were joined with their reverse into one link"] += 1
    if arc.installed != reverse.installed:
        oddities["Links whose two arcs differ in capacity take the smaller one"] += 1
    if (arc.weight, arc.delay_s) != (reverse.weight, reverse.delay_s):
        oddities["Links whose two arcs differ in weight or delay take the first arc's"] += 1
    installed = min(filter(None, (arc.installed, reverse.installed)), default=0.0)
    return replace(arc, installed=installed, is_arc=False)


def capacities_bps(links: list[ListedLink]) -> tuple[list[float], str | None]:
    """Each link's capacity, and a note if it is not the link's own."""
    given = sum(1 for link in links if link.installed)
    if given == len(links):
        return [link.installed for link in links], None
    if modules := frozenset.intersection(*(link.modules for link in links)):
        capacity, which = max(modules), "the largest module that all of them offer"
    else:
        capacity, which = DEFAULT_CAPACITY_BPS, "the default"
    have = f"Only {given} of {len(links)} links have" if given else "No link has"
    note = f"{have} a capacity, so all get {format_rate(capacity)}, {which}."
    return [capacity] * len(links), note


def weights(links: list[ListedLink], notes: list[str]) -> list[float | None]:
    given = sum(1 for link in links if link.weight)
    if given and given == len(links):
        notes.append("The links' weights are taken as routing weights.")
        return [link.weight for link in links]
    if given:
        notes.append(f"Only {given} of {len(links)} links have a weight, so none is used.")
    return [None] * len(links)


def count_parts(nodes: Iterable[str], links: Iterable[ListedLink]) -> int:
    """The number of connected components."""
    leader = {name: name for name in nodes}

    def find(name: str) -> str:
        while leader[name] != name:
            leader[name] = leader[leader[name]]
            name = leader[name]
        return name

    for link in links:
        leader[find(link.a)] = find(link.b)
    return sum(name == above for name, above in leader.items())
