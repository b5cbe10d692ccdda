"""`traffic.loads`: how loads meet the network, and what the lab then holds."""

from pathlib import Path

import pytest

from orchestrator.errors import InputError
from orchestrator.labfile import dump_lab, load_lab
from tests.support import lab_from, wattlab_json

T0 = "2024-03-04 10:00"
# A reaches D over B and over C, and A-B is a LAG.
SQUARE = [
    {
        "between": ["A", "B"],
        "cost": 1,
        "members": 2,
        "interfaces": ["ae0.0", "Bundle-Ether1"],
        "member_interfaces": [["xe-0/0/0", "TenGigE0/0"], ["xe-0/0/1", "TenGigE0/1"]],
    },
    {"between": ["B", "D"], "cost": 1, "interfaces": ["GigabitEthernet0/2", "eth1"]},
    {"between": ["A", "C"], "cost": 1, "interfaces": ["xe-0/0/2", "eth1"]},
    {"between": ["C", "D"], "cost": 1, "interfaces": ["eth2", "eth2"]},
]
# The Gbit/s in and out of each interface, when A sends 4 to D.
PORTS = {
    "A,ae0": (0, 2),
    "A,xe-0/0/2": (0, 2),
    "A,cust1": (3, 0),
    "A,cust2": (1, 0),
    "B,Gi0/2": (0, 2),
    "B,cust1": (0, 0),
    "C,eth2": (0, 2),
    "C,cust1": (0, 0),
    "D,cust1": (0, 4),
}


def lab_with(text, links=SQUARE, traffic=(), **keys):
    Path("loads.csv").write_text(text)
    traffic = {"loads": {"file": "loads.csv", **keys}, **dict(traffic)}
    return lab_from(topology={"links": links}, traffic=traffic, strategy="ospf")


def table(ports, minutes=(0,)):
    rows = [
        f"2024-03-04 10:{minute:02},{port},{received}G,{sent}G"
        for minute in minutes
        for port, (received, sent) in ports.items()
    ]
    return "\n".join(["time,router,interface,in,out", *rows])


def gbps(matrix):
    rates = {d.source + d.target: round(d.rate_bps / 1e9, 2) for d in matrix}
    return {pair: rate for pair, rate in rates.items() if rate}


def without(ports, *names):
    return {port: loads for port, loads in ports.items() if port not in names}


@pytest.mark.parametrize(
    "lag",
    [
        {"A,ae0": (0, 2)},
        {"A,xe-0/0/0": (0, 0.5), "A,xe-0/0/1": (0, 1.5)},
        {"A,ae0": (0, 2), "A,ae0.0": (0, 2), "A,xe-0/0/0": (0, 0.5), "A,xe-0/0/1": (0, 1.5)},
        {"A,xe-0/0/0": (0, 0.5), "b.example.net:9116,BE1": (2, 0)},
        {"B,Te0/0": (1, 0), "B,Te0/1": (1, 0)},
    ],
)
def test_a_lag_counts_once_by_its_bundle_or_its_members_at_either_end(lag):
    lab = lab_with(table(without(PORTS, "A,ae0") | lag), edge_interfaces="*")
    assert gbps(lab.schedule.peak) == {"AD": 4}
    assert lab.warnings == ()
    assert "differ by 0.0% of the measured load" in " ".join(lab.assumptions)


def test_an_edge_port_counts_once_with_its_subinterfaces_and_its_routers_other_names():
    again = {"A,cust1.0": (2, 0), "A,cust1.100": (1, 0), "d:161,cust1": (0, 4)}
    lab = lab_with(table(PORTS | again), edge_interfaces="cust*")
    assert (gbps(lab.schedule.peak), lab.warnings) == ({"AD": 4}, ())


def test_an_unmeasured_link_is_named_and_estimated():
    lab = lab_with(table(without(PORTS, "C,eth2")), edge_interfaces=["cust*"])
    assert gbps(lab.schedule.peak) == {"AD": 4}
    assert "Nothing measures 'C->D', 'D->C'" in lab.warnings[0]


def test_other_interfaces_are_no_edge_unless_the_lab_says_so():
    lab = lab_with(table(PORTS))
    assert "'A:cust1', 'A:cust2', 'D:cust1'. Name those" in lab.warnings[0]
    assert "4 of 4 routers have no edge totals" in " ".join(lab.assumptions)


