"""Turns a lab into a blueprint: each node's configuration files and sysctls, and the veth pairs.

This step changes nothing on the machine.
"""

import json
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache
from ipaddress import IPv4Address
from pathlib import Path
from typing import Any

import jinja2

from orchestrator import resources
from orchestrator.control.forwarding_rules import INITIAL_TTL
from orchestrator.control.planner import Planner
from orchestrator.deploy import addressing as addressing_module
from orchestrator.deploy import lag_config
from orchestrator.deploy.addressing import (
    CONTROLLER,
    LAGS,
    MAX_LINKS,
    TESTER,
    Addressing,
    DeployedNode,
)
from orchestrator.deploy.blueprint import (
    LINK_MTU,
    Blueprint,
    NodeBlueprint,
    NodeKind,
    RunMode,
    VethPair,
)
from orchestrator.deploy.ecmp_hash import EcmpHash
from orchestrator.deploy.lag_node import lag_agent_config
from orchestrator.deploy.live_limits import check_live_limits, control_routes_by_arc
from orchestrator.deploy.node_dir import Files
from orchestrator.labfile import pack_lab
from orchestrator.linux.tc import UNSHAPED_UDP_PORT
from orchestrator.model.lab import Lab
from orchestrator.model.network import Arc, Link
from orchestrator.model.plan import Tunnel
from orchestrator.model.traffic_shape import FIRST_HOST

_ETH_HLEN = 14
_MAX_FRAME_BYTES = LINK_MTU + _ETH_HLEN
_MIN_SHAPER_RATE_BPS = 1000
_SHAPER_BURST_S = 0.01
_UNSHAPED_QUEUE_PACKETS = 10_000
_MIN_PING_INTERVAL_S = 0.2
_MAX_PING_HOPS_PER_S = 2500
"""For all in-band watchdogs together. Each hop of a ping wakes a userspace switch."""

# The template of each file in a node's /run/config, without its ending `.j2`.
_COMMON_TEMPLATES = {
    "common.sh": "configs/nodes/common.sh",
    "hosts": "configs/nodes/hosts",
    "idle.sh": "configs/nodes/idle.sh",
}
_ROUTER_TEMPLATES = {
    "start.sh": "configs/nodes/router.sh",
    "wire.sh": "configs/nodes/wire.sh",
    "addresses.ip": "configs/nodes/addresses.ip",
    "shaping.tc": "configs/nodes/shaping.tc",
    "zebra.conf": "quagga_templates/zebra.conf",
    "ospfd.conf": "quagga_templates/ospfd.conf",
    "routing.sh": "quagga_templates/routing.sh",
}
_SWITCH_TEMPLATES = {
    "bridge.sh": "ovs_templates/bridge.sh",
    "taps.tc": "ovs_templates/taps.tc",
    "port-sync.sh": "ovs_templates/port-sync.sh",
}
_INBAND_SWITCH_TEMPLATES = {"watchdog.sh": "ovs_templates/watchdog.sh"}
_CONTROLLER_TEMPLATES = {"control.sh": "configs/nodes/control.sh"}

_MANAGEMENT_AGENT = Path(__file__).with_name("management_agent.py")

_COMMON_SYSCTLS = {
    "net.ipv4.ip_default_ttl": INITIAL_TTL,
}
_ROUTER_INTERFACE_SYSCTLS = {
    # Routes over a link without carrier are ignored at once, which lets the tunnels take over.
    "ignore_routes_with_linkdown": 1,
    "rp_filter": 0,
    "send_redirects": 0,
}
_ROUTER_SYSCTLS = {
    # OSPF joins a multicast group on each link, and the default allows only 20.
    "net.ipv4.igmp_max_memberships": 2 * MAX_LINKS,
    **{
        f"net.ipv4.conf.{scope}.{key}": value
        for scope in ("all", "default")
        for key, value in _ROUTER_INTERFACE_SYSCTLS.items()
    },
}
# Both ends of a TCP flow are in the tester, so it receives packets from its own addresses.
_TCP_HOST_SYSCTLS = {
    "net.ipv4.conf.all.accept_local": 1,
    "net.ipv4.conf.all.rp_filter": 0,
    "net.ipv4.conf.default.rp_filter": 0,
}
# A control connection that was cut off retransmits at short intervals, with no exponential backoff.
_INBAND_SYSCTLS = {"net.ipv4.tcp_thin_linear_timeouts": 1}
# Containerlab turns IPv6 on. Without a link-local address, it at least sends no packets.
_NO_IPV6_LINK_LOCAL_SYSCTLS = {"net.ipv6.conf.default.addr_gen_mode": 1}

