"""Writes the nftables rules that spread a LAG's frames over its members, and reads its counters."""

import re
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

from orchestrator.deploy.lag_config import KEEPALIVE_ETHERTYPE, AgentConfig, LagConfig, MemberConfig

_MIN_BUCKETS = 256
_MIN_BUCKETS_PER_MEMBER = 32
_MAX_FLOWS = 1 << 17
_FLOW_TIMEOUT_S = 8 * 86_400
"""Longer than any run. What is left of it tells when a flow was first seen."""
_FLOW_KEY_TYPE = "typeof ip saddr . ip daddr . ip dscp"
_DSCP_BY_NAME = {"cs0": 0, "ef": 46}
_ASSIGNED_DSCPS = f"{{ {', '.join(_DSCP_BY_NAME)} }}"
_FLOW_ELEMENT = re.compile(
    r"([\d.]+) \. ([\d.]+) \. (\w+)(?=[^,}]*expires (\w+))[^,}]*counter packets (\d+) bytes (\d+)"
)
_SECONDS = {"d": 86_400, "h": 3600, "m": 60, "s": 1, "ms": 0.001}


class FlowReading(NamedTuple):
    """The counter of the packets that have these masked addresses and this DSCP."""

    source: str
    destination: str
    dscp: int
    packets: int
    ip_bytes: int
    age_s: float


def create_table(agent: AgentConfig, lag: LagConfig) -> str:
    """Return the rules that never change. `distribute` fills in the chains that they lead to."""
    lines = [f"table netdev {lag.name} {{"]
    for side, port in enumerate(lag.ports):
        ends = [member.ends[side] for member in lag.members]
        lines += [f"chain {name} {{ }}" for name in (f"hash_{port}", *ends)]
        lookup = ""
        if masks := lag.flow_masks[side]:
            key = _flow_key(masks)
            lines += [
                f"set seen_{port} {{ {_FLOW_KEY_TYPE}; flags dynamic, timeout; "
                f"timeout {_FLOW_TIMEOUT_S}s; size {_MAX_FLOWS}; counter; }}",
                f"map assigned_{port} {{ {_FLOW_KEY_TYPE} : verdict; }}",
            ]
            lookup = (
                f"ip daddr {agent.hosts} ip dscp {_ASSIGNED_DSCPS} add @seen_{port} {{ {key} }}; "
                f"{key} vmap @assigned_{port}; "
            )
        devices = ", ".join(f'"{end}"' for end in ends)
        lines += [
            f'chain from_{port} {{ type filter hook ingress device "{port}" priority 0; '
            f"{lookup}goto hash_{port}; }}",
            f"chain to_{port} {{ type filter hook ingress devices = {{ {devices} }} priority 0; "
            f'ether type != {KEEPALIVE_ETHERTYPE:#x} fwd to "{port}"; }}',
        ]
    return "\n".join([*lines, "}\n"])


def distribute(agent: AgentConfig, lag: LagConfig, in_use: Sequence[MemberConfig]) -> str:
    """Return the commands that spread the LAG's traffic over these members.

    TCP and UDP go by source port. Where flows are assigned, a new flow goes by a hash of its key.
    A flow that is assigned to a member that is not in use is hashed too.
    """
    buckets = _deal_buckets(in_use)
    commands = []
    for side, port in enumerate(lag.ports):
        table = ", ".join(f'{i} : "{member.ends[side]}"' for i, member in enumerate(buckets))
        masks = lag.flow_masks[side]
        key = _flow_key(masks) if masks else "ip saddr . ip daddr"
        rules = [
            f"fwd to jhash {key} mod {len(buckets)} seed {agent.seed} map {{ {table} }}",
            f'fwd to "{in_use[0].ends[side]}"',
        ]
        if not masks:
            by_port = f"fwd to th sport & {len(buckets) - 1} map {{ {table} }}"
            rules.insert(0, f"meta l4proto {{ tcp, udp }} {by_port}")
        chains = {f"hash_{port}": rules}
        for member in lag.members if masks else ():
            end = member.ends[side]
            chains[end] = [f'fwd to "{end}"' if member in in_use else f"goto hash_{port}"]
        for chain, chain_rules in chains.items():
            commands.append(f"flush chain netdev {lag.name} {chain}\n")
            commands += [f"add rule netdev {lag.name} {chain} {rule}\n" for rule in chain_rules]
    return "".join(commands)


def assign(lag: LagConfig, port: str, ends_by_key: Mapping[str, str]) -> str:
    """Return the commands that replace a port's assignments. A key is `SOURCE . TARGET . DSCP`."""
    target = f"netdev {lag.name} assigned_{port}"
    elements = ", ".join(f"{key} : goto {end}" for key, end in ends_by_key.items())
    return f"flush map {target}\n" + (
        f"add element {target} {{ {elements} }}\n" if elements else ""
    )


def list_flows(lag: LagConfig, port: str) -> list[str]:
    """Return the arguments of `nft` whose output `parse_flows` reads."""
    # With `--numeric`, times come in whole seconds, and a new flow would look a second old.
    return ["list", "set", "netdev", lag.name, f"seen_{port}"]


def parse_flows(listing: str) -> Iterator[FlowReading]:
    for source, destination, dscp, expires, packets, ip_bytes in _FLOW_ELEMENT.findall(listing):
        parts = re.findall(r"(\d+)(ms|[dhms])", expires)
        age_s = _FLOW_TIMEOUT_S - sum(int(count) * _SECONDS[unit] for count, unit in parts)
        yield FlowReading(
            source, destination, _DSCP_BY_NAME[dscp], int(packets), int(ip_bytes), age_s
        )


def _flow_key(masks: tuple[str, str]) -> str:
    return f"ip saddr & {masks[0]} . ip daddr & {masks[1]} . ip dscp"


def _deal_buckets(members: Sequence[MemberConfig]) -> list[MemberConfig]:
    """Deal the hash buckets to the members in turn, in proportion to their capacities."""
    count = max(_MIN_BUCKETS, 1 << (_MIN_BUCKETS_PER_MEMBER * len(members) - 1).bit_length())
    dealt = [0] * len(members)
    buckets = []
    for _ in range(count):
        turn = min(range(len(members)), key=lambda i: (dealt[i] + 0.5) / members[i].capacity_bps)
        dealt[turn] += 1
        buckets.append(members[turn])
    return buckets
