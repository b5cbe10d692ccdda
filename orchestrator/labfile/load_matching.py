"""Finds the link, or the edge of the network, that each series of measured loads belongs to."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from fnmatch import fnmatchcase
from functools import reduce

import numpy as np

from orchestrator.errors import InputError, suggest
from orchestrator.formats.loads.history import LoadHistory
from orchestrator.formats.series.series_entries import Floats
from orchestrator.formats.source_builder import quote, quote_all
from orchestrator.labfile.load_keys import LoadsEntry
from orchestrator.model.network import Arc, Network
from orchestrator.model.port_names import port_key

_OUTSIDE = ("edge", "external", "outside")
"""What a table calls the far end of a router's edge interfaces."""
_KIND_AND_NUMBER = re.compile(r"([a-z-]*)(.*)", re.S)
_FULL_KINDS = {"be": "bundle-ether"}
_MAX_DISAGREEMENT = 0.05
"""Between the two ends of a link on average, as a share of its capacity."""

_ByInterface = dict[str, list[Floats]]
"""An interface has several series if its router goes by several names."""


@dataclass
class MatchedLoads:
    """Loads over time, in the network's own terms. NaN is a load that was not measured."""

    links: dict[tuple[Arc, ...], Floats] = field(default_factory=dict)
    """By logical arc, or by the parallel arcs of which only the sum is known."""
    entering: dict[str, Floats] = field(default_factory=dict)
    leaving: dict[str, Floats] = field(default_factory=dict)
    edge_interfaces: dict[str, set[str]] = field(default_factory=dict)
    """By node, the edge interfaces that are on the port of a link."""
    notes: list[str] = field(default_factory=list)
    doubts: list[str] = field(default_factory=list)


def match_loads(history: LoadHistory, network: Network, entry: LoadsEntry) -> MatchedLoads:
    """Assign the history's meters to the physical network. Raises `InputError` if none fits."""
    return _Matcher(history, network, entry).match()


