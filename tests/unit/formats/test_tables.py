"""Tables as operators and researchers keep them: nothing stated is lost, and guesses are named."""

import json

import pytest

from orchestrator.errors import InputError
from orchestrator.formats import ReadOptions, parse_source

SQUARE = "elm,0,1,2\noak,3,0,4\nash,5,6,0\n"


def read(text, name="t", nodes=(), **options):
    return parse_source(text.encode(), name, nodes=nodes, options=ReadOptions(**options))


def ends(source):
    return " ".join(f"{link.a}-{link.b}" for link in source.links)


def capacities(source):
    return [link.capacity_bps for link in source.links]


def total_bps(source):
    return sum(source.demands.values()) * source.unit_bps


def only_doubt(source):
    (doubt,) = source.doubts
    return doubt


@pytest.mark.parametrize(
    "header",
    [
        "source,target,capacity_gbps,igp_weight",
        "node_1,node_2,link_capacity_gbps,OSPF",
        "Source Node ID,Destination Node ID,Link Bandwidth (Gbps),IS-IS Metric",
        "srcRouter,dstRouter,capacityGbps,linkCost",
        ":START_ID,:END_ID,speed [Gbit/s],metric:int",
        "Device,Connected to,Port speed (Gbps),ospf_weight",
        "#x,y,capacity(Gbps),OSPF",
    ],
)
def test_columns_are_known_by_their_longer_names(header):
    source = read(f"{header}\nelm,oak,40,900\noak,ash,2.5,7\n")
    values = [(k.a, k.b, k.capacity_bps, k.weight) for k in source.links]
    assert values == [("elm", "oak", 40e9, 900), ("oak", "ash", 2.5e9, 7)]
    assert not source.doubts


def test_the_attributes_of_a_graph_follow_the_same_rules():
    edges = [{"source": "a", "target": "b", "igp_weight": 9, "km": 80, "id": 1}]
    text = json.dumps({"nodes": [{"id": "a"}, {"id": "b"}], "edges": edges})
    assert read(text).links[0].weight == 9
    assert "not used: 'km'. Say in `topology.columns`" in only_doubt(read(text))
    chosen = read(text, columns={"delay": "km"}, delay_unit_s=5e-6)
    assert (chosen.links[0].delay_s, chosen.doubts) == (pytest.approx(400e-6), ())
    assert "Nothing is called 'miles'" in only_doubt(read(text, columns={"delay": "miles"}))


def test_numbers_that_are_not_used_are_named_but_labels_are_not():
    source = read("link_id,from,to,owner,length\n1,elm,oak,us,80\n2,oak,ash,them,12\n")
    assert "not used: 'length'." in only_doubt(source)


def test_of_two_columns_with_one_meaning_the_lab_chooses():
    text = "from,to,cost,metric\nelm,oak,5,70\n"
    with pytest.raises(InputError, match=r"both give the weight.*`topology.columns`"):
        read(text)
    assert read(text, columns={"weight": "Metric"}).links[0].weight == 70
    with pytest.raises(InputError, match=r"no column 'metrik'.*Did you mean 'metric'"):
        read(text, columns={"weight": "metrik"})


ONE_MISSING = {
    "csv": "from,to,capacity_bps\na,b,4e+11\nb,c,0e+00\n",
    "blank": "from,to,capacity\na,b,400G\nb,c,\n",
    "zoo": "graph [ node [ id 0 ] node [ id 1 ] node [ id 2 ]\n"
    'edge [ source 0 target 1 LinkSpeedRaw 4e11 LinkLabel "400 Gbps" ]'
    " edge [ source 1 target 2 ] ]",
    "graphml": '<graphml><graph><node id="a"/><node id="b"/><node id="c"/><edge source="a" '
    'target="b"><data key="bw">400G</data></edge><edge source="b" target="c"/></graph></graphml>',
    "json": '{"nodes": [{}, {}, {}], "edges": [{"source": 0, "target": 1, "capacity": "400G"},'
    '{"source": 1, "target": 2}]}',
    "repetita": "NODES 3\na 0 0\nb 0 0\nc 0 0\nEDGES 2\ne 0 1 1 400000000 900\ne 1 2 1 0 900\n",
    "sndlib": "NODES (\na\nb\nc\n)\nLINKS (\nL ( a b ) 400000 0 0 0 ( )\nM ( b c ) 0 0 0 0 ( )\n)",
    "networkx": "a b {'capacity': '400G'}\nb c {}\n",
}


