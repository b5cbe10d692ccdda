import gzip
import json

import pytest

from orchestrator.errors import InputError
from orchestrator.formats import is_source, parse_source, read_source
from tests.support import DATA, ROOT

NETWORKS = [
    "triangle.graphml",
    "triangle.gml",
    "triangle.json",
    "triangle.graph",
    "triangle-links.csv",
]


def read(text, **options):
    return parse_source(text.encode(), "t", **options)


def gml(nodes, edges, directed=0):
    lines = [f"node [ id {number} {node} ]" for number, node in enumerate(nodes)]
    lines += [f"edge [ source {a} target {b} {' '.join(rest)} ]" for a, b, *rest in edges]
    return read("\n".join([f"graph [ directed {directed}", *lines, "]"]))


@pytest.mark.parametrize("name", NETWORKS)
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_one_network_is_the_same_in_every_format(name, encoding):
    source = parse_source((DATA / name).read_text().replace("\n", "\r\n").encode(encoding), "t")
    assert list(source.nodes) == ["Zürich", "Lyon", "Milano"]
    assert [link.capacity_bps for link in source.links] == [10e9, 10e9, 2.5e9]
    assert source.links[0].delay_s == pytest.approx(335e3 / 2e8, rel=0.01)


def test_a_gzipped_file_is_read():
    assert len(parse_source(gzip.compress((DATA / "triangle.gml").read_bytes()), "t").links) == 3


def test_shared_and_missing_names_are_made_unique():
    source = gml(['label "A"', 'label "A"', "", 'label "A#1"', 'label "K&#246;ln"'], [(0, 1)])
    assert list(source.nodes) == ["A#0", "A#1#1", "2", "A#1", "Köln"]
    assert any("4 separate parts" in doubt for doubt in source.doubts)


@pytest.mark.parametrize(("directed", "links"), [(0, 2), (1, 1)])
def test_opposite_edges_are_one_link_only_if_they_are_arcs(directed, links):
    assert len(gml(["", ""], [(0, 1), (1, 0), (1, 1)], directed).links) == links


def test_unequal_arcs_take_the_smaller_capacity():
    source = gml(["", ""], [(0, 1, 'capacity "10G"'), (1, 0, 'capacity "1G"')], directed=1)
    assert [link.capacity_bps for link in source.links] == [1e9]
    assert any("differ in capacity" in note for note in source.notes)


def test_a_link_without_a_weight_gets_the_highest_and_one_with_zero_the_lowest():
    assert [k.weight for k in read_source("triangle.graph", DATA).links] == [10, 10, 40]
    source = gml(["", ""], [(0, 1, "weight 3"), (0, 1), (0, 1, "weight 0"), (0, 1, "weight 8")])
    assert [k.weight for k in source.links] == [3, 8, 3, 8]
    assert ["1 of 4" in doubt for doubt in source.doubts] == [True, True]


@pytest.mark.parametrize(
    "places",
    [
        [{"x": 10.3, "y": 20.7}, {"x": 50.1, "y": 60.9}],
        [{"pos": [10, 20]}, {"pos": [50.5, 60]}],
        [{"pos": [0.13, -0.72]}, {"pos": [0.91, 0.4]}],
    ],
)
def test_non_geographic_positions_give_no_propagation_delay(places):
    source = read(json.dumps({"nodes": places, "edges": [{"source": 0, "target": 1}]}))
    assert (source.geographic, source.links[0].delay_s) == (False, 0)


def test_repetita_demands_take_the_networks_names():
    source = read_source("triangle.demands", DATA, nodes=["a", "b", "c"])
    assert source.demands == {("a", "b"): 1.75e6, ("b", "c"): 2e6}
    assert (source.unit_bps, source.self_demand) == (1e3, 7)
    with pytest.raises(
        InputError, match="line 4: node 2 is named, but the network has nodes 0 to 1"
    ):
        read_source("triangle.demands", DATA, nodes=["a", "b"])


def test_containerlab_links_in_both_forms_and_names_that_yaml_would_change():
    text = (DATA / "triangle.clab.yml").read_text().replace("Lyon", "NO").replace("Milano", "010")
    links = [(link.a, link.b) for link in read(text).links]
    assert links == [("Zürich", "NO"), ("NO", "010"), ("010", "Zürich")]


@pytest.mark.parametrize(
    "text",
    [
        "# from, to\n# endpoints: none\ntopology:\n  links:\n  - [A, B]\n  - [B, C]\n",
        '{"topology": {"nodes": ["A", "B"], "links": [["A", "B"]]}}',
        "topology: {nodes: [A, B], links: [{between: [A, B]}]}\nstrategy: {kind: x}\n",
        "topolgy:\n  source: sndlib/atlanta\n",
        *(path.read_text() for path in sorted((ROOT / "labs").glob("*.yml"))),
    ],
    ids=lambda text: text[:20],
)
def test_a_lab_file_is_not_a_source(text, tmp_path):
    (tmp_path / "lab.yml").write_text(text)
    assert not is_source("lab.yml")


ALIASES = "".join(f"a{i + 1}: &a{i + 1} [{f'*a{i}, ' * 9}]\n" for i in range(12))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "the file is empty"),
        (b"<graphml>" + b"<a>" * 100, "nested more than 32"),
        (b"graph [" + b" a [" * 100, "nested more than 32"),
        (b'{"nodes": ' + b"[" * 100_000, "nested more than 32"),
        (f"a0: &a0 x\n{ALIASES}topology:\n  links: [endpoints: [a, b]]".encode(), "aliases expand"),
        (b"from,to\n" + b"".join(b"a%d,b%d\n" % (i, i) for i in range(10_001)), "20,000 nodes"),
        (b"DEMANDS 2\nlabel src dest bw\nd 0 1 5\n", "line 1: 2 rows are announced, but 1"),
        (b"graph [\nnode [ id 1 ]\nedge [ source 1 target 2 ] ]", "line 3: no node has the id '2'"),
        ("from,to\nA,Москва\n".encode("cp1251"), "line 2: the file is neither UTF-8 nor"),
        ("from,to\nZürich,K".encode() + b"\xf6ln", "line 2: the file is neither UTF-8 nor"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_refusals_name_the_cause(content, message):
    with pytest.raises(InputError, match=message):
        parse_source(content, "t")
