"""The pure step from a lab to its blueprint.

MERGED: Kernel options of a node's namespace. A runtime sets them before the node has any wire.
"""

import json
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache
from ipaddress import IPv4Address
from typing import Any

import jinja2

from orchestrator import resources
from orchestrator.control.forwarding_rules import INITIAL_TTL, MAX_HOPS
from orchestrator.control.planner import Planner
from orchestrator.deploy import addressing as net
from orchestrator.deploy.addressing import MOST_LINKS, Addressing, DeployedNode
from orchestrator.deploy.blueprint import (
    LINK_MTU,
    Blueprint,
    NodeBlueprint,
    NodeKind,
    RunMode,
    Wire,
)
from orchestrator.deploy.node_dir import Files
from orchestrator.errors import InputError
from orchestrator.labfile import pack_lab
from orchestrator.model.lab import Family, Lab
from orchestrator.model.network import Link
from orchestrator.model.plan import Tunnel
from orchestrator.model.traffic_shape import FIRST_HOST

_FRAME_BYTES = LINK_MTU + 14
_BURST_S = 0.01
_COMMON_FILES = {
    "common.sh": "configs/nodes/common.sh",
    "hosts": "configs/nodes/hosts",
    "idle.sh": "configs/nodes/idle.sh",
}
_ROUTER_FILES = {
    "start.sh": "configs/nodes/router.sh",
    "wire.sh": "configs/nodes/wire.sh",
    "addresses.ip": "configs/nodes/addresses.ip",
    "shaping.tc": "configs/nodes/shaping.tc",
    "zebra.conf": "quagga_templates/zebra.conf",
    "ospfd.conf": "quagga_templates/ospfd.conf",
    "routing.sh": "quagga_templates/routing.sh",
}
_SWITCH_FILES = {
    "bridge.sh": "ovs_templates/bridge.sh",
    "taps.tc": "ovs_templates/taps.tc",
    "linecard.sh": "ovs_templates/linecard.sh",
}
_WATCHDOG = {"watchdog.sh": "ovs_templates/watchdog.sh"}
_CONTROLLER_FILES = {"control.sh": "configs/nodes/control.sh"}
_EVERY_NODE = {
    "net.ipv4.ip_default_ttl": INITIAL_TTL,
}
_EVERY_INTERFACE = {
    # Routes over a link without carrier are passed over at once, which is when tunnels take over.
    "ignore_routes_with_linkdown": 1,
    "rp_filter": 0,
    "send_redirects": 0,
}
_ROUTER = {
    # OSPF joins a multicast group on each link, and the default allows only 20.
    "net.ipv4.igmp_max_memberships": 2 * MOST_LINKS,
    **{
        f"net.ipv4.conf.{scope}.{key}": value
        for scope in ("all", "default")
        for key, value in _EVERY_INTERFACE.items()
    },
}
# Both ends of a TCP flow are in the tester, so what arrives comes from an address of its own.
_TCP_HOSTS = {
    "net.ipv4.conf.all.accept_local": 1,
    "net.ipv4.conf.all.rp_filter": 0,
    "net.ipv4.conf.default.rp_filter": 0,
}
# Containerlab turns IPv6 on. Without a link-local address it at least stays silent.
_SILENT_IPV6 = {"net.ipv6.conf.default.addr_gen_mode": 1}


@dataclass(frozen=True)
class Shaping:
    rate_bps: int
    burst_bytes: int
    queue: str


def build_blueprint(
    planner: Planner, *, netem: bool = False, ipv6: bool = True, mode: RunMode = RunMode.TIMED
) -> Blueprint:
    """`netem` and `ipv6` say what the kernel has."""
    lab = planner.lab
    addressing = Addressing(lab.network)
    _check_hops(planner)
    sites = list(addressing.sites.values())
    shared = {
        "net": net,
        "sites": sites,
        "host_names": {name.lower() for site in sites for name in site.host_names},
        "switches": addressing.switches,
        "controllers": addressing.controllers,
        "family": lab.family,
        "reaches_by_rules": lab.family in (Family.IN_BAND, Family.FLOWS),
        "timers": lab.timers,
        "mode": mode,
        "is_abrupt": lab.family is Family.HYBRID and planner.conduct.shutdown == "abrupt",
        "prioritises": lab.prioritises,
        "tcp_hosts": _tcp_hosts(lab, addressing),
        "ttl": INITIAL_TTL,
        "mtu": LINK_MTU,
        "frame_bytes": _FRAME_BYTES,
        "shaping": {link: _shaping(lab, link, netem) for link in lab.network.links},
    }
    common = _render(_COMMON_FILES, shared)
    brief = _controllers_brief(planner) if addressing.switches else {}

    nodes: list[NodeBlueprint] = []
    for site in sites:
        is_controller = site in addressing.controllers
        is_legacy = not (site.is_switch or is_controller)
        kind = NodeKind.SWITCH if site.is_switch else NodeKind.ROUTER
        image = lab.routing.image if is_legacy else None
        own = {
            "site": site,
            "suite": lab.routing.suite if is_legacy else "frr",
            "has_own_image": bool(image),
            "reports_versions": all(node.kind is not kind for node in nodes),
            "home": addressing.sites.get(planner.homes.get(site.name, "")),
            **_tunnels(addressing, site, planner.tunnels),
        }
        templates = _ROUTER_FILES | (_SWITCH_FILES if site.is_switch else {})
        templates |= _WATCHDOG if own["home"] else _CONTROLLER_FILES if is_controller else {}
        files = common | _render(templates, shared | own) | (brief if is_controller else {})
        options = sysctls(lab, routes=True, forwards=not is_controller, ipv6=ipv6)
        nodes.append(NodeBlueprint(site.id, site.name, kind, files, options, image))

    others: dict[NodeKind, Files] = {NodeKind.TESTER: {**pack_lab(lab)}}
    if addressing.switches and not addressing.controllers:
        others[NodeKind.CONTROLLER] = brief | _render(_CONTROLLER_FILES, shared)
    for kind, files in others.items():
        files |= common | _render({"start.sh": f"configs/nodes/{kind}.sh"}, shared)
        options = sysctls(lab, routes=False, forwards=False, ipv6=ipv6)
        nodes.append(NodeBlueprint(kind.value, kind.value, kind, files, options))
    return Blueprint(lab.name, tuple(nodes), _wires(lab, addressing))