@pytest.mark.parametrize("text", ONE_MISSING.values(), ids=ONE_MISSING)
def test_one_missing_capacity_leaves_the_others(text):
    assert capacities(read(text)) == [400e9, 10e9]
    assert "`topology.default_capacity`" in only_doubt(read(text))
    settled = read(text, default_capacity_bps=1e9)
    assert (capacities(settled), settled.doubts) == ([400e9, 1e9], ())


@pytest.mark.parametrize(
    "text",
    [
        "from_node  to_node  capacity\n\t1 \t\t 2\t 300\n\t2 \t\t 3\t 40\n",
        "from\tto\tcapacity\n1\t2 300\n2\t\t3\t40\n",
        "from,to,capacity\n1 2 300\n2,3,40\n",
        "from to capacity\n1,2,300\n2;3;40\n",
        "from,to capacity\n1,2 300\n2,3 40\n",
        "Nodes: 3\tLinks: 2\nindex\tsrc\tdst\tCapacity(kbps)\n0\t1\t2\t300000\n1\t2\t3\t40000\n",
        "from,to,capacity\n1,2,300\n2,3,40\nExported on Monday\n",
    ],
)
def test_separators_may_be_mixed(text):
    source = read(text)
    assert (ends(source), capacities(source)) == ("1-2 2-3", [300e6, 40e6])


@pytest.mark.parametrize(
    ("text", "links"),
    [
        (
            "# pair, then two values\nelm,oak 1 0\noak,elm 2 0\noak,ash 3 0\nash,oak 4 0\n",
            "elm-oak oak-ash",
        ),
        ("New York,Reno\nReno,St Paul\n", "New York-Reno Reno-St Paul"),
        ("core,edge 1\nedge 1,edge 2\n", "core-edge 1 edge 1-edge 2"),
        ("router1,router2\nrouter2,router3\n", "router1-router2 router2-router3"),
        ("from,to,capacity\nhub,Site 1,5\nhub,Site 2\n", "hub-Site 1 hub-Site 2"),
        ("4 3\n1 2 70 5\n2 3 70 5\n2 4 10 5\n", "1-2 2-3 2-4"),
        ("% written by hand\nMy links\nelm;oak;1\noak;ash;2\n", "elm-oak oak-ash"),
        ("Spring report\nelm oak 1\noak ash 2\n", "elm-oak oak-ash"),
        ("elm oak 1\noak,ash,2\nash,yew,3\n", "elm-oak oak-ash ash-yew"),
        ("elm,oak,n/a\noak,ash,2\nash,yew,3\n", "elm-oak oak-ash ash-yew"),
        ("from,to,length\n,,km\nelm,oak,80\n", "elm-oak"),
        ("Links from east to west\nsource target\nelm oak\noak ash\n", "elm-oak oak-ash"),
    ],
)
def test_names_are_told_from_values_and_titles(text, links):
    assert ends(read(text)) == links


def test_two_values_in_one_cell_are_told_from_thousands():
    header = "from\tto\tcapacity\tcost\n"
    link = read(header + "elm\toak\t2500 700\n").links[0]
    assert (link.capacity_bps, link.weight) == (2.5e9, 700)
    source = read(header + "elm\toak\t2 500\n")
    assert capacities(source) == [2.5e9]
    assert "'2 500' is read as one value" in only_doubt(source)


def test_a_bare_third_column_is_not_guessed():
    text = "h1,s1,100\ns1,s2,40\ns2,h2,100\ns1,s3,40\n"
    source = read(text)
    assert (len(source.nodes), len(source.links), source.links[0].weight) == (5, 4, None)
    assert "'column 3'. Say in `topology.columns`" in only_doubt(source)
    stated = read(text, columns={"capacity": "3"})
    assert (capacities(stated), stated.doubts) == ([100e6, 40e6, 100e6, 40e6], ())
    assert total_bps(read(text, section="traffic")) == 280e6


def test_units_say_what_a_column_without_a_name_holds():
    link = read("elm oak 3ms 40G\noak ash 1ms 10G\n").links[0]
    assert (link.delay_s, link.capacity_bps) == (0.003, 40e9)


def test_rocketfuel_files_are_told_apart_by_their_names():
    arcs = [("Ayr,+UK1", "Hull,+UK2", 2.5), ("Hull,+UK2", "New+Ross,+Eire3", 4)]
    text = "".join(f"{a} {b} {value}\n{b} {a} {value}\n" for a, b, value in arcs)
    weights = read(text, "weights.intra")
    assert [(k.a, k.b, k.weight) for k in weights.links] == arcs
    assert not weights.doubts
    latencies = read(text, "latencies.intra")
    assert [(k.weight, k.delay_s) for k in latencies.links] == [(None, 0.0025), (None, 0.004)]
    assert "If it is its latencies" in only_doubt(read(text))


