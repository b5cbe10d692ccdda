"""The addresses, interface names and host names of a deployed lab.

Addresses are derived from the indexes of nodes and links. They all lie in 198.18.0.0/15, the range
that is reserved for benchmarks. Each node also gets an id for paths and containers, and names for
the lab's /etc/hosts.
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

LOOPBACKS = IPv4Network("198.18.0.0/20")
_CONTROL_LINKS = IPv4Network("198.18.16.0/20")
"""A /30 for the out-of-band link of the LAG agent, and of each switch and managed router."""
LINKS = IPv4Network("198.18.64.0/18")
"""A /30 for each link of the topology."""
HOSTS = IPv4Network("198.19.0.0/16")
"""A subnet for the hosts of each node: a /24, or a smaller one if there are over 255 nodes."""
_LINK_PREFIX_LENGTH = 30
_ADDRESSES_PER_LINK = 4
_MAX_HOST_BITS = 8
_MAX_NODES = 1000
MAX_LINKS = 4000

# The ids of the nodes that are not part of the topology.
CONTROLLER = "controller"
TESTER = "tester"
LAGS = "lags"
TESTER_MAC = "02:00:00:01:00:00"

OPENFLOW_PORT = 6653
RELAY_PORT = 6654
"""The TCP port on which the primary in-band controller serves the others."""
LAG_AGENT_PORT = 6655
MANAGEMENT_PORT = 6656
"""The TCP port of a managed router's agent."""
LAG_CONTROL_ADDRESSES = (_CONTROL_LINKS[1], _CONTROL_LINKS[2])
"""The controller's address on its link to the LAG agent, and the agent's."""

ROUTER_OFPORT_OFFSET = 10_000
"""On a switch, OpenFlow port n faces a veth, and port 10000 + n pairs it with the router."""
_TX_OFPORT_OFFSET = 20_000
"""In band, port n only receives and port 20000 + n sends, so each direction can sleep alone."""
_HOST_OFPORT = ROUTER_OFPORT_OFFSET - 1
"""The port that faces the tester. Its veth has number 0, which is no valid OpenFlow port."""

_LOCALHOST = "localhost"
_CONTAINERLAB_RESERVED_NAMES = ("host", "mgmt-net", "macvlan")
_MAX_ID_STEM_LENGTH = 20
_MAX_HOST_NAME_BYTES = 253
# A resolver reads such a name as an address, as in `ping 7` or `ping 10.1`, and looks nothing up.
_NUMBER = r"(?:\d+|0[xX][0-9a-fA-F]+)"
_IPV4_LITERAL = rf"{_NUMBER}(?:\.{_NUMBER}){{0,3}}"
_IPV6_LITERAL = r"[0-9a-fA-F.]*(?::[0-9a-fA-F.]*){2,}"
_ADDRESS_LITERAL = re.compile(f"{_IPV4_LITERAL}|{_IPV6_LITERAL}")


@dataclass(frozen=True)
class NodePort:
    """One veth of a node. Port 0 leads to the tester, and the others are links of the topology.

    On a switch, the veth is joined to a tap of the bridge, and a second tap leads from the bridge
    to the node's router. ovs_templates/bridge.sh.j2 has a diagram.
    """

    number: int
    address: IPv4Interface
    peer_address: IPv4Address
    peer_mac: str
    on_switch: bool
    arc: Arc | None = None
    """The logical arc that leaves by this port. The tester's port has none."""
    is_split: bool = False
    """Whether the port has separate taps for receiving and for sending."""

    @property
    def veth(self) -> str:
        """The name of the veth."""
        return f"eth{self.number}" if self.number else "host"

    @property
    def switch_tap(self) -> str:
        """The tap on which the switch receives from the veth."""
        return f"sw{self.number}"

    @property
    def sending_tap(self) -> str:
        """The tap on which the switch sends to the veth."""
        return f"tx{self.number}" if self.is_split else self.switch_tap

    @property
    def router_interface(self) -> str:
        """The interface that holds the IP address, and that FRR sees."""
        return f"rt{self.number}" if self.on_switch else self.veth

    @property
    def ofport(self) -> int:
        """The OpenFlow port number of `switch_tap`."""
        return self.number or _HOST_OFPORT

    @property
    def tx_ofport(self) -> int:
        """The OpenFlow port number of `sending_tap`."""
        return _TX_OFPORT_OFFSET + self.number if self.is_split else self.ofport

    @property
    def taps(self) -> dict[str, int]:
        """The OpenFlow port number of each tap that belongs to this port."""
        return {
            self.switch_tap: self.ofport,
            self.sending_tap: self.tx_ofport,
            self.router_interface: ROUTER_OFPORT_OFFSET + self.ofport,
        }