_Context = dict[str, Any]
"""The variables of a Jinja template."""


@dataclass(frozen=True)
class _Shaping:
    """The settings of a link's HTB shaper, for configs/nodes/shaping.tc.j2."""

    rate_bps: int
    burst_bytes: int
    queue: str
    """The leaf qdisc and its options, as `tc` takes them."""
    unshaped_queue: str
    """The same for the packets that the link's rate does not limit."""


def build_blueprint(
    planner: Planner,
    *,
    netem: bool = False,
    ipv6: bool = True,
    ecmp_hash: EcmpHash = EcmpHash.BY_FIELDS,
    mode: RunMode = RunMode.TIMED,
) -> Blueprint:
    """Render every node of a lab. `netem`, `ipv6` and `ecmp_hash` describe the kernel."""
    lab = planner.lab
    addressing = Addressing(lab.network)
    check_live_limits(planner)
    lab_context = _lab_context(planner, addressing, netem=netem, mode=mode)
    common_files = _render(_COMMON_TEMPLATES, lab_context)
    controller_inputs = _controller_inputs(planner) if lab.has_controller else {}

    nodes: list[NodeBlueprint] = []
    for node in addressing.nodes.values():
        is_controller = node in addressing.controllers
        is_legacy_router = not (node.is_switch or is_controller)
        kind = NodeKind.SWITCH if node.is_switch else NodeKind.ROUTER
        image = lab.routing.image if is_legacy_router else None
        # In band, this is the controller that the switch connects to.
        own_controller = addressing.nodes.get(planner.controller_by_switch.get(node.name, ""))
        own_arcs = [arc for arc in lab.network.arcs_from(node.name) if not arc.link.lag]
        node_context = {
            "node": node,
            "suite": lab.routing.suite if is_legacy_router else "frr",
            "has_own_image": bool(image),
            # Only the first node of each kind records the versions of its programs.
            "reports_versions": all(earlier.kind is not kind for earlier in nodes),
            "own_controller": own_controller,
            "is_configured": node.name in lab.configured_nodes,
            "is_primary": node.id == addressing.controller_id,
            **_tunnel_context(addressing, node, planner.tunnels),
            **_shaper_context(lab, addressing, own_arcs, netem),
            "lag_veths": [port.veth for port in node.link_ports if port.arc and port.arc.link.lag],
        }
        templates = dict(_ROUTER_TEMPLATES)
        if node.is_switch:
            templates |= _SWITCH_TEMPLATES
        if own_controller:
            templates |= _INBAND_SWITCH_TEMPLATES
        elif is_controller:
            templates |= _CONTROLLER_TEMPLATES
        files = common_files | _render(templates, lab_context | node_context)
        if is_controller:
            files |= controller_inputs
        if node.name in lab.configured_nodes:
            files[_MANAGEMENT_AGENT.name] = _MANAGEMENT_AGENT.read_text()
        sysctls = _sysctls(lab, runs_ospf=True, forwards=not is_controller, ipv6=ipv6)
        if lab.network.max_paths > 1:
            sysctls |= ecmp_hash.sysctls(node.number, lab.seed)
        nodes.append(
            NodeBlueprint(
                id=node.id, name=node.name, kind=kind, files=files, sysctls=sysctls, image=image
            )
        )

    # The nodes that are not part of the topology.
    extra_nodes: dict[NodeKind, Files] = {
        NodeKind.TESTER: {**pack_lab(lab), "split-pairs.json": json.dumps(planner.split_pairs)}
    }
    if lab.network.lags:
        shapers = {"shaping.tc": _ROUTER_TEMPLATES["shaping.tc"]}
        member_arcs = [arc for arc in lab.network.arcs if arc.link.lag]
        extra_nodes[NodeKind.LAGS] = _render(
            shapers, lab_context | _shaper_context(lab, addressing, member_arcs, netem)
        ) | {lag_config.CONFIG_FILE: lab_context["lag_agent"].to_json()}
    if lab.has_controller and not addressing.controllers:
        scripts = _render(_CONTROLLER_TEMPLATES, lab_context)
        extra_nodes[NodeKind.CONTROLLER] = controller_inputs | scripts
    for kind, files in extra_nodes.items():
        templates = {"start.sh": f"configs/nodes/{kind}.sh", "hosts": _COMMON_TEMPLATES["hosts"]}
        files |= common_files | _render(templates, lab_context | {"own_name": kind.value})
        sysctls = _sysctls(lab, runs_ospf=False, forwards=False, ipv6=ipv6)
        nodes.append(
            NodeBlueprint(id=kind.value, name=kind.value, kind=kind, files=files, sysctls=sysctls)
        )
    return Blueprint(lab.name, tuple(nodes), _veth_pairs(lab, addressing))