def _check_hops(planner: Planner) -> None:
    if len(planner.lab.network.links) <= MAX_HOPS:
        return
    for route in planner.first_plan.routes:
        if len(route.hops()) > MAX_HOPS:
            raise InputError(
                f"The route from {route.source} to {route.target} has {len(route.hops())} hops, "
                f"and a packet's TTL lasts for {MAX_HOPS}. Shorten it, or use `wattlab simulate`."
            )


def _controllers_brief(planner: Planner) -> Files:
    """The lab without its timeline, and the plans that were made for it."""
    lab = planner.lab
    known = replace(lab, events=(), expectations=(), shape=replace(lab.shape, replay=None))
    return {**pack_lab(known), "prepared.json": json.dumps(planner.prepared())}


def _tcp_hosts(lab: Lab, addressing: Addressing) -> dict[DeployedNode, list[IPv4Address]]:
    """The addresses of the tester's kernel. For UDP it writes whole frames, and needs none."""
    if not lab.shape.is_tcp:
        return {}
    return {
        site: [site.prefix[FIRST_HOST + n] for n in range(max(1, node.hosts))]
        for node, site in zip(lab.network.nodes, addressing.sites.values(), strict=True)
    }


def _wires(lab: Lab, addressing: Addressing) -> tuple[Wire, ...]:
    sites, wires = addressing.sites, []
    for link in lab.network.links:
        forth, back = map(addressing.port, lab.network.arcs_of(link))
        wires.append(Wire(sites[link.a].id, forth.wire, sites[link.b].id, back.wire))
    wires += [Wire(s.id, s.host.wire, net.TESTER, s.far_interface) for s in sites.values()]
    if not addressing.controllers:
        wires += [
            Wire(s.id, "control", net.CONTROLLER, s.far_interface) for s in addressing.switches
        ]
    return tuple(wires)


def _shaping(lab: Lab, link: Link, netem: bool) -> Shaping:
    rate_bps = max(1000, round(link.capacity_bps * lab.emulation.scale))
    limit = lab.emulation.buffer_of(link)
    queue = f"pfifo limit {limit}"
    if netem and link.delay_s:
        # Packets on the wire count against netem's limit too.
        limit += round(link.delay_s * lab.emulation.packets_per_s(link.capacity_bps))
        queue = f"netem delay {round(link.delay_s * 1e6)}us limit {limit}"
    return Shaping(rate_bps, max(2 * _FRAME_BYTES, round(rate_bps * _BURST_S / 8)), queue)


def _tunnels(
    addressing: Addressing, site: DeployedNode, tunnels: Sequence[Tunnel]
) -> dict[str, Any]:
    sites = addressing.sites
    own = [(sites[t.destination], sites[t.endpoint]) for t in tunnels if t.node == site.name]
    return {
        "tunnels": own,
        "endpoints": list({endpoint.name: endpoint for _, endpoint in own}.values()),
        "has_tunnel": any(site.name in (t.node, t.endpoint) for t in tunnels),
    }


def _render(templates: dict[str, str], context: dict[str, Any]) -> Files:
    return {
        name: _environment().get_template(f"{template}.j2").render(context)
        for name, template in templates.items()
    }


@cache
def _environment() -> jinja2.Environment:
    return jinja2.Environment(
        loader=jinja2.FileSystemLoader(resources.data_root()),
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        keep_trailing_newline=True,
        auto_reload=False,
    )


def sysctls(lab: Lab, *, routes: bool, forwards: bool, ipv6: bool) -> dict[str, int]:
    options = _EVERY_NODE | {"net.ipv4.ip_forward": int(forwards)}
    options |= _ROUTER if routes else _TCP_HOSTS if lab.shape.is_tcp else {}
    if lab.network.controllers:
        # A control connection that was cut off tries again at once, not at ever longer intervals.
        options["net.ipv4.tcp_thin_linear_timeouts"] = 1
    return options | (_SILENT_IPV6 if ipv6 else {})
