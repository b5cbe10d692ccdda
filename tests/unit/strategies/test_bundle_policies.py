from collections import Counter

import pytest
from hypothesis import given
from hypothesis import strategies as st

from orchestrator.labfile import load_lab
from orchestrator.strategies import strategy_for
from tests.support import lab_from
from tests.unit.generators import BUNDLES

MEMBERS = load_lab("bundle-eee").network.bundles["S1", "S2"]
STRATEGIES = {
    (name, qos): strategy_for(
        load_lab("bundle-eee", [f"strategy.name={name}", f"strategy.qos={qos}"])
    )
    for name in BUNDLES
    for qos in ("none", "spare-port")
}


def loads(name, gigabits, marked=0, qos="none"):
    """Each member's load in Gbit/s. The last `marked` flows are marked."""
    strategy = STRATEGIES[name, qos]
    members, carried = MEMBERS, Counter()
    marks = [number >= len(gigabits) - marked for number in range(len(gigabits))]
    for arc, rate in zip(
        strategy.allocate(members, [g * 1e9 for g in gigabits], marks), gigabits, strict=True
    ):
        carried[arc] += rate
    return [carried[arc] for arc in members]


def test_each_policy_gives_the_expected_member_loads():
    flows = [8.5, 4, 4, 2, 1]
    assert loads("greedy", flows) == [9.5, 10, 0, 0, 0]
    assert loads("bounded-greedy", flows) == [8.5, 9, 2, 0, 0]
    assert loads("conservative", flows) == [8.5, 6, 5, 0, 0]
    assert loads("equitable", flows) == flows


def test_a_spare_port_takes_the_marked_flows_while_there_is_one():
    assert loads("conservative", [7, 7, 6, 0.5, 0.25], 2, "spare-port") == [7, 7, 6, 0.75, 0]
    assert loads("conservative", [9, 9, 9, 9, 8, 0.5], 1, "spare-port") == [9, 9, 9, 9, 8.5]


@given(st.sampled_from(list(BUNDLES)), st.lists(st.integers(0, 99), max_size=30))
def test_every_flow_is_placed_and_no_member_overflows_while_another_is_empty(name, tenths):
    carried = loads(name, [n / 10 for n in tenths])
    assert sum(carried) == pytest.approx(sum(tenths) / 10)
    assert name == "conservative" or max(carried) <= 10 + 1e-9 or min(carried) > 0


@pytest.mark.parametrize("name", BUNDLES)
def test_a_flow_is_not_put_on_a_member_that_is_too_small_for_it(name):
    links = [{"between": ["A", "B"], "lag": "ae0", "capacity": rate} for rate in ("1G", "10G")]
    demands = [{"from": "A", "to": "B", "rate": "5G"}]
    lab = lab_from(topology={"links": links}, traffic={"demands": demands}, strategy=name)
    chosen = strategy_for(lab).allocate(lab.network.bundles["A", "B"], [5e9], [False])
    assert [arc.capacity_bps for arc in chosen] == [10e9]