def _ping_interval_s(planner: Planner) -> float:
    """Return how often an in-band switch pings its controller: less often in a large lab."""
    hops = control_routes_by_arc(planner).total()
    return max(_MIN_PING_INTERVAL_S, round(hops / _MAX_PING_HOPS_PER_S, 1))


def _lab_context(
    planner: Planner, addressing: Addressing, *, netem: bool, mode: RunMode
) -> _Context:
    """Return the template variables that are the same for every node."""
    lab = planner.lab
    nodes = list(addressing.nodes.values())
    return {
        "net": addressing_module,
        "nodes": nodes,
        "host_names": {name.lower() for node in nodes for name in node.host_names},
        "observed_nodes": [node for node in nodes if node.name in lab.observed_nodes],
        "controllers": addressing.controllers,
        "routes_each_flow": lab.routes_each_flow,
        "has_many_hosts": lab.bundles.assigns_flows,
        # Whether the switches' rules, and not OSPF, also carry a node's own packets.
        "routes_own_packets": lab.is_reactive,
        "timers": lab.timers,
        "max_paths": lab.network.max_paths,
        "mode": mode,
        "is_abrupt": lab.drains_links and planner.control_options.shutdown == "abrupt",
        "prioritises": lab.prioritises,
        "tcp_hosts": _tcp_host_addresses(lab, addressing),
        "ping_interval_s": _ping_interval_s(planner),
        "probe_port": UNSHAPED_UDP_PORT,
        "ttl": INITIAL_TTL,
        "mtu": LINK_MTU,
        "frame_bytes": _MAX_FRAME_BYTES,
        "lag_agent": lag_agent_config(lab, addressing, netem),
        "manages_lags": _manages_lags(lab),
        "keepalive_ethertype": lag_config.KEEPALIVE_ETHERTYPE,
    }


def _manages_lags(lab: Lab) -> bool:
    return lab.has_controller and bool(lab.network.managed_lags)


def _shaper_context(lab: Lab, addressing: Addressing, arcs: Sequence[Arc], netem: bool) -> _Context:
    """Return the template variables for a node that transmits on these physical arcs."""
    shapers = {addressing.shaped_interface(arc)[1]: _shaping(lab, arc.link, netem) for arc in arcs}
    return {"shapers": shapers, "has_members": any(arc.link.lag for arc in arcs), "lag_veths": []}


def _tunnel_context(
    addressing: Addressing, node: DeployedNode, tunnels: Sequence[Tunnel]
) -> _Context:
    """Return the template variables for the tunnels that start or end at a node."""
    nodes = addressing.nodes
    outgoing = [
        (nodes[tunnel.destination], nodes[tunnel.endpoint])
        for tunnel in tunnels
        if tunnel.node == node.name
    ]
    distinct_endpoints = {endpoint.name: endpoint for _, endpoint in outgoing}
    return {
        "tunnels": outgoing,
        "endpoints": list(distinct_endpoints.values()),
        "has_tunnel": any(node.name in (tunnel.node, tunnel.endpoint) for tunnel in tunnels),
    }


