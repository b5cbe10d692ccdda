"""The table of interfaces beside a link-state database, up to the lab and its stored copy."""

import random

import openpyxl
import pytest

from orchestrator.errors import InputError
from orchestrator.labfile import dump_lab, load_lab
from orchestrator.strategies import strategy_for
from tests.unit.formats.lsdb.support import (
    P2P,
    TRANSIT,
    Lsa,
    cisco,
    frr,
    junos,
    read,
    rid,
    routers,
    warns,
)

ONE_LINK = cisco(routers((1, 2, 10, 20)))
HEADER = "router,interface,address,capacity,lag,card,srlg,neighbor,neighbor_interface\n"
TABLE = f"""{HEADER}\
oslo,ae0.0,10.1.0.1/30,,,,duct
oslo,et-0/0/0,,100G,ae0,0,,,Hu0/2/0/1
oslo,et-1/0/0,,100G,ae0,1,bridge,,Hu0/2/0/0
bergen,Bundle-Ether1,10.1.0.2,200G
bergen,Hu0/2/0/0,,,Bundle-Ether1,2
bergen,Hu0/2/0/1,,,Bundle-Ether1,5.0
oslo,xe-0/1/0,,10G,,0,duct
oslo,xe-0/1/0.0,10.1.1.1
tromso,eth1,10.1.1.2,10G
bergen,Te0/0/0/0,,10G,,,,tromso
tromso,eth2,10.1.2.2,10G
"""
LAG = f"""{HEADER}\
A,a1,10.1.0.1,1G,x,,,,{{}}
A,a2,,1G,x,,,,{{}}
B,b1,10.1.0.2,1G,x,,,,{{}}
B,b2,,1G,x,,,,{{}}
"""
TRIANGLE = routers((1, 2, 10, 20), (1, 3, 5, 5), (2, 3, 7, 7))


def load(tmp_path, topology, strategy="ospf"):
    (tmp_path / "a.json").write_text(frr(TRIANGLE[:2]))
    (tmp_path / "b.txt").write_text(junos(TRIANGLE[1:]))
    (tmp_path / "ports.csv").write_text(TABLE)
    (tmp_path / "lab.yml").write_text(f"topology: {{{topology}}}\nstrategy: {strategy}\n")
    return load_lab(tmp_path / "lab.yml")


def test_the_table_reaches_the_model_and_survives_a_stored_lab(tmp_path):
    lab = load(tmp_path, "source: [a.json, b.txt], interfaces: ports.csv")
    assert lab.warnings == ()
    (tmp_path / "stored.yml").write_text(dump_lab(lab))
    for network in (lab.network, load_lab(tmp_path / "stored.yml").network):
        assert [(k.a, k.b, k.interfaces, k.cards, k.capacity_bps) for k in network.links] == [
            ("oslo", "bergen", ("et-0/0/0", "Hu0/2/0/1"), (1, 5), 100e9),
            ("oslo", "bergen", ("et-1/0/0", "Hu0/2/0/0"), (2, 2), 100e9),
            ("oslo", "tromso", ("xe-0/1/0.0", "eth1"), (1, None), 10e9),
            ("bergen", "tromso", ("Te0/0/0/0", "eth2"), (None, None), 10e9),
        ]
        assert [(arc.interface, arc.cost) for arc in network.logical.arcs[:2]] == [
            ("ae0.0", 10),
            ("Bundle-Ether1", 20),
        ]
        groups = {name: [k.index for k in links] for name, links in network.shared_risks.items()}
        assert groups == {"duct": [0, 1, 2], "bridge": [1]}


def test_guarded_survives_the_tables_groups_if_it_survives_links(tmp_path):
    topology = "source: [a.json, b.txt], interfaces: ports.csv, sdn: none"
    lab = load(tmp_path, topology, "{name: guarded, survive: link}")
    assert set(strategy_for(lab).limits.shared_risks) == {"duct", "bridge"}
    assert not strategy_for(load(tmp_path, topology, "guarded")).limits.shared_risks


def test_a_segment_has_no_traffic_and_its_links_stay_awake(tmp_path):
    lsas = routers((1, 2, 10, 20))
    lsas.append(Lsa(rid(3)))
    for n, lsa in enumerate(lsas, start=1):
        lsa.links.append((TRANSIT, "10.2.0.1", f"10.2.0.{n}", 5))
    (tmp_path / "lan.txt").write_text(cisco(lsas))
    (tmp_path / "stored.yml").write_text(dump_lab(load(tmp_path, "source: lan.txt")))
    lab = load_lab(tmp_path / "stored.yml")
    assert [lab.network.can_sleep(k) for k in lab.network.links] == [True, False, False, False]
    assert {demand.source for demand in lab.schedule.peak} == {rid(1), rid(2), rid(3)}