@pytest.mark.parametrize(
    ("text", "columns"),
    [
        ("von,nach,km\nelm,oak,5\noak,ash,6\n", {"source": "von", "target": "nach"}),
        ("von,nach,km\nelm,oak,5\noak,ash,6\n", {"source": "1", "target": "2"}),
        ("elm,e0,oak,e1\noak,e0,ash,e1\n", {"source": "1", "target": "3"}),
    ],
)
def test_columns_that_cannot_be_known_are_refused_with_the_key(text, columns):
    with pytest.raises(InputError, match=r"line 1: .*`topology.columns`"):
        read(text)
    assert ends(read(text, columns=columns)) == "elm-oak oak-ash"


def test_row_numbers_are_not_taken_for_nodes():
    with pytest.raises(InputError, match=r"`topology.columns`"):
        read("0 0 1 50\n1 1 2 50\n2 2 0 50\n3 2 3 50\n4 3 1 50\n")


@pytest.mark.parametrize(
    ("text", "gigabits"),
    [
        (f"Busy hour on the 400 Gbit/s core (Mbit/s)\n,elm,oak,ash\n{SQUARE}", 0.021),
        (f"traffic_gbps,elm,oak,ash\n{SQUARE}", 21),
        (f"Capacity in Tbit/s, traffic in Gbit/s\n,elm,oak,ash\n{SQUARE}", 21),
        (f"# in units of 100 Mbit/s\n,elm,oak,ash\n{SQUARE}", 2.1),
        (f"Load in MB/s\n,elm,oak,ash\n{SQUARE}", 0.168),
        ("# Gbit/s\n0 1 2\n3 0 4\n5 6 0\n", 21),
        ("Evening traffic in Gbit/s\nsource,target,demand\nelm,oak,1.5\noak,ash,2\n", 3.5),
        ("source,target,demand,unit\nA,B,1.5,Gbps\nB,C,200,Mbps\n", 1.7),
    ],
)
def test_the_stated_unit_of_demands_is_used(text, gigabits):
    source = read(text)
    assert total_bps(source) == pytest.approx(gigabits * 1e9)
    assert not source.doubts


def test_a_title_gives_the_units_of_links():
    source = read("# capacities in Gbit/s, delays in us\nfrom,to,capacity,delay\nelm,oak,40,250\n")
    assert (capacities(source), source.links[0].delay_s) == ([40e9], 250e-6)


@pytest.mark.parametrize(
    "text",
    [
        f"Our 400 Gbit/s core\n,elm,oak,ash\n{SQUARE}",
        f"Mbit/s or Gbit/s\n,elm,oak,ash\n{SQUARE}",
        "from,to,demand\nelm,oak,1G\noak,ash,21\n",
        "from,to,demand\nelm,oak,21000000\n",
        "from,to,demand,unit\nelm,oak,21,Erlang\n",
    ],
)
def test_an_open_unit_is_a_doubt_that_names_the_key(text):
    assert "`traffic.unit`" in only_doubt(read(text))


def test_the_unit_of_a_lab_applies_to_bare_numbers_only():
    assert total_bps(read("from,to,demand\na,b,1M\nb,c,21\n", demand_unit_bps=1e3)) == 1021e3
    stated = read("from,to,demand (Gbps)\na,b,2\n", demand_unit_bps=1e3)
    assert total_bps(stated) == 2e9
    assert "`traffic.unit` is not applied" in only_doubt(stated)


def test_one_slow_link_does_not_hide_bits_per_second():
    text = "from,to,capacity\nelm,oak,40000000000\noak,ash,2048000\n"
    assert capacities(read(text)) == [40e9, 2.048e6]
    assert "`topology.unit`" in only_doubt(read(text))
    assert not read(text, capacity_unit_bps=1).doubts


def test_a_point_that_may_separate_thousands_is_a_doubt():
    text = "from\tto\tdemand\nelm\toak\t3.750\noak\tash\t600\n"
    assert "line 2, 3.750 is ambiguous" in only_doubt(read(text))
    assert total_bps(read(text, decimal_mark=",")) == 4350e6
    assert not read(text + "ash\telm\t0.5\n").doubts


def test_a_row_without_its_reverse_is_named():
    text = "from,to\nelm,oak\noak,elm\noak,ash\nash,oak\nash,elm\n"
    assert ends(read(text)) == "elm-oak oak-ash ash-elm"
    assert "ash to elm on line 6" in only_doubt(read(text))
    separate = read(text, directed=False)
    assert (len(separate.links), separate.doubts) == (5, ())


