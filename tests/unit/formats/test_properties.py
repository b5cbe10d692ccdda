import csv
import io
import json
from html import escape

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from orchestrator.errors import InputError
from orchestrator.formats import parse_source
from tests.support import DATA
from tests.unit.generators import damaged

NAMES = ["NO", "010", "Zürich", "東京", "a,b", "R&D", "1e3", "x-1"]


@st.composite
def networks(draw):
    """Names, and links as two positions and a capacity in Mbit/s."""
    names = draw(st.lists(st.sampled_from(NAMES), min_size=2, unique=True))
    ends = st.lists(st.integers(0, len(names) - 1), min_size=2, max_size=2, unique=True).map(sorted)
    links = draw(st.lists(st.tuples(ends, st.integers(1, 400_000)), min_size=1, max_size=8))
    return names, [(a, b, rate) for (a, b), rate in links]


def as_gml(names, links):
    nodes = "".join(f'node [ id {i} label "{escape(n)}" ]\n' for i, n in enumerate(names))
    edges = "".join(f"edge [ source {a} target {b} capacity {c} ]\n" for a, b, c in links)
    return f"graph [\n{nodes}{edges}]"


def as_graphml(names, links):
    nodes = "".join(
        f'<node id="{i}"><data key="name">{escape(n)}</data></node>' for i, n in enumerate(names)
    )
    edge = '<edge source="{}" target="{}"><data key="capacity">{}</data></edge>'
    return f"<graphml><graph>{nodes}{''.join(edge.format(*k) for k in links)}</graph></graphml>"


def as_sndlib_xml(names, links):
    nodes = "".join(f'<node id="{escape(name)}"/>' for name in names)
    listed = "".join(
        f"<link><source>{escape(names[a])}</source><target>{escape(names[b])}</target>"
        f"<preInstalledModule><capacity>{c}</capacity></preInstalledModule></link>"
        for a, b, c in links
    )
    structure = f"<nodes>{nodes}</nodes><links>{listed}</links>"
    return f"<network><networkStructure>{structure}</networkStructure></network>"


def as_sndlib_native(names, links):
    listed = [f"L ( {names[a]} {names[b]} ) {c} 0 0 0 ( )" for a, b, c in links]
    return "\n".join(["NODES (", *names, ")", "LINKS (", *listed, ")"])


def as_json(names, links):
    edges = [{"source": names[a], "target": names[b], "capacity": c} for a, b, c in links]
    return json.dumps({"nodes": [{"id": name} for name in names], "edges": edges})


def as_repetita(names, links):
    arcs = [f"e {x} {y} 1 {c}000 1" for a, b, c in links for x, y in ((a, b), (b, a))]
    nodes = [f"{name} 0 0" for name in names]
    return "\n".join([f"NODES {len(names)}", *nodes, f"EDGES {len(arcs)}", *arcs])


def as_containerlab(names, links):
    listed = [{"endpoints": [f"{names[a]}:e1", f"{names[b]}:e1"]} for a, b, _ in links]
    return json.dumps({"topology": {"nodes": dict.fromkeys(names), "links": listed}})


def as_table(rows, delimiter=","):
    text = io.StringIO()
    csv.writer(text, delimiter=delimiter).writerows(rows)
    return text.getvalue()


def as_csv(names, links):
    return as_table([("from", "to", "capacity"), *((names[a], names[b], c) for a, b, c in links)])


@pytest.mark.parametrize(
    "write",
    [
        as_gml,
        as_graphml,
        as_sndlib_xml,
        as_sndlib_native,
        as_json,
        as_repetita,
        as_containerlab,
        as_csv,
    ],
)
@settings(max_examples=20)
@given(network=networks())
def test_a_written_network_is_read_back(write, network):
    names, links = network
    read = parse_source(write(names, links).encode(), "t").links
    assert [(k.a, k.b) for k in read] == [(names[a], names[b]) for a, b, _ in links]
    if write is not as_containerlab:
        assert [k.capacity_bps for k in read] == [rate * 1e6 for *_, rate in links]


@given(network=networks(), delimiter=st.sampled_from(",;\t"), square=st.booleans())
def test_a_written_matrix_is_read_back(network, delimiter, square):
    names, entries = network
    demands = {(names[a], names[b]): rate / 4 for a, b, rate in entries}
    rows = [("from", "to", "demand"), *((*pair, rate) for pair, rate in demands.items())]
    if square:
        rows = [["", *names], *([a, *(demands.get((a, b), 0) for b in names)] for a in names)]
    assert parse_source(as_table(rows, delimiter).encode(), "t").demands == demands


@pytest.mark.parametrize("name", sorted(path.name for path in DATA.glob("triangle*")))
@settings(max_examples=40)
@given(data=st.data())
def test_a_damaged_file_is_read_soundly_or_refused_by_name(name, data):
    try:
        source = parse_source(data.draw(damaged((DATA / name).read_bytes())), name)
    except InputError as error:
        message = str(error)
    else:
        assert all({link.a, link.b} <= set(source.nodes) for link in source.links)
        assert all(link.capacity_bps > 0 and link.delay_s >= 0 for link in source.links)
        assert all(0 < value < 1e19 for value in source.demands.values())
        return
    assert message.startswith(name)
