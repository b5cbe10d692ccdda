"""Each vendor's dump, and OSPF's rules for what in it is a link."""

import random
from dataclasses import replace

import networkx as nx
import pytest

from orchestrator.errors import InputError
from orchestrator.formats import is_source
from tests.unit.formats.lsdb.support import (
    P2P,
    TRANSIT,
    VENDORS,
    VIRTUAL,
    Lsa,
    cisco,
    costs,
    frr,
    junos,
    read,
    rid,
    routers,
    warns,
)

TRIANGLE = [(1, 2, 10, 20), (1, 3, 5, 5), (2, 3, 7, 7)]
each_vendor = pytest.mark.parametrize("write", VENDORS)


def on_segment(*metrics):
    lsas = [
        Lsa(rid(n), [(TRANSIT, "10.2.0.1", f"10.2.0.{n}", metric)])
        for n, metric in enumerate(metrics, start=1)
    ]
    return [*lsas, Lsa("10.2.0.1", attached=[lsa.id for lsa in lsas])]


@each_vendor
def test_a_whole_dump_gives_both_costs_and_no_warning(tmp_path, write):
    source = read(tmp_path, write(routers(*TRIANGLE)), default_capacity_bps=1e9)
    assert (source.format, costs(source), source.doubts) == ("OSPF database", TRIANGLE, ())


@each_vendor
def test_a_segment_of_two_is_a_link_and_of_three_a_node(tmp_path, write):
    assert costs(read(tmp_path, write(on_segment(1, 9)))) == [(1, 2, 1, 9)]
    source = read(tmp_path, write(on_segment(10, 20, 30)))
    assert source.segments == {"lan-10.2.0.1"}
    assert costs(source) == [(1, 1, 9, 1), (2, 1, 19, 1), (3, 1, 29, 1)]
    assert warns(source, "ECMP counts a segment")
    assert not warns(source, "scaled")
    assert warns(read(tmp_path, write(on_segment(1, 20, 30))), "all costs in the model are scaled")


@each_vendor
def test_the_network_lsa_says_who_is_on_a_segment(tmp_path, write):
    *lsas, network = on_segment(10, 20, 30)
    source = read(tmp_path, write([*lsas, replace(network, attached=network.attached[:2])]))
    assert costs(source) == [(1, 2, 10, 20)]
    assert warns(source, "10.0.0.3 to 10.2.0.1")
    source = read(tmp_path, write(lsas))
    assert len(source.links) == 3
    assert warns(source, "no network LSA (10.2.0.1)")
    with pytest.raises(InputError, match="no two routers advertise each other"):
        read(tmp_path, write([*lsas, replace(network, age=3600)]))


@each_vendor
def test_one_way_and_withdrawn_and_missing_are_told_apart(tmp_path, write):
    one, two, three = routers(*TRIANGLE)
    source = read(tmp_path, write([one, two, replace(three, links=three.links[:2])]))
    assert costs(source) == TRIANGLE[:2]
    assert warns(source, "only one side advertises")
    source = read(tmp_path, write([one, two, replace(three, age=3600)]))
    assert costs(source) == TRIANGLE[:1]
    assert not warns(source, "incomplete")
    source = read(tmp_path, write([one, two]))
    assert costs(source) == TRIANGLE[:1]
    assert warns(source, "no router LSA (10.0.0.3)")
    with pytest.raises(InputError, match=r"LSAs of 10\.0\.0\.2, 10\.0\.0\.3 are missing"):
        read(tmp_path, write([one]))


@each_vendor
def test_the_newest_copy_counts_and_sequence_numbers_are_signed(tmp_path, write):
    newer = [replace(lsa, sequence=3) for lsa in routers((1, 2, 4, 4))]
    for lsas in (newer + routers((1, 2, 9, 9)), routers((1, 2, 9, 9)) + newer):
        source = read(tmp_path, write(lsas))
        assert costs(source) == [(1, 2, 4, 4)]
        assert warns(source, "copies of some LSAs differ")
    lsas = routers(*TRIANGLE)
    assert costs(read(tmp_path, write([*lsas, replace(lsas[2], age=3600)]))) == TRIANGLE[:1]


def test_parallel_links_are_paired_by_subnet_also_when_one_is_half_down(tmp_path):
    one, two = routers((1, 2, 1, 30), (1, 2, 2, 20), (1, 2, 3, 10))
    source = read(tmp_path, cisco([one, replace(two, links=two.links[:1:-1])]))
    assert costs(source) == [(1, 2, 2, 20), (1, 2, 3, 10)]
    assert not warns(source, "paired")