def _controller_inputs(planner: Planner) -> Files:
    """Return the controller's copy of the lab, and the plans that were computed in advance.

    The copy has no events, expectations or capture, so the controller cannot know what is coming.
    """
    lab = planner.lab
    stripped = replace(lab, events=(), expectations=(), shape=replace(lab.shape, replay=None))
    return {**pack_lab(stripped), "prepared.json": json.dumps(planner.export_precomputed())}


def _tcp_host_addresses(lab: Lab, addressing: Addressing) -> dict[DeployedNode, list[IPv4Address]]:
    """Return the host addresses that the tester's kernel needs at each node.

    For UDP it needs none, because the tester writes whole frames.
    """
    if not lab.shape.is_tcp:
        return {}
    return {
        deployed: [deployed.prefix[FIRST_HOST + host] for host in range(max(1, node.hosts))]
        for node, deployed in zip(lab.network.nodes, addressing.nodes.values(), strict=True)
    }


def _veth_pairs(lab: Lab, addressing: Addressing) -> tuple[VethPair, ...]:
    """Return the topology's links, then the tester's links, then the out-of-band control links."""
    nodes = addressing.nodes
    veths = []
    logical = lab.network.logical
    for link in logical.links:
        arcs = logical.arcs_of(link)
        end_a, end_b = ((nodes[arc.source].id, addressing.port(arc).veth) for arc in arcs)
        if link.lag:
            veths.append(VethPair(*end_a, LAGS, addressing.lag_port(arcs[0])))
            veths.append(VethPair(*end_b, LAGS, addressing.lag_port(arcs[1])))
        else:
            veths.append(VethPair(*end_a, *end_b))
    veths += [
        VethPair(
            a=node.id, a_interface=node.host_port.veth, b=TESTER, b_interface=node.peer_interface
        )
        for node in nodes.values()
    ]
    if not addressing.controllers:
        veths += [
            VethPair(
                a=node.id, a_interface="control", b=CONTROLLER, b_interface=node.peer_interface
            )
            for node in nodes.values()
            if node.name in lab.observed_nodes
        ]
    if _manages_lags(lab):
        veths.append(VethPair(LAGS, "control", addressing.controller_id, LAGS))
    return tuple(veths)


def _shaping(lab: Lab, link: Link, netem: bool) -> _Shaping:
    rate_bps = max(_MIN_SHAPER_RATE_BPS, round(link.capacity_bps * lab.emulation.scale))
    burst_bytes = max(2 * _MAX_FRAME_BYTES, round(rate_bps * _SHAPER_BURST_S / 8))
    limit_packets = lab.emulation.buffer_packets_for(link)
    qdisc = "pfifo"
    if netem and link.delay_s:
        # Packets in flight count against netem's limit too.
        limit_packets += round(link.delay_s * lab.emulation.packets_per_s(link.capacity_bps))
        qdisc = f"netem delay {round(link.delay_s * 1e6)}us"
    return _Shaping(
        rate_bps=rate_bps,
        burst_bytes=burst_bytes,
        queue=f"{qdisc} limit {limit_packets}",
        unshaped_queue=f"{qdisc} limit {_UNSHAPED_QUEUE_PACKETS}",
    )


def _sysctls(lab: Lab, *, runs_ospf: bool, forwards: bool, ipv6: bool) -> dict[str, int]:
    """Return the sysctls of a node's namespace. A runtime sets them before it adds any veth."""
    sysctls = _COMMON_SYSCTLS | {"net.ipv4.ip_forward": int(forwards)}
    if runs_ospf:
        sysctls |= _ROUTER_SYSCTLS
    elif lab.shape.is_tcp:
        sysctls |= _TCP_HOST_SYSCTLS
    if lab.network.controllers:
        sysctls |= _INBAND_SYSCTLS
    if ipv6:
        sysctls |= _NO_IPV6_LINK_LOCAL_SYSCTLS
    return sysctls


def _render(templates: dict[str, str], context: _Context) -> Files:
    return {
        name: _jinja_environment().get_template(f"{template}.j2").render(context)
        for name, template in templates.items()
    }


@cache
def _jinja_environment() -> jinja2.Environment:
    return jinja2.Environment(
        loader=jinja2.FileSystemLoader(resources.data_root()),
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        keep_trailing_newline=True,
        auto_reload=False,
    )