@dataclass(frozen=True)
class DeployedNode:
    """A node of the topology, with its addresses and ports."""

    name: str
    id: str
    """The name, made safe for host names and paths."""
    number: int
    """The node's position in the topology, from 1. A switch has it as its datapath id."""
    is_switch: bool
    host_port: NodePort
    """The port to the tester, which emulates the node's hosts."""
    link_ports: tuple[NodePort, ...]
    """The ports to the node's neighbours."""
    host_names: tuple[str, ...]
    """The names that resolve to this node inside the lab."""

    @property
    def ports(self) -> tuple[NodePort, ...]:
        """All ports, indexed by their number."""
        return (self.host_port, *self.link_ports)

    @property
    def mac(self) -> str:
        """The MAC address, which all the node's ports share."""
        return _mac(self.number)

    @property
    def loopback(self) -> IPv4Address:
        """The loopback address, which is also the OSPF router id."""
        return LOOPBACKS[self.number]

    @property
    def prefix(self) -> IPv4Network:
        """The subnet of the node's hosts."""
        return self.host_port.address.network

    @property
    def peer_interface(self) -> str:
        """The name of the veth to this node, in the tester and in the out-of-band controller."""
        return f"node{self.number}"

    @property
    def control_addresses(self) -> tuple[IPv4Address, IPv4Address]:
        """The controller's address on the out-of-band link, and the node's."""
        subnet = _ADDRESSES_PER_LINK * self.number
        return _CONTROL_LINKS[subnet + 1], _CONTROL_LINKS[subnet + 2]


class Addressing:
    """Assigns names, addresses and ports to all nodes of a network."""

    def __init__(self, network: Network) -> None:
        if len(network.nodes) > _MAX_NODES or len(network.links) > MAX_LINKS:
            raise InputError(
                f"A live lab has addresses for {_MAX_NODES} nodes and {MAX_LINKS} links. "
                "Use `wattlab simulate` for a larger one."
            )
        self._physical = network
        network = network.logical
        self._names = network.names
        numbers = {name: number for number, name in enumerate(network.names, start=1)}
        # The bits of HOSTS are divided between the node's number and the host's.
        free_bits = HOSTS.max_prefixlen - HOSTS.prefixlen
        self._host_bits = min(_MAX_HOST_BITS, free_bits - len(numbers).bit_length())
        extra_ids = (CONTROLLER, TESTER, LAGS) if self._physical.lags else (CONTROLLER, TESTER)
        ids = node_ids(network.names, (*extra_ids, *_CONTAINERLAB_RESERVED_NAMES))
        names_in_hosts_file = host_names(ids)

        self.nodes: dict[str, DeployedNode] = {}
        """The nodes by name, in the order of the topology."""
        for name, number in numbers.items():
            is_switch = name in network.sdn
            link_ports = tuple(
                NodePort(
                    number=port_number,
                    address=IPv4Interface((_link_address(arc), _LINK_PREFIX_LENGTH)),
                    peer_address=_link_address(network.reverse(arc)),
                    peer_mac=_mac(numbers[arc.target]),
                    on_switch=is_switch,
                    arc=arc,
                    is_split=is_switch and bool(network.controllers),
                )
                for port_number, arc in enumerate(network.arcs_from(name), start=1)
            )
            self.nodes[name] = DeployedNode(
                name=name,
                id=ids[name],
                number=number,
                is_switch=is_switch,
                host_port=self._host_port(number, is_switch),
                link_ports=link_ports,
                host_names=names_in_hosts_file[name],
            )
        self._ports = {port.arc: port for node in self.nodes.values() for port in node.link_ports}
        self.controllers = [self.nodes[name] for name in network.controllers]
        """The in-band controllers. The first is the primary, and the others relay to it."""
        self.controller_id = self.controllers[0].id if self.controllers else CONTROLLER
        """The id of the node that runs the control loop."""

    @property
    def switches(self) -> list[DeployedNode]:
        return [node for node in self.nodes.values() if node.is_switch]

    def port(self, arc: Arc) -> NodePort:
        """Return the port that a logical arc leaves by."""
        return self._ports[arc]

    def lag_port(self, arc: Arc) -> str:
        """Return the interface in the node `lags` at which a LAG's logical arc starts."""
        return f"lag{arc.link.index}{'ab'[arc.index % 2]}"

    def shaped_interface(self, arc: Arc) -> tuple[str, str]:
        """Return the node's id and the interface that transmit on a physical arc."""
        logical_arc = self._physical.logical_arc(arc)
        if not arc.link.lag:
            return self.nodes[arc.source].id, self.port(logical_arc).veth
        number = self._physical.member_arcs(logical_arc).index(arc) + 1
        return LAGS, f"lag{logical_arc.link.index}m{number}{'ab'[logical_arc.index % 2]}"

    def host_at(self, address: int) -> tuple[str, int] | None:
        """Return the name of the node whose subnet holds the address, and the host's number."""
        node_number, host = divmod(address - int(HOSTS.network_address), 1 << self._host_bits)
        if 0 < node_number <= len(self._names):
            return self._names[node_number - 1], host
        return None

    def _host_port(self, node_number: int, on_switch: bool) -> NodePort:
        subnet = node_number << self._host_bits
        gateway = IPv4Interface((HOSTS[subnet + 1], HOSTS.max_prefixlen - self._host_bits))
        return NodePort(
            number=0,
            address=gateway,
            peer_address=gateway.ip + 1,
            peer_mac=TESTER_MAC,
            on_switch=on_switch,
        )


