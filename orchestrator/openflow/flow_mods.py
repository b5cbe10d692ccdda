"""A rule as OpenFlow messages."""

import struct
from functools import lru_cache
from typing import Any, NamedTuple

from os_ken.ofproto import ofproto_v1_3 as ofp
from os_ken.ofproto import ofproto_v1_3_parser as msg

from orchestrator.openflow.connection import HEADER, PROTOCOL
from orchestrator.openflow.flow_table import FlowEntry, digest


def group_of(rule: FlowEntry) -> int:
    return digest((rule.output, rule.macs, rule.backup), 31)


def group_mod(rule: FlowEntry) -> Any:
    """A fast-failover group: the first bucket whose port is live takes the packet."""
    assert rule.macs
    assert rule.backup
    port, mac, ttl = rule.backup
    usual = [msg.OFPActionSetField(eth_dst=rule.macs[1]), msg.OFPActionOutput(rule.output)]
    spare = [
        msg.OFPActionSetNwTtl(ttl),
        msg.OFPActionSetField(eth_dst=mac),
        msg.OFPActionOutput(port),
    ]
    buckets = [
        msg.OFPBucket(watch_port=rule.output, actions=usual),
        msg.OFPBucket(watch_port=port, actions=spare),
    ]
    return msg.OFPGroupMod(PROTOCOL, ofp.OFPGC_ADD, ofp.OFPGT_FF, group_of(rule), buckets)


def flow_mod(rule: FlowEntry) -> bytes:
    """Rules come by the thousand and share their parts, so os-ken encodes each part only once."""
    fields = b"".join(sorted(map(_encoded_field, rule.match)))
    match = struct.pack("!HH", ofp.OFPMT_OXM, 4 + len(fields)) + fields
    flags = ofp.OFPFF_SEND_FLOW_REM if rule.idle_timeout_s else 0
    body = struct.pack(
        ofp.OFP_FLOW_MOD_PACK_STR0,
        *(rule.cookie, 0, rule.table, ofp.OFPFC_ADD, rule.idle_timeout_s, 0, rule.priority),
        *(ofp.OFP_NO_BUFFER, 0, 0, flags),
    )
    body += match + bytes(-len(match) % 8) + _encoded_instructions(_RuleActions.of(rule))
    return HEADER.pack(ofp.OFP_VERSION, ofp.OFPT_FLOW_MOD, HEADER.size + len(body), 0) + body


def deletion(cookie: int) -> Any:
    return msg.OFPFlowMod(
        PROTOCOL,
        cookie=cookie,
        cookie_mask=2**64 - 1,
        table_id=ofp.OFPTT_ALL,
        command=ofp.OFPFC_DELETE,
        out_port=ofp.OFPP_ANY,
        out_group=ofp.OFPG_ANY,
    )


class _RuleActions(NamedTuple):
    """All of a rule that its instructions depend on."""

    table: int
    output: int | None
    macs: tuple[str, str] | None
    to_controller: bool
    tries_routes: bool
    is_final: bool
    group: int | None

    @classmethod
    def of(cls, rule: FlowEntry) -> "_RuleActions":
        flags = rule.to_controller, rule.tries_routes, rule.is_final
        return cls(rule.table, rule.output, rule.macs, *flags, rule.backup and group_of(rule))


@lru_cache(maxsize=1 << 14)
def _encoded_field(field: tuple[str, object]) -> bytes:
    buffer, match = bytearray(), msg.OFPMatch(**dict([field]))
    match.serialize(buffer, 0)
    return bytes(buffer[4 : match.length])


@lru_cache(maxsize=1 << 14)
def _encoded_instructions(rule: _RuleActions) -> bytes:
    buffer = bytearray()
    for instruction in _instructions(rule):
        instruction.serialize(buffer, len(buffer))
    return bytes(buffer)


def _instructions(rule: _RuleActions) -> list[Any]:
    actions = [] if rule.output is None else [msg.OFPActionOutput(rule.output)]
    if rule.to_controller:
        actions.append(msg.OFPActionOutput(ofp.OFPP_CONTROLLER, ofp.OFPCML_NO_BUFFER))
    if rule.tries_routes:
        # A switch never sends a packet back by the port it came in on, and a route may have to.
        forget_port = [msg.OFPActionSetField(in_port_nxm=0)]
        return [
            msg.OFPInstructionActions(ofp.OFPIT_APPLY_ACTIONS, forget_port),
            msg.OFPInstructionActions(ofp.OFPIT_WRITE_ACTIONS, actions),
            msg.OFPInstructionGotoTable(rule.table + 1),
        ]
    if rule.macs:
        onward = [msg.OFPActionSetField(eth_dst=rule.macs[1]), *actions]
        actions = [msg.OFPActionDecNwTtl(), msg.OFPActionSetField(eth_src=rule.macs[0])]
        actions += onward if rule.group is None else [msg.OFPActionGroup(rule.group)]
    instructions = [msg.OFPInstructionActions(ofp.OFPIT_APPLY_ACTIONS, actions)] if actions else []
    if rule.macs or rule.is_final:
        instructions.append(msg.OFPInstructionActions(ofp.OFPIT_CLEAR_ACTIONS, []))
    return instructions