def test_ports_tell_a_reverse_arc_from_a_parallel_link():
    header = "node_1,port_1,node_2,port_2\nelm,e0,oak,e1\n"
    assert len(read(header + "oak,e1,elm,e0\n").links) == 1
    parallel = read(header + "oak,e2,elm,e3\n")
    assert (len(parallel.links), parallel.doubts) == (2, ())


def test_an_undirected_graph_that_lists_both_directions_is_a_doubt():
    edges = "edge [ source 0 target 1 ] edge [ source 1 target 0 ]"
    text = f"graph [ node [ id 0 ] node [ id 1 ] {edges} ]"
    assert "`topology.directed`" in only_doubt(read(text))
    assert len(read(text, directed=True).links) == 1


def test_a_column_of_rates_is_what_the_lab_needs():
    text = "from,to,Gbps\nelm,oak,40\noak,ash,10\n"
    assert capacities(read(text, section="topology")) == [40e9, 10e9]
    assert total_bps(read(text, section="traffic")) == 50e9
    assert any("fits both" in warning for warning in read(text).warnings)


@pytest.mark.parametrize(
    ("text", "names"),
    [
        ("0,1,2,3\n1,0,1,2\n2,3,0,4\n3,5,6,0\n", "123"),
        ("src,A,B,C,All\nA,0,1,2,3\nB,3,0,4,7\nC,5,6,0,11\nAll,8,7,6,21\n", "ABC"),
        ("0.0 1.0 2.0 3.0\n1.0 0 1 2\n2.0 3 0 4\n3e0 5 6 0\n", "123"),
        ("A,B,C\n0,1,2\n3,0,4\n5,6,0\n", "ABC"),
        ("0,1,2\n0,1,2\n3,0,4\n5,6,0\n", "012"),
        (
            ",node1,node2,node3\nnode1,0,1,2\nnode2,3,0,4\nnode3,5,6,0\n",
            ["node1", "node2", "node3"],
        ),
        ("Monday\n0,1,2,\n3,0,4,\n5,6,0,\n", "012"),
    ],
)
def test_labels_and_totals_are_not_demands(text, names):
    a, b, c = names
    assert read(text).demands == {(a, b): 1, (a, c): 2, (b, a): 3, (b, c): 4, (c, a): 5, (c, b): 6}


def test_what_only_resembles_a_label_or_a_total_is_a_demand():
    assert list(read(",A,B,All\nA,0,1,9\nB,3,0,4\nAll,5,6,0\n").nodes) == ["A", "B", "All"]
    text = "0,1,2,3\n1,0,1,2\n2,3,0,4\n3,5,6,0\n"
    assert read(text, nodes=list("wxyz")).demands["w", "z"] == 3


def test_an_adjacency_matrix_is_a_topology():
    assert ends(read("0 1 0\n1 0 1\n0 1 0\n", section="topology")) == "0-1 1-2"
    costs = ",elm,oak,ash\nelm,0,7,\noak,9,0,3\nash,inf,3,0\n"
    with pytest.raises(InputError, match=r"`topology.columns` to \[capacity\], \[weight\]"):
        read(costs, section="topology")
    links = read(costs, section="topology", columns={"weight": "1"}).links
    assert [(k.weight, k.reverse_weight) for k in links] == [(7, 9), (3, None)]


def test_repetita_delays_that_look_like_milliseconds_are_a_doubt():
    text = "NODES 2\nLondon 0 0\nBoston 0 0\nEDGES 2\ne 0 1 1 1000 29\nf 1 0 1 1000 29\n"
    assert read(text).links[0].delay_s == 29e-6
    assert "probably in ms. Set `topology.delay_unit`" in only_doubt(read(text))
    stated = read(text, delay_unit_s=1e-3)
    assert (stated.links[0].delay_s, stated.doubts) == (0.029, ())
    assert not read(text.replace(" 29", " 29000")).doubts


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("from,to,cost\na,b,1\nNODES_TABLE\nname,x\n", "line 3: 'NODES_TABLE' starts a second"),
        ("from,to,cost\na,b,1\nb\n", "line 3: a source or a target is missing"),
        ("sites: [A, B]\nlinks: [[A, B]]\n", "not a topology or matrix"),
        ("a b {}\nb c\n", "line 2: write a link as"),
        ("from,to" + ",x" * 3000 + "\n" + "a,b\n" * 2000, "more than 4,000,000 cells"),
    ],
    ids=lambda value: value[:20],
)
def test_refusals_name_the_cause(text, message):
    with pytest.raises(InputError, match=message):
        read(text)