def test_areas_are_joined_and_a_link_in_two_counts_once(tmp_path):
    area_1 = [replace(lsa, area=1, bits=1) for lsa in routers((1, 2, 50, 50), (2, 3, 7, 7))]
    source = read(tmp_path, junos(routers((1, 2, 10, 20)) + area_1))
    assert costs(source) == [(1, 2, 10, 20), (2, 3, 7, 7)]
    assert warns(source, "areas (0.0.0.0, 0.0.0.1)")
    assert warns(source, "border routers (10.0.0.3)")


@each_vendor
def test_what_the_model_cannot_follow_is_named(tmp_path, write):
    one, two, three = routers((1, 2, 65535, 20), (1, 3, 65535, 5), (2, 3, 65535, 0))
    two.links.append((VIRTUAL, rid(3), "10.1.2.1", 7))
    three.links.append((VIRTUAL, rid(2), "10.1.2.2", 7))
    source = read(tmp_path, write([one, two, replace(three, bits=2)]))
    assert len(source.links) == 3
    for words in (
        "Virtual links (10.0.0.2 to 10.0.0.3)",
        "Stub routers (10.0.0.1)",
        "cost of 65535 (10.0.0.2 to 10.0.0.3)",
        "cost of 0 (10.0.0.3 to 10.0.0.2)",
        "External routes enter at 10.0.0.3.",
    ):
        assert warns(source, words), words


def test_an_island_is_dropped_only_if_the_dump_is_whole_and_says_who_printed_it(tmp_path):
    lsas = routers(*TRIANGLE, (8, 9, 1, 1))
    for dump in (cisco(lsas), junos(lsas).replace("Router   10.0.0.2", "Router  *10.0.0.2")):
        source = read(tmp_path, dump)
        assert costs(source) == TRIANGLE
        assert warns(source, "cannot reach some others (10.0.0.8 in area 0.0.0.0, 10.0.0.9")
    for dump in (junos(lsas), cisco(lsas[:2] + lsas[3:])):
        source = read(tmp_path, dump)
        assert (8, 9, 1, 1) in costs(source)
        assert warns(source, "2 separate networks")


def test_point_to_multipoint_is_named(tmp_path):
    hub = Lsa(rid(1), [(P2P, rid(n), "10.2.0.1", 5) for n in (2, 3)])
    spokes = [Lsa(rid(n), [(P2P, rid(1), f"10.2.0.{n}", 5)]) for n in (2, 3)]
    assert warns(read(tmp_path, cisco([hub, *spokes])), "point-to-multipoint")


def test_several_processes_need_the_key(tmp_path):
    dump = cisco(routers(*TRIANGLE)) + cisco(routers((1, 2, 3, 3)), "1, VRF blue")
    with pytest.raises(InputError, match=r"'1', '1/blue'. Set `topology.ospf_process`"):
        read(tmp_path, dump)
    assert costs(read(tmp_path, dump, ospf_processes=("1/blue",))) == [(1, 2, 3, 3)]
    with pytest.raises(InputError, match="no process of"):
        read(tmp_path, dump, ospf_processes=("2",))


def test_a_terminal_log_with_a_pager_names_and_ospfv3_is_read(tmp_path):
    dump = cisco(routers(*TRIANGLE)).replace("Router: 10.0.0.2", "Router: oslo")
    dump = dump.replace("     (Link ID)", " --More-- \b\b\b   \b\b\b     (Link ID)")
    dump += cisco([Lsa("0")]).replace("OSPF Router", "OSPFv3 Router")
    source = read(tmp_path, dump)
    assert list(source.nodes) == [rid(1), "oslo", rid(3)]
    assert len(source.links) == 3


@pytest.mark.parametrize("write", [cisco, junos, frr])
def test_a_dump_cut_at_any_line_is_right_or_says_so(tmp_path, write):
    lines = write(routers(*TRIANGLE)).splitlines(keepends=True)
    for count in range(1, len(lines), 3 if write is frr else 1):
        try:
            source = read(tmp_path, "".join(lines[:count]))
        except InputError:
            continue
        assert costs(source) == TRIANGLE or warns(source, "The dump is incomplete"), count


