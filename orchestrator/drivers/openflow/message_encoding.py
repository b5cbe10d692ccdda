"""Encodes rules as OpenFlow flow-mod and group-mod messages."""

import struct
from functools import lru_cache
from typing import Any, NamedTuple

from os_ken.ofproto import ofproto_v1_3 as ofp
from os_ken.ofproto import ofproto_v1_3_parser as msg

from orchestrator.drivers.openflow.connection import OFP_HEADER, PROTOCOL
from orchestrator.drivers.openflow.flow_table import FlowEntry, hash_bits

_OFP_MATCH_HEADER = struct.Struct("!HH")
"""type, length."""
_EXACT_COOKIE_MASK = 2**64 - 1
_GROUP_ID_BITS = 31
"""One bit short of the field, so that an id is never a reserved one above OFPG_MAX."""
_CACHE_SIZE = 1 << 14


def group_id(rule: FlowEntry) -> int:
    """Return the id of the rule's fast-failover group. Rules with the same outputs share one."""
    return hash_bits((rule.output, rule.macs, rule.backup), _GROUP_ID_BITS)


def group_mod(rule: FlowEntry) -> Any:
    """Build the message that adds the fast-failover group of a rule that has a backup.

    The first bucket whose port is live takes the packet.
    """
    assert rule.macs
    assert rule.backup
    _, next_hop_mac = rule.macs
    backup = rule.backup
    primary_actions = [
        msg.OFPActionSetField(eth_dst=next_hop_mac),
        msg.OFPActionOutput(rule.output),
    ]
    backup_actions = [
        msg.OFPActionSetNwTtl(backup.ttl),
        msg.OFPActionSetField(eth_dst=backup.mac),
        msg.OFPActionOutput(backup.port),
    ]
    buckets = [
        msg.OFPBucket(watch_port=rule.output, actions=primary_actions),
        msg.OFPBucket(watch_port=backup.port, actions=backup_actions),
    ]
    return msg.OFPGroupMod(
        PROTOCOL,
        command=ofp.OFPGC_ADD,
        type_=ofp.OFPGT_FF,
        group_id=group_id(rule),
        buckets=buckets,
    )


def flow_mod(rule: FlowEntry) -> bytes:
    """Encode the message that adds a rule.

    Rules come by the thousand and have many parts in common, so os-ken encodes each match field and
    each list of instructions only once, and the message is assembled here.
    """
    flags = ofp.OFPFF_SEND_FLOW_REM if rule.idle_timeout_s else 0
    fixed_fields = struct.pack(
        ofp.OFP_FLOW_MOD_PACK_STR0,
        rule.cookie,
        0,  # cookie_mask
        rule.table,
        ofp.OFPFC_ADD,
        rule.idle_timeout_s,
        0,  # hard_timeout
        rule.priority,
        ofp.OFP_NO_BUFFER,
        0,  # out_port
        0,  # out_group
        flags,
    )
    oxm_fields = b"".join(sorted(map(_encode_match_field, rule.match)))
    match_length = _OFP_MATCH_HEADER.size + len(oxm_fields)
    match = _OFP_MATCH_HEADER.pack(ofp.OFPMT_OXM, match_length) + oxm_fields
    padding = bytes(-match_length % 8)
    body = fixed_fields + match + padding + _encode_instructions(_RuleActions.of(rule))
    length = OFP_HEADER.size + len(body)
    xid = 0
    return OFP_HEADER.pack(ofp.OFP_VERSION, ofp.OFPT_FLOW_MOD, length, xid) + body


def flow_delete(cookie: int) -> Any:
    """Build the message that deletes the rule with this cookie, whichever table holds it."""
    return msg.OFPFlowMod(
        PROTOCOL,
        cookie=cookie,
        cookie_mask=_EXACT_COOKIE_MASK,
        table_id=ofp.OFPTT_ALL,
        command=ofp.OFPFC_DELETE,
        out_port=ofp.OFPP_ANY,
        out_group=ofp.OFPG_ANY,
    )


class _RuleActions(NamedTuple):
    """The fields of a rule that its instructions depend on, as a cache key."""

    table: int
    output: int | None
    macs: tuple[str, str] | None
    ttl: int | None
    to_controller: bool
    tries_routes: bool
    is_final: bool
    group: int | None

    @classmethod
    def of(cls, rule: FlowEntry) -> "_RuleActions":
        return cls(
            table=rule.table,
            output=rule.output,
            macs=rule.macs,
            ttl=rule.ttl,
            to_controller=rule.to_controller,
            tries_routes=rule.tries_routes,
            is_final=rule.is_final,
            group=group_id(rule) if rule.backup else None,
        )


@lru_cache(maxsize=_CACHE_SIZE)
def _encode_match_field(field: tuple[str, object]) -> bytes:
    name, value = field
    match = msg.OFPMatch(**{name: value})
    buffer = bytearray()
    match.serialize(buffer, 0)
    return bytes(buffer[_OFP_MATCH_HEADER.size : match.length])


@lru_cache(maxsize=_CACHE_SIZE)
def _encode_instructions(rule: _RuleActions) -> bytes:
    buffer = bytearray()
    for instruction in _instructions(rule):
        instruction.serialize(buffer, len(buffer))
    return bytes(buffer)


def _instructions(rule: _RuleActions) -> list[Any]:
    outputs = [] if rule.output is None else [msg.OFPActionOutput(rule.output)]
    if rule.to_controller:
        outputs.append(msg.OFPActionOutput(ofp.OFPP_CONTROLLER, ofp.OFPCML_NO_BUFFER))

    if rule.tries_routes:
        # A switch never sends a packet out of the port that it came in on, but a route may have to.
        clear_in_port = [msg.OFPActionSetField(in_port_nxm=0)]
        # The outputs wait in the action set, and run only if the next table does not clear it.
        return [
            msg.OFPInstructionActions(ofp.OFPIT_APPLY_ACTIONS, clear_in_port),
            msg.OFPInstructionActions(ofp.OFPIT_WRITE_ACTIONS, outputs),
            msg.OFPInstructionGotoTable(rule.table + 1),
        ]

    actions = outputs
    if rule.macs:
        source_mac, next_hop_mac = rule.macs
        actions = [msg.OFPActionDecNwTtl(), msg.OFPActionSetField(eth_src=source_mac)]
        if rule.ttl:
            actions.append(msg.OFPActionSetNwTtl(rule.ttl))
        if rule.group is None:
            actions += [msg.OFPActionSetField(eth_dst=next_hop_mac), *outputs]
        else:
            actions.append(msg.OFPActionGroup(rule.group))
    instructions = [msg.OFPInstructionActions(ofp.OFPIT_APPLY_ACTIONS, actions)] if actions else []
    if rule.macs or rule.is_final:
        instructions.append(msg.OFPInstructionActions(ofp.OFPIT_CLEAR_ACTIONS, []))
    return instructions