class _Matcher:
    def __init__(self, history: LoadHistory, network: Network, entry: LoadsEntry) -> None:
        self._history, self._network, self._entry = history, network, entry
        self._loads = MatchedLoads()
        names = {name for meter in history.meters for name in (meter.router, meter.neighbor)}
        self._nodes = _match_routers(names, network, entry)
        self._used: set[int] = set()
        # The indices of the meters, by node, direction and the number in the interface's name.
        self._by_port: dict[tuple[str, bool, str], list[int]] = {}
        for index, meter in enumerate(history.meters):
            if meter.interface and meter.router in self._nodes:
                key = (self._nodes[meter.router], meter.is_in, _split(meter.interface)[1])
                self._by_port.setdefault(key, []).append(index)

    def match(self) -> MatchedLoads:
        loads = self._loads
        disagreeing = []
        for arc in self._network.logical.arcs:
            sent, received = self._at_end(arc, is_in=False), self._at_end(arc, is_in=True)
            if sent is not None and received is not None:
                differences = np.abs(sent - received)
                differences = differences[~np.isnan(differences)]
                if len(differences) and differences.mean() > _MAX_DISAGREEMENT * arc.capacity_bps:
                    disagreeing.append(arc.id)
            if (rates := _first_known([sent, received])) is not None:
                loads.links[(arc,)] = rates
        if disagreeing:
            loads.doubts.append(
                f"The two ends of {quote_all(disagreeing)} measure different loads, and the "
                "sender's counts. Check which interfaces these links join."
            )
        self._match_by_ends()
        self._match_edge_interfaces()
        self._report_unused()
        return loads

    def _at_end(self, arc: Arc, *, is_in: bool) -> Floats | None:
        """Return an arc's load at one end: that of its interface, or the sum of a LAG's members."""
        network = self._network
        node = arc.target if is_in else arc.source
        port = network.logical.reverse(arc) if is_in else arc
        whole = self._at_port(node, port.interface, is_in=is_in)
        if not arc.link.lag:
            return whole
        parts = [self._at_port(node, m.interface, is_in=is_in) for m in network.member_arcs(port)]
        known = [part for part in parts if part is not None]
        return _first_known([whole, np.sum(known, axis=0) if len(known) == len(parts) else None])

    def _at_port(self, node: str, interface: str | None, *, is_in: bool) -> Floats | None:
        if not interface:
            return None
        kind, number = _split(interface)
        meters = self._history.meters
        found = [
            index
            for index in self._by_port.get((node, is_in, number), ())
            if _is_same_kind(kind, _split(meters[index].interface)[0])
        ]
        if exact := [i for i in found if _split(meters[i].interface)[0] == kind]:
            found = exact
        self._used.update(found)
        found.sort(key=lambda index: meters[index].interface != interface)
        return _first_known(self._history.rates_bps[index] for index in found)

    def _match_by_ends(self) -> None:
        """Use the meters that name a neighbour, for links whose interfaces are not measured."""
        history, logical = self._history, self._network.logical
        sums: dict[tuple[str | None, str | None], dict[bool, _ByInterface]] = {}
        by_interface = {
            (self._nodes.get(m.router), self._nodes.get(m.neighbor), m.is_in)
            for m in map(history.meters.__getitem__, self._used)
            if m.neighbor
        }
        for index, meter in enumerate(history.meters):
            names = (meter.router, meter.neighbor)
            near, far = map(self._nodes.get, names)
            is_named = all(n in self._nodes or n.casefold() in _OUTSIDE for n in names)
            if index in self._used or not is_named or near == far:
                continue
            if near and far and not logical.links_between(near, far):
                raise InputError(
                    f"{history.origin}: it has loads for {meter}, but no link joins {near} and "
                    f"{far}. Add the link. Demands between nodes go in `traffic.profile`."
                )
            if (near, far, meter.is_in) in by_interface:
                continue  # It is only a part of the load between the two.
            self._used.add(index)
            ways = sums.setdefault((far, near) if meter.is_in else (near, far), {})
            _add(ways.setdefault(meter.is_in, {}), meter.interface, history.rates_bps[index])
        for (source, target), ways in sums.items():
            rates = _first_known(_total(ways[is_in]) for is_in in sorted(ways))
            assert rates is not None
            if source and target:
                arcs = tuple(arc for arc in logical.arcs_from(source) if arc.target == target)
                self._loads.links.setdefault(arcs, rates)
            elif source:
                self._loads.leaving[source] = rates
            elif target:
                self._loads.entering[target] = rates

    def _match_edge_interfaces(self) -> None:
        patterns = self._entry.edge_interfaces or []
        unmatched = dict.fromkeys(patterns)
        arcs = self._network.logical.arcs
        link_ports = {(arc.source, port_key(arc.interface)) for arc in arcs if arc.interface}
        ports: dict[tuple[str, bool], _ByInterface] = {}
        for index, meter in enumerate(self._history.meters):
            node = self._nodes.get(meter.router)
            if index in self._used or not node or not meter.interface:
                continue
            names = (meter.interface, f"{node}:{meter.interface}")
            for pattern in patterns:
                if any(fnmatchcase(name.casefold(), pattern.casefold()) for name in names):
                    unmatched.pop(pattern, None)
                    self._used.add(index)
            if index in self._used:
                if (node, port_key(meter.interface)) in link_ports:
                    self._loads.edge_interfaces.setdefault(node, set()).add(meter.interface)
                rates = self._history.rates_bps[index]
                _add(ports.setdefault((node, meter.is_in), {}), meter.interface, rates)
        for (node, is_in), by_interface in ports.items():
            (self._loads.entering if is_in else self._loads.leaving)[node] = _total(by_interface)
        if unmatched:
            self._loads.doubts.append(
                f"In `edge_interfaces`, {quote_all(unmatched)} matches no interface outside links."
            )

    def _report_unused(self) -> None:
        history, loads = self._history, self._loads
        strangers: dict[str, None] = {}
        ports: dict[str, None] = {}
        busy_ports: dict[str, None] = {}
        for index, meter in enumerate(history.meters):
            if index in self._used:
                continue
            if meter.router not in self._nodes:
                strangers[meter.router] = None
            elif not meter.interface:
                strangers[meter.neighbor] = None
            else:
                name = f"{self._nodes[meter.router]}:{meter.interface}"
                ports[name] = None
                if (history.rates_bps[index] > 0).any():
                    busy_ports[name] = None
        if not loads.links:
            raise InputError(f"{history.origin}: {self._why_nothing_fits(strangers, ports)}")
        if strangers:
            loads.doubts.append(
                f"The network has no node {quote_all(strangers)}, so those loads are not used. "
                "`traffic.loads.routers` maps names to nodes."
            )
        unused = (
            f"Interfaces with traffic that are on no link are not used: {quote_all(busy_ports)}."
        )
        if busy_ports and self._entry.edge_interfaces is None:
            loads.doubts.append(
                f"{unused} Name those that face customers and peers in "
                "`traffic.loads.edge_interfaces`."
            )
        elif busy_ports:
            loads.notes.append(unused)

    def _why_nothing_fits(self, strangers: dict[str, None], ports: dict[str, None]) -> str:
        if strangers and not ports:
            return (
                f"the network has no node {quote_all(strangers)}. Map these names in "
                f"`traffic.loads.routers`. {suggest(next(iter(strangers)), self._network.names)}"
            )
        named = [f"{a.source}:{a.interface}" for a in self._network.logical.arcs if a.interface]
        if not ports:
            return "it has no load of a link. Add the links' loads."
        if not named:
            return (
                "the loads are by interface, but the network's links name none. Give "
                "`topology.interfaces`, or each link's `interfaces`."
            )
        return (
            f"none of {quote_all(ports)} is on a link. The links have {quote_all(named)}. "
            "Use the same names in both."
        )


