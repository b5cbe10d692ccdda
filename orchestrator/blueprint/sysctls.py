"""Kernel options of a node's namespace. A runtime sets them before the node has any wire."""

from orchestrator.blueprint.addressing import MOST_LINKS
from orchestrator.control.rules import INITIAL_TTL
from orchestrator.model.lab import Lab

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


def sysctls(lab: Lab, *, routes: bool, forwards: bool, ipv6: bool) -> dict[str, int]:
    options = _EVERY_NODE | {"net.ipv4.ip_forward": int(forwards)}
    options |= _ROUTER if routes else _TCP_HOSTS if lab.shape.is_tcp else {}
    if lab.network.controllers:
        # A control connection that was cut off tries again at once, not at ever longer intervals.
        options["net.ipv4.tcp_thin_linear_timeouts"] = 1
    return options | (_SILENT_IPV6 if ipv6 else {})