def test_link_ends_give_the_sum_of_parallel_links_and_the_edge():
    text = f"time,A->B,B->A,B->C,C->B,edge->A,B->edge,C->edge\n{T0},5G,0G,3G,0G,5G,2G,3G"
    lab = lab_with(text, [["A", "B"], ["A", "B"], ["B", "C"]])
    assert gbps(lab.schedule.peak) == {"AB": 2, "AC": 3}


def test_routers_are_renamed_and_strangers_are_named():
    text = table(PORTS | {"Z,eth1": (1, 1)}).replace(",C,", ",192.0.2.3:161,")
    lab = lab_with(text, edge_interfaces="cust*", routers={"192.0.2.3": "C"})
    assert gbps(lab.schedule.peak) == {"AD": 4}
    assert ["no node 'Z'" in warning for warning in lab.warnings] == [True]


@pytest.mark.parametrize(
    ("changes", "warning"),
    [
        ({"A,ae0": (0, 4), "B,Gi0/2": (0, 4), "A,xe-0/0/2": (0, 0), "C,eth2": (0, 0)}, "poorly"),
        ({"D,eth1": (5, 0)}, "The two ends of 'B->D' measure different loads"),
        ({"C,eth2": (0, 2000)}, "C->D carries 2 Tbit/s"),
    ],
)
def test_loads_that_the_network_cannot_have_give_a_warning(changes, warning):
    lab = lab_with(table(PORTS | changes), edge_interfaces="cust*")
    assert warning in " ".join(lab.warnings)


def test_a_gap_keeps_its_place_in_time_and_a_stored_lab_needs_no_loads():
    text = table(PORTS, (0, 5, 20, 25)) + "\n2024-03-04 10:10,A,ae0,0G,2G"
    lab = lab_with(text, edge_interfaces="cust*")
    assert [time.minute for time in lab.schedule.clock.times] == [0, 5, 20, 25]
    assert [step.start_s for step in lab.schedule.steps] == [0, 10, 40, 50]
    assert "1 gap, of 10 min in all, first after 2024-03-04 10:05" in lab.warnings[0]

    figures = wattlab_json("inspect", "lab.yml")
    assert (figures["matrices"], figures["gaps"], figures["routers_with_totals"]) == (4, 1, 4)
    assert figures["totals_bps"] == pytest.approx([4e9] * 4, rel=1e-3)
    assert not figures["fit"]["poor"]

    Path("loads.csv").unlink()
    Path("stored.yml").write_text(dump_lab(lab))
    assert load_lab("stored.yml").schedule == lab.schedule


@pytest.mark.parametrize(
    ("text", "keys", "message"),
    [
        (table({"X,eth1": (1, 1)}), {}, "no node 'X'. Map these names"),
        (table({"A,eth9": (1, 1)}), {}, "none of 'A:eth9' is on a link. The links have 'A:ae0.0'"),
        (table(PORTS), {"links": [["A", "B"]]}, "the network's links name none"),
        (table({"A,ae0": (0, 0)}), {}, "no link carries traffic"),
        (table({"a.ams,ae0": (1, 1), "a.fra,ae0": (1, 1)}), {}, "could each be A"),
        (f"time,A->D\n{T0},1G", {}, "no link joins A and D"),
        (table(PORTS), {"routers": {"x": "Q"}}, "unknown node 'Q'"),
        (table(PORTS), {"last": "2d"}, "`last` does not apply to `file`"),
        (table(PORTS), {"traffic": {"profile": "day"}}, "`profile` does not apply to `loads`"),
        (table(PORTS), {"traffic": {"matrix": "m.csv"}}, "either `matrix` or `loads`"),
    ],
)
def test_loads_that_do_not_meet_the_network_are_refused(text, keys, message):
    with pytest.raises(InputError, match=f"lab.yml.*{message}"):
        lab_with(text, **keys)


def test_a_demand_that_starts_later_keeps_its_place_in_a_stored_lab():
    lab = lab_with(f"time,A->B,B->A\n{T0},0G,1G\n2024-03-04 10:05,2G,1G", [["A", "B"]])
    Path("stored.yml").write_text(dump_lab(lab))
    assert load_lab("stored.yml").schedule == lab.schedule
