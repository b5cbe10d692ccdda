"""Writes a blueprint as a Containerlab topology file. Its paths are relative to that file."""

import re
from typing import Any

import yaml

from orchestrator.deploy.blueprint import LINK_MTU, Blueprint, NodeBlueprint, NodeKind, VethPair
from orchestrator.deploy.runtimes.base import own_host_names

Version = tuple[int, ...]

MIN_VERSION: Version = (0, 70)
_SKIP_MGMT_VERSION: Version = (0, 76)
"""From this release on, Containerlab can leave out a management network that no node uses."""
_UNPRIVILEGED_VERSION: Version = (0, 78)
"""From this release on, a node need not be privileged. No key that is used here is newer."""

LAB_LABEL = "wattlab.lab"
_NODE_LABEL = "wattlab.node"

_CAPABILITIES = ("NET_ADMIN", "NET_RAW", "SYS_NICE")
_FRR_CAPABILITIES = ("SYS_ADMIN",)
"""FRR's daemons refuse to start without this."""


def render_topology(
    blueprint: Blueprint,
    image: str,
    *,
    managed_name: str | None = None,
    version: Version = _UNPRIVILEGED_VERSION,
) -> str:
    """Return the YAML of the topology file, for this version of Containerlab.

    If a name is given for a managed lab, the lab gets that name and its nodes wait for Wattlab to
    set them up. Otherwise the lab is an exported one, whose nodes set themselves up.
    """
    lab_name = managed_name or blueprint.name
    defaults: dict[str, Any] = {
        "kind": "linux",
        "image": image,
        "network-mode": "none",
        # A node that restarted would come back without its links.
        "restart-policy": "no",
        "entrypoint": "sh",
        "cmd": "/run/config/idle.sh",
    }
    if version >= _UNPRIVILEGED_VERSION:
        defaults["privileged"] = False

    host_names = own_host_names(blueprint)
    document: dict[str, Any] = {"name": lab_name}
    if version >= _SKIP_MGMT_VERSION:
        document["mgmt"] = {"skip-when-unused": True}
    document["topology"] = {
        "defaults": defaults,
        "nodes": {
            node.id: _node_entry(node, lab_name, host_names[node.id], is_managed=bool(managed_name))
            for node in blueprint.nodes
        },
        "links": [_link_entry(veth) for veth in blueprint.veths],
    }
    return yaml.safe_dump(document, sort_keys=False, default_flow_style=None, width=100)


def has_management_network(topology_yaml: str) -> bool:
    """Return whether deploying this topology file creates a management network on the host.

    Containerlab before 0.76 creates one even if no node uses it.
    """
    return not re.search(r"^mgmt:", topology_yaml, re.M)


def _node_entry(
    node: NodeBlueprint, lab_name: str, host_name: str, *, is_managed: bool
) -> dict[str, Any]:
    node_dir = f"nodes/{node.id}"
    run_bind = f"{node_dir}:/run" if is_managed else f"{node_dir}/config:/run/config:ro"
    capabilities = list(_CAPABILITIES)
    if node.kind in (NodeKind.ROUTER, NodeKind.SWITCH):
        capabilities += _FRR_CAPABILITIES

    entry: dict[str, Any] = {}
    if node.image:
        entry["image"] = node.image
    entry["labels"] = {LAB_LABEL: lab_name, _NODE_LABEL: node.id}
    entry["binds"] = [run_bind, f"{node_dir}/config/hosts:/etc/hosts:ro"]
    entry["cap-add"] = capabilities
    if node.kind is NodeKind.SWITCH:
        entry["devices"] = ["/dev/net/tun"]
    entry["sysctls"] = dict(node.sysctls)
    # Containerlab makes the id the host name.
    commands = [] if host_name == node.id else [f"hostname {host_name}"]
    if not is_managed:
        commands.append("sh /run/config/start.sh")
    if commands:
        entry["exec"] = commands
    return entry


def _link_entry(veth: VethPair) -> dict[str, Any]:
    return {
        "type": "veth",
        "mtu": LINK_MTU,
        "endpoints": [
            {"node": veth.a, "interface": veth.a_interface},
            {"node": veth.b, "interface": veth.b_interface},
        ],
    }