@pytest.mark.parametrize(
    ("dump", "message"),
    [
        ("IS-IS Level-2 Link State Database:\nLSPID  LSP Seq Num\nr1.00-00 * 0x5", "an IS-IS"),
        ("IS-IS level 2 link-state database:\n\nr1.00-00 Sequence: 0x5", "an IS-IS"),
        ('{"areas":[{"levels":[{"lsp":{"id":"r1.00-00"}}]}]}', "an IS-IS"),
        (cisco([Lsa("0")]).replace("OSPF Router", "OSPFv3 Router"), "an OSPFv3"),
        (junos([Lsa("0.0.0.0")]).replace("OSPF database", "OSPF3 database"), "an OSPFv3"),
        ("        Area Scoped Link State Database (Area 0)\n", "an OSPFv3"),
        ("OSPF Process 1 with Router ID 10.0.0.1\n", "Huawei"),
        ("<rpc-reply><ospf-database-information>", "as XML or JSON"),
        (
            "Link ID   ADV Router   Age  Seq#\n10.0.0.1  10.0.0.1  5  0x80000001",
            "without the links",
        ),
        (cisco(routers((1, 2, 70000, 1))), r"line \d+: the metric 70000 is above"),
        (junos(routers((1, 2, 1, 1))).replace("10.1.0.2", "10.1.0"), r"line \d+: '10.1.0' is not"),
        (
            frr(routers((1, 2, 1, 1))).replace("tos0Metric", "x"),
            "10.0.0.1: `tos0Metric` is missing",
        ),
        (frr(routers((1, 2, 1, 1)))[:400], r"line \d+: not valid JSON"),
    ],
    ids=range(13),
)
def test_other_dumps_are_refused_by_name(tmp_path, dump, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, dump)
    assert is_source(str(tmp_path / "dump.txt"))


def random_database(rng):
    """Return LSAs, and the graph on which RFC 2328 finds their shortest paths."""
    count = rng.randint(3, 9)
    pairs = [(rng.randint(1, n - 1), n) for n in range(2, count + 1)]
    pairs += [tuple(rng.sample(range(1, count + 1), 2)) for _ in range(rng.randint(0, 6))]
    links = [(a, b, rng.randint(1, 9), rng.randint(1, 9)) for a, b in pairs]
    lsas, graph = routers(*links), nx.MultiDiGraph()
    for a, b, there, back in links:
        graph.add_weighted_edges_from([(rid(a), rid(b), there), (rid(b), rid(a), back)])
    networks = []
    for segment in range(rng.randint(0, 2)):
        members, address = rng.sample(lsas, rng.randint(2, 3)), f"10.2.{segment}.1"
        networks.append(Lsa(address, attached=[member.id for member in members]))
        for host, member in enumerate(members, start=1):
            cost = rng.randint(1, 4)
            member.links.append((TRANSIT, address, f"10.2.{segment}.{host}", cost))
            graph.add_weighted_edges_from([(member.id, address, cost), (address, member.id, 0)])
    # None of these may change a path: a one-way link, an old copy and a withdrawn router.
    lsas[0].links.append((P2P, rid(99), "10.3.0.1", 1))
    old = replace(lsas[1], sequence=0x80000001, links=[])
    gone = Lsa(rid(99), [(P2P, lsas[0].id, "10.3.0.2", 1)], age=3600)
    return [*lsas, *networks, old, gone], graph


@pytest.mark.parametrize("seed", range(25))
def test_random_databases_keep_their_distances_for_any_vendor_and_order(tmp_path, seed):
    rng = random.Random(seed)
    lsas, expected = random_database(rng)
    results = []
    for write in VENDORS:
        rng.shuffle(lsas)
        for lsa in lsas:
            rng.shuffle(lsa.links)
        results.append(read(tmp_path, write(lsas)))
    source = results[0]
    assert all(other.links == source.links for other in results)
    graph = nx.MultiDiGraph()
    for k in source.links:
        graph.add_weighted_edges_from(
            [(k.a, k.b, k.weight), (k.b, k.a, k.reverse_weight or k.weight)]
        )
    names = [name for name in source.nodes if name not in source.segments]
    assert set(names) == {name for name in expected if name.startswith("10.0.")}
    for name in names:
        found, wanted = (nx.single_source_dijkstra_path_length(g, name) for g in (graph, expected))
        assert [found[other] for other in names] == [wanted[other] for other in names]


@pytest.mark.parametrize("seed", range(4))
def test_a_damaged_dump_gives_a_network_or_a_message(tmp_path, seed):
    rng = random.Random(seed)
    words = VENDORS[seed](random_database(rng)[0]).split(" ")
    filled = [index for index, word in enumerate(words) if word]
    for _ in range(40):
        changed = list(words)
        for index in rng.sample(filled, 2):
            changed[index] = rng.choice(
                ["", "\n", "[],", "-1", "0.0.0.0", words[rng.choice(filled)]]
            )
        try:
            outcome = read(tmp_path, " ".join(changed)).origin
        except InputError as error:
            outcome = str(error)
        assert "dump.txt" in outcome