@pytest.mark.parametrize(
    ("topology", "message"),
    [
        ("source: sndlib/atlanta, interfaces: ports.csv", "is for an OSPF database"),
        ("source: [a.json, ports.csv]", "ports.csv: this holds no router or network LSAs"),
        ("source: [a.json, c.txt]", "c.txt: no such file"),
        ("source: []", "list of OSPF database dumps"),
        ("links: [[A, B]], interfaces: ports.csv", "how to read a `source`"),
        ("source: a.json, interface_columns: {lag: x}", "Give that too"),
    ],
)
def test_keys_that_do_not_fit_are_refused(tmp_path, topology, message):
    with pytest.raises(InputError, match=message):
        load(tmp_path, topology)


def test_parallel_unnumbered_links_are_paired_by_the_table_or_with_a_warning(tmp_path):
    dump = cisco(
        [
            Lsa(rid(1), [(P2P, rid(2), "0.0.0.5", 1), (P2P, rid(2), "0.0.0.6", 2)]),
            Lsa(rid(2), [(P2P, rid(1), "0.0.0.7", 1), (P2P, rid(1), "0.0.0.8", 2)]),
        ]
    )
    assert warns(read(tmp_path, dump), "paired by cost")
    table = """router,router id,ifName,ifIndex,ifHighSpeed,neighbor,neighbor interface
        A,10.0.0.1,a5,5,1000,B,b8
        A,10.0.0.1,a6,6,10000
        B,10.0.0.2,b7,7,10000
        B,10.0.0.2,b8,8,1000"""
    source = read(tmp_path, dump, table)
    assert source.doubts == ()
    assert [
        (k.ports.interfaces, k.weight, k.reverse_weight, k.capacity_bps) for k in source.links
    ] == [
        (("a5", "b8"), 1, 2, 1e9),
        (("a6", "b7"), 2, 1, 10e9),
    ]


def test_a_borrowed_address_is_told_apart_by_the_neighbour(tmp_path):
    hub = Lsa(rid(1), [(P2P, rid(n), rid(1), 5) for n in (2, 3)])
    spokes = [Lsa(rid(n), [(P2P, rid(1), rid(n), 5)]) for n in (2, 3)]
    table = "router,port,ip,peer\nA,lo0,10.0.0.1\nA,x,10.0.0.1,10.0.0.3\nA,y,,B\nB,z,10.0.0.2"
    source = read(tmp_path, junos([hub, *spokes]), table)
    assert [k.ports.interfaces for k in source.links] == [("y", "z"), ("x", None)]


@pytest.mark.parametrize(
    ("rows", "capacities", "warning"),
    [
        ("A,a,10.1.0.1,10G\nB,b,10.1.0.2,1G", [1], "differ in capacity (A to B)"),
        ("A,a,10.1.0.1,1G,,,,,c\nB,b,10.1.0.2,1G", [1], "have no row (c of B)"),
        ("A,a,10.1.0.1,1G,,1\nA,x,,1G", [1], "have no `card` (x of A)"),
        ("A,a,10.1.0.1,40G", [40], "not in the table (10.1.0.2 of 10.0.0.2)"),
        ("A,a,10.1.0.1,40G\nZ,z,10.9.0.1,1G", [40], "not in the database (Z)"),
        ("A,1,10.1.0.1,1G,ae\nA,2,,1G,ae\nB,b,10.1.0.2,1G", [0.5, 0.5], "differ in capacity"),
        ("A,Po1,10.1.0.1,2G\nA,x,,1G,1\nA,y,,1G,1", [2], "no row and no adjacency (1 of A)"),
        ("A,ae,10.1.0.1,9G\nA,1,,1G,ae\nA,2,,1G,ae", [1, 1], "not the sum of their members'"),
        ("A,1,10.1.0.1,1G,ae\nA,2,,1G,ae\nB,1,10.1.0.2,1G,ae", [1], "number of members"),
        ("A,1,10.1.0.1,1G,x\nA,2,,4G,x\nB,1,10.1.0.2,4G,x\nB,2,,1G,x", [1, 4], "table's order"),
    ],
)
def test_what_does_not_add_up_is_a_warning(tmp_path, rows, capacities, warning):
    source = read(tmp_path, ONE_LINK, HEADER + rows)
    assert [link.capacity_bps / 1e9 for link in source.links] == capacities
    assert warns(source, warning), source.doubts