def node_ids(names: Sequence[str], reserved: Iterable[str]) -> dict[str, str]:
    """Return an id for each node name that is safe in paths and as a container's name.

    The ids are unique even if case is ignored, and no id is the name of another node.
    """
    taken = {_LOCALHOST, *reserved}
    lower_names = {name.lower() for name in names}
    ids = {}
    for name in names:
        ascii_name = unicodedata.normalize("NFKD", name).encode("ascii", "ignore").decode()
        hyphenated = re.sub(r"[^A-Za-z0-9]+", "-", ascii_name)
        stem = hyphenated[:_MAX_ID_STEM_LENGTH].strip("-") or "node"
        keeps_name = stem == name and stem.lower() not in taken
        ids[name] = stem if keeps_name else _first_unused(stem, taken, lower_names)
        taken.add(ids[name].lower())
    return ids


def host_names(ids: Mapping[str, str]) -> dict[str, tuple[str, ...]]:
    """Return each node's names for /etc/hosts: its id, and its name if a hosts file can hold that.

    Resolvers ignore case, so of two names that differ only in case, one node gets it. A node whose
    id is a number is called `node-NUMBER`.
    """
    taken = {_LOCALHOST, *(node_id.lower() for node_id in ids.values())}
    lower_names = {name.lower() for name in ids}
    names_by_node = {}
    for name, node_id in ids.items():
        canonical = node_id
        if _ADDRESS_LITERAL.fullmatch(node_id):
            canonical = _first_unused(f"node-{node_id}", taken, lower_names)
        taken.add(canonical.lower())
        aliases = []
        for alias in _resolvable_spellings(name):
            if alias.lower() not in taken:
                aliases.append(alias)
                taken.add(alias.lower())
        names_by_node[name] = (canonical, *aliases)
    return names_by_node


def _resolvable_spellings(name: str) -> list[str]:
    """Return the spellings of a name that can go into a hosts file, if any."""
    fits = name.isprintable() and len(name.encode()) <= _MAX_HOST_NAME_BYTES
    if not fits or re.search(r"[\s#]", name) or _ADDRESS_LITERAL.fullmatch(name):
        return []
    # ping and other programs look up a name that is not ASCII in its IDNA form.
    with suppress(UnicodeError):
        idna_name = name.encode("idna").decode()
        if re.fullmatch(r"[\w.-]+", idna_name) and "xn--" in idna_name:
            return [name, idna_name]
    return [name]


def _first_unused(stem: str, *taken: Container[str]) -> str:
    """Return the first of `stem`, `stem-2`, `stem-3` and so on whose lower case is not taken."""
    candidates = itertools.chain([stem], (f"{stem}-{suffix}" for suffix in itertools.count(2)))
    return next(name for name in candidates if not any(name.lower() in names for names in taken))


def _link_address(arc: Arc) -> IPv4Address:
    """Return the address of the arc's source on its link."""
    subnet = _ADDRESSES_PER_LINK * arc.link.index
    return LINKS[subnet + 1 + arc.index % 2]


def _mac(node_number: int) -> str:
    return "02:00:00:00:" + node_number.to_bytes(2).hex(":")
