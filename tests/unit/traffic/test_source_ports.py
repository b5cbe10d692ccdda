"""The tester's source ports, by which ECMP, LAGs and split routes divide a flow."""

from collections import Counter

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from orchestrator.model.offered_load import OfferedLoad
from orchestrator.traffic.source_ports import SourcePorts
from tests.support import lab_from


def ports_in(links, split_pairs=(), **keys):
    """The different ports of each of two flows, or None if the lab needs only one."""
    demands = [{"from": a, "to": b, "rate": "1G"} for a, b in ("AB", "BA")]
    lab = lab_from(topology={"links": links}, traffic={"demands": demands, "flows": 1}, **keys)
    ports = SourcePorts.for_lab(lab, OfferedLoad(lab).flows, split_pairs)
    return ports and [set(ports.take(np.full(10_000, flow)).tolist()) for flow in (0, 1)]


@given(st.lists(st.integers(0, 13), min_size=1, max_size=5))
def test_a_flow_uses_each_of_its_ports_once_in_each_round(exponents):
    counts = [1 << exponent for exponent in exponents]
    ports = SourcePorts(np.array(counts))
    for flow, count in enumerate(counts):
        first, second = (ports.take(np.full(count, flow)).tolist() for _ in range(2))
        assert first == second
        assert sorted(first) == list(range(min(first), min(first) + count))
        assert 1024 <= min(first) <= max(first) <= 65_535


@given(st.lists(st.integers(0, 2), max_size=60), st.integers(0, 60))
def test_a_packets_port_does_not_depend_on_how_packets_are_batched(flows, cut):
    counts, flows = np.array([4, 64, 16]), np.array(flows, np.int64)
    whole, in_two = SourcePorts(counts), SourcePorts(counts)
    assert whole.take(flows).tolist() == [*in_two.take(flows[:cut]), *in_two.take(flows[cut:])]


def test_a_few_packets_already_divide_evenly_by_low_bits_and_by_ranges():
    ports = SourcePorts(np.array([1024])).take(np.zeros(100, np.int64))
    assert set(Counter(ports % 4).values()) == {25}
    assert np.mean(ports % 1024 < 1024 / 3) == pytest.approx(1 / 3, abs=0.03)


def test_ports_vary_only_where_something_hashes_them():
    single, lag = [["A", "B"]], [{"between": ["A", "B"], "members": 2}]
    assert ports_in(single, strategy="senator") is None
    assert ports_in(lag, strategy="conservative") is None
    assert [len(ports) for ports in ports_in(lag, strategy="senator")] == [1024, 1024]
    assert [len(ports) for ports in ports_in(single, strategy="ospf")] == [8192, 8192]


def test_a_split_demand_reaches_every_bucket_of_the_switches():
    split, other = ports_in([["A", "B"]], [("A", "B")], strategy="senator")
    assert {port % 1024 for port in split} == set(range(1024))
    assert len(other) == 1
