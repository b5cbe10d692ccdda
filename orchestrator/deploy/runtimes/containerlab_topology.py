"""A blueprint as a Containerlab topology. Paths in it start from the file's own folder."""

import re
from typing import Any

import yaml

from orchestrator.deploy.blueprint import LINK_MTU, Blueprint, NodeBlueprint, NodeKind

Version = tuple[int, ...]

OLDEST: Version = (0, 70)
NEWEST_KEYS: Version = (0, 78)
"""From here on a node need not be privileged."""
_SKIPS_MANAGEMENT: Version = (0, 76)

OWNER_LABEL, NODE_LABEL = "wattlab.lab", "wattlab.node"

_CAPABILITIES = ("NET_ADMIN", "NET_RAW", "SYS_NICE")
# FRR's daemons ask for this, and refuse to start without it.
_FOR_ROUTERS = ("SYS_ADMIN",)


def clab_file(
    blueprint: Blueprint,
    image: str,
    *,
    driven_as: str | None = None,
    version: Version = NEWEST_KEYS,
) -> str:
    """With `driven_as`, the lab has that name, and its nodes wait for Wattlab to set them up."""
    defaults = {
        "kind": "linux",
        "image": image,
        "network-mode": "none",
        # A node that restarts comes back without its links.
        "restart-policy": "no",
        "entrypoint": "sh",
        "cmd": "/run/config/idle.sh",
        **({"privileged": False} if version >= NEWEST_KEYS else {}),
    }
    owner = driven_as or blueprint.name
    document = {
        "name": owner,
        **({"mgmt": {"skip-when-unused": True}} if version >= _SKIPS_MANAGEMENT else {}),
        "topology": {
            "defaults": defaults,
            "nodes": {node.id: _node(node, owner, bool(driven_as)) for node in blueprint.nodes},
            "links": [
                {
                    "type": "veth",
                    "mtu": LINK_MTU,
                    "endpoints": [
                        {"node": wire.a, "interface": wire.a_interface},
                        {"node": wire.b, "interface": wire.b_interface},
                    ],
                }
                for wire in blueprint.wires
            ],
        },
    }
    return yaml.safe_dump(document, sort_keys=False, default_flow_style=None, width=100)


def has_management_network(text: str) -> bool:
    """Before 0.76 Containerlab makes one on the host, even if no node uses it."""
    return not re.search(r"^mgmt:", text, re.M)


def _node(node: NodeBlueprint, owner: str, driven: bool) -> dict[str, Any]:
    folder = f"nodes/{node.id}"
    run = f"{folder}:/run" if driven else f"{folder}/config:/run/config:ro"
    return {
        **({"image": node.image} if node.image else {}),
        "labels": {OWNER_LABEL: owner, NODE_LABEL: node.id},
        "binds": [run, f"{folder}/config/hosts:/etc/hosts:ro"],
        "cap-add": [
            *_CAPABILITIES,
            *(_FOR_ROUTERS if node.kind in (NodeKind.ROUTER, NodeKind.SWITCH) else ()),
        ],
        **({"devices": ["/dev/net/tun"]} if node.kind is NodeKind.SWITCH else {}),
        "sysctls": dict(node.sysctls),
        **({} if driven else {"exec": ["sh /run/config/start.sh"]}),
    }