def _match_routers(names: Iterable[str], network: Network, entry: LoadsEntry) -> dict[str, str]:
    """Return the node of each name that has one, also for a name such as `R1.example.net:9116`."""
    for node in entry.routers.values():
        if node not in network.known_names:
            problem = f"`routers` has the unknown node {quote(node)}."
            raise InputError(f"{problem} {suggest(node, network.names)}")
    whole: dict[str, list[str]] = {}
    short: dict[str, list[str]] = {}
    for node in network.names:
        whole.setdefault(node.casefold(), []).append(node)
        short.setdefault(_without_domain(node), []).append(node)
    nodes = {}
    for name in filter(None, names):
        host = re.sub(r":\d+$", "", name)
        stated = entry.routers.get(name) or entry.routers.get(host)
        found = (
            [stated or name]
            if stated or name in network.known_names
            else whole.get(host.casefold())
            or whole.get(_without_domain(host))
            or short.get(host.casefold(), [])
        )
        if len(found) == 1:
            nodes[name] = found[0]
    # `r1.ams` and `r1.fra` cannot both be `r1`.
    hosts: dict[str, set[str]] = {}
    for name, node in nodes.items():
        if "." in name and not entry.routers.keys() & {name, re.sub(r":\d+$", "", name)}:
            hosts.setdefault(node, set()).add(re.sub(r":\d+$", "", name).casefold())
    for node, rivals in hosts.items():
        if len(rivals) > 1:
            problem = f"{quote_all(sorted(rivals))} could each be {node}."
            raise InputError(f"{problem} Give their nodes in `routers`, or leave one out.")
    return nodes


def _without_domain(name: str) -> str:
    is_address = name.replace(".", "").isdecimal()
    return name.casefold() if is_address else name.casefold().partition(".")[0]


def _split(interface: str) -> tuple[str, str]:
    """Split a name into its kind and its number. Junos' unit 0 stands for its port."""
    match = _KIND_AND_NUMBER.fullmatch(interface.casefold().replace(" ", "").removesuffix(".0"))
    assert match
    return (_FULL_KINDS.get(match[1], match[1]), match[2]) if match[2] else ("", match[1])


def _is_same_kind(one: str, other: str) -> bool:
    """Allow for abbreviations: SNMP's `ifName` has `Gi` for `GigabitEthernet`."""
    short, long = sorted((one, other), key=len)
    return short == long or (len(short) > 1 and long.startswith(short))


def _add(by_interface: _ByInterface, interface: str, rates: Floats) -> None:
    by_interface.setdefault(interface.casefold(), []).append(rates)


def _total(by_interface: _ByInterface) -> Floats:
    """Sum the interfaces, without a subinterface such as `ae0.100` whose port is among them."""
    parts = [
        reduce(np.fmax, series)
        for name, series in by_interface.items()
        if "." not in name or name.rpartition(".")[0] not in by_interface
    ]
    total: Floats = np.sum(parts, axis=0)
    return total


def _first_known(candidates: Iterable[Floats | None]) -> Floats | None:
    """Return for each time the first of the candidates that has a value."""
    given: Sequence[Floats] = [rates for rates in candidates if rates is not None]
    return reduce(lambda a, b: np.where(np.isnan(a), b, a), given) if given else None
