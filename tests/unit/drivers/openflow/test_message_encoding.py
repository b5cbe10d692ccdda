"""Rules are encoded from cached parts, and must match what os-ken encodes."""

import pytest
from os_ken.ofproto import ofproto_v1_3 as ofp
from os_ken.ofproto import ofproto_v1_3_parser as msg

from orchestrator.control.planner import Planner
from orchestrator.deploy.addressing import Addressing
from orchestrator.drivers.openflow import message_encoding
from orchestrator.drivers.openflow.connection import PROTOCOL
from orchestrator.drivers.openflow.flow_table import FlowTables
from orchestrator.labfile import load_lab
from orchestrator.model.state import NetworkState


@pytest.mark.parametrize("name", ["five-nodes", "abilene-inband", "emma-backhaul", "bundle-eee"])
def test_a_rule_has_the_bytes_that_os_ken_gives_the_whole_message(name):
    lab = load_lab(name)
    plan = Planner(lab).first_plan
    state = NetworkState(plan.routes, backups=plan.backups, is_reactive=True)
    tables = FlowTables(lab, Addressing(lab.network)).build(state)
    rules = [rule for table in tables.values() for rule in table]
    assert rules
    for rule in rules:
        whole = msg.OFPFlowMod(
            PROTOCOL,
            cookie=rule.cookie,
            table_id=rule.table,
            idle_timeout=rule.idle_timeout_s,
            priority=rule.priority,
            flags=ofp.OFPFF_SEND_FLOW_REM if rule.idle_timeout_s else 0,
            match=msg.OFPMatch(**dict(rule.match)),
            instructions=message_encoding._instructions(message_encoding._RuleActions.of(rule)),
        )
        whole.serialize()
        assert message_encoding.flow_mod(rule) == whole.buf
