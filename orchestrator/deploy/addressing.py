"""What nodes are called in paths, as containers, and in the lab's /etc/hosts.

MERGED: Names and addresses, all derived from indexes and all inside 198.18.0.0/15.
"""

import itertools
import re
import unicodedata
from collections.abc import Container, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from ipaddress import IPv4Address, IPv4Interface, IPv4Network

from orchestrator.errors import InputError
from orchestrator.model.network import Arc, Network

_LOCALHOST = "localhost"
_LONGEST_STEM, _LONGEST_HOST_NAME = 20, 253
# A resolver takes these for addresses, as in `ping 7` or `ping 10.1`, and looks nothing up.
_NUMBER = r"(?:\d+|0[xX][0-9a-fA-F]+)"
_ADDRESS = re.compile(rf"{_NUMBER}(?:\.{_NUMBER}){{0,3}}|[0-9a-fA-F.]*(?::[0-9a-fA-F.]*){{2,}}")
LOOPBACKS = IPv4Network("198.18.0.0/20")
CONTROL = IPv4Network("198.18.16.0/20")
LINKS = IPv4Network("198.18.64.0/18")
HOSTS = IPv4Network("198.19.0.0/16")
MOST_NODES, MOST_LINKS = 1000, 4000
CONTROLLER, TESTER = "controller", "tester"
_CONTAINERLABS_NAMES = ("host", "mgmt-net", "macvlan")
TESTER_MAC = "02:00:00:01:00:00"
OPENFLOW_PORT = 6653
# A switch's OpenFlow port 10000 + n faces its own router; port n faces wire n.
ROUTER_SIDE = 10_000
# In band, port n only receives, and port 20000 + n sends. So each direction sleeps alone.
SENDING_SIDE = 20_000
RELAY_PORT = 6654


def node_ids(names: Sequence[str], reserved: Iterable[str]) -> dict[str, str]:
    """Each name made safe, and unique whatever the case. No id is the name of another node."""
    taken = {_LOCALHOST, *reserved}
    declared = {name.lower() for name in names}
    ids = {}
    for name in names:
        plain = unicodedata.normalize("NFKD", name).encode("ascii", "ignore").decode()
        stem = re.sub(r"[^A-Za-z0-9]+", "-", plain)[:_LONGEST_STEM].strip("-") or "node"
        is_free = stem == name and stem.lower() not in taken
        ids[name] = stem if is_free else _unused(stem, taken, declared)
        taken.add(ids[name].lower())
    return ids


def host_names(ids: Mapping[str, str]) -> dict[str, tuple[str, ...]]:
    """For each node: its id, and its name where a hosts file can hold that.

    Resolvers ignore case, so a name goes to one node only. A node that is called by a number is
    `node-NUMBER`.
    """
    taken = {_LOCALHOST, *(node.lower() for node in ids.values())}
    declared = {name.lower() for name in ids}
    found = {}
    for name, node in ids.items():
        own = [_unused(f"node-{node}", taken, declared) if _ADDRESS.fullmatch(node) else node]
        taken.add(own[0].lower())
        for spelling in _spellings(name):
            if spelling.lower() not in taken:
                own.append(spelling)
                taken.add(spelling.lower())
        found[name] = tuple(own)
    return found


def _spellings(name: str) -> list[str]:
    fits = name.isprintable() and len(name.encode()) <= _LONGEST_HOST_NAME
    if not fits or re.search(r"[\s#]", name) or _ADDRESS.fullmatch(name):
        return []
    # ping and others look a name that is not ASCII up in this form.
    with suppress(UnicodeError):
        if re.fullmatch(r"[\w.-]+", encoded := name.encode("idna").decode()) and "xn--" in encoded:
            return [name, encoded]
    return [name]


def _unused(stem: str, *taken: Container[str]) -> str:
    candidates = itertools.chain([stem], (f"{stem}-{copy}" for copy in itertools.count(2)))
    return next(c for c in candidates if not any(c.lower() in names for names in taken))