def test_subinterfaces_that_share_a_port_are_named(tmp_path):
    table = HEADER + "A,p,,10G\nA,p.10,10.1.0.1\nA,p.20,10.1.1.1"
    assert warns(read(tmp_path, cisco(TRIANGLE), table), "several adjacencies (p of A)")


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ("a,b\n1,2", "no row is a header"),
        (HEADER + "A,a,10.1.0.1,10000", "line 2: the capacity 10000 has no unit"),
        (HEADER + "A,a,10.1.0", "line 2: '10.1.0' is not an IPv4 address"),
        (HEADER + "A,a,10.1.0.1\n,b,10.1.0.2", "line 3: the router is blank"),
        (HEADER + "A,a,10.1.0.1\nA,a,10.1.5.1", "line 3: a of A is also on line 2"),
        (HEADER + "A,a,10.1.0.1\nA,b,10.1.0.2", "line 3: this row makes A the router 10.0.0.2"),
        (LAG.format("b1", "b2", "a2", "a1"), r"line 4: b1 of B names a2 of A \(line 3.*line 2"),
        (LAG.format("b1", "b1", "", ""), r"line 3: a2 names b1 .* a1 of A \(line 2"),
        ("router,router_id\nA,10.0.0.1\nB,10.0.0.1", "line 3: this row calls the router"),
    ],
)
def test_bad_tables_are_refused_with_their_line(tmp_path, table, message):
    with pytest.raises(InputError, match=f"ports.csv.*{message}"):
        read(tmp_path, ONE_LINK, table)


def test_a_spreadsheets_forms_and_stated_columns_are_read(tmp_path):
    table = "Export of May\n\nGerät;Port;IP;Speed (Gbps);MTU\nA;a;10.1.0.1;2,5;9000\n"
    source = read(tmp_path, ONE_LINK, table, interface_columns={"router": "Gerät"})
    assert (source.links[0].a, source.links[0].capacity_bps) == ("A", 2.5e9)
    assert warns(read(tmp_path, ONE_LINK, table.replace("Gerät", "Device")), "not used: 'MTU'")
    book = openpyxl.Workbook()
    book.active.append(["Notes"])
    sheet = book.create_sheet("ports")
    for row in (["router", "interface", "address", "capacity"], ["A", "a", "10.1.0.1", 400]):
        sheet.append(row)
    book.save(tmp_path / "ports.xlsx")
    source = read(tmp_path, ONE_LINK, interfaces=tmp_path / "ports.xlsx", capacity_unit_bps=1e9)
    assert (source.links[0].a, source.links[0].capacity_bps) == ("A", 400e9)


@pytest.mark.parametrize("seed", range(15))
def test_random_tables_give_back_every_cable_in_any_order(tmp_path, seed):
    rng = random.Random(seed)
    links = [(*sorted(rng.sample(range(1, 6), 2)), 5, 5) for _ in range(rng.randint(1, 9))]
    rows, cables = [], set()
    for n, (a, b, *_) in enumerate(links):
        speeds = [rng.choice([10, 100]) for _ in range(rng.randint(2, 4))]
        far = rng.sample(range(len(speeds)), len(speeds))
        rows += [f"r{a},ae{n},10.1.{n}.1", f"r{b},po{n},10.1.{n}.2"]
        for m, speed in enumerate(speeds):
            x, y = f"x{n}/{m}", f"y{n}/{far[m]}"
            peers = rng.choice([(y, ""), ("", x), (y, x)])
            rows += [f"r{a},{x},,{speed}G,ae{n},,,,{peers[0]}", f"r{b},{y},,,po{n},,,,{peers[1]}"]
            cables.add((f"r{a}", f"r{b}", (x, y), (f"ae{n}", f"po{n}"), speed * 1e9))
    rng.shuffle(rows)
    source = read(tmp_path, frr(routers(*links)), HEADER + "\n".join(rows))
    found = [
        (k.a, k.b, k.ports.interfaces, k.ports.lag_interfaces, k.capacity_bps) for k in source.links
    ]
    assert sorted(found) == sorted(cables)
    assert len({link.lag for link in source.links}) == len(links)