@dataclass(frozen=True)
class NodePort:
    """One wire of a node. Number 0 leads to the tester, the others to links."""

    number: int
    address: IPv4Interface
    peer_address: IPv4Address
    peer_mac: str
    on_switch: bool
    arc: Arc | None = None
    is_split: bool = False

    @property
    def wire(self) -> str:
        return f"eth{self.number}" if self.number else "host"

    @property
    def switch_tap(self) -> str:
        return f"sw{self.number}"

    @property
    def sending_tap(self) -> str:
        return f"tx{self.number}" if self.is_split else self.switch_tap

    @property
    def outlet(self) -> int:
        """The OpenFlow port that sends onto the wire."""
        return SENDING_SIDE + self.number if self.is_split else self.openflow

    @property
    def taps(self) -> dict[str, int]:
        """Each port of the switch that belongs to this wire, with its OpenFlow number."""
        facing_wire = {self.switch_tap: self.openflow, self.sending_tap: self.outlet}
        return facing_wire | {self.routed: ROUTER_SIDE + self.openflow}

    @property
    def routed(self) -> str:
        """The interface that holds the address, and that FRR sees."""
        return f"rt{self.number}" if self.on_switch else self.wire

    @property
    def openflow(self) -> int:
        return self.number or ROUTER_SIDE - 1


@dataclass(frozen=True)
class DeployedNode:
    """A node of the network as it is deployed."""

    name: str
    id: str
    """The name made safe for host names and paths."""
    number: int
    is_switch: bool
    host: NodePort
    links: tuple[NodePort, ...]
    host_names: tuple[str, ...]
    """What resolves to this node inside the lab."""

    @property
    def ports(self) -> tuple[NodePort, ...]:
        return (self.host, *self.links)

    @property
    def mac(self) -> str:
        return _mac(self.number)

    @property
    def loopback(self) -> IPv4Address:
        return LOOPBACKS[self.number]

    @property
    def prefix(self) -> IPv4Network:
        return self.host.address.network

    @property
    def far_interface(self) -> str:
        """What the tester and the controller call their wire to this node."""
        return f"node{self.number}"

    @property
    def control_addresses(self) -> tuple[IPv4Address, IPv4Address]:
        """The controller's end of the control wire, and the switch's."""
        return CONTROL[4 * self.number + 1], CONTROL[4 * self.number + 2]


class Addressing:
    def __init__(self, network: Network) -> None:
        if len(network.nodes) > MOST_NODES or len(network.links) > MOST_LINKS:
            raise InputError(
                f"A live lab has addresses for {MOST_NODES} nodes and {MOST_LINKS} links. "
                "Use `wattlab simulate` for a larger one."
            )
        numbers = {name: number for number, name in enumerate(network.names, start=1)}
        host_bits = min(8, 16 - len(numbers).bit_length())
        ids = node_ids(network.names, (CONTROLLER, TESTER, *_CONTAINERLABS_NAMES))
        resolved = host_names(ids)
        self.sites: dict[str, DeployedNode] = {}
        for name, number in numbers.items():
            on_switch = name in network.sdn
            gateway = IPv4Interface((HOSTS[(number << host_bits) + 1], 32 - host_bits))
            host = NodePort(0, gateway, gateway.ip + 1, TESTER_MAC, on_switch)
            links = tuple(
                NodePort(
                    number=position,
                    address=IPv4Interface((_link_address(arc), 30)),
                    peer_address=_link_address(network.reverse(arc)),
                    peer_mac=_mac(numbers[arc.target]),
                    on_switch=on_switch,
                    arc=arc,
                    is_split=on_switch and bool(network.controllers),
                )
                for position, arc in enumerate(network.arcs_from(name), start=1)
            )
            self.sites[name] = DeployedNode(
                name, ids[name], number, on_switch, host, links, resolved[name]
            )
        self._ports = {port.arc: port for site in self.sites.values() for port in site.links}
        self._names = network.names
        self.controllers = [self.sites[name] for name in network.controllers]
        """In band. The first one decides, and the others relay."""
        self.controller_id = self.controllers[0].id if self.controllers else CONTROLLER
        self._host_bits = host_bits

    def host_at(self, address: int) -> tuple[str, int] | None:
        """The node that an address lies behind, and the host's number there."""
        number, host = divmod(address - int(HOSTS.network_address), 1 << self._host_bits)
        return (self._names[number - 1], host) if 0 < number <= len(self._names) else None

    def port(self, arc: Arc) -> NodePort:
        """The port that the arc leaves by."""
        return self._ports[arc]

    @property
    def switches(self) -> list[DeployedNode]:
        return [site for site in self.sites.values() if site.is_switch]


def _link_address(arc: Arc) -> IPv4Address:
    return LINKS[4 * arc.link.index + 1 + arc.index % 2]


def _mac(number: int) -> str:
    return f"02:00:00:00:{number >> 8:02x}:{number & 0xFF:02x}"
