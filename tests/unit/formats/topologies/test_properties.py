import json

import pytest
import yaml
from hypothesis import given, settings
from hypothesis import strategies as st

from orchestrator.errors import InputError
from orchestrator.formats import parse_source
from tests.unit.formats.topologies.support import SAMPLES, column, read, sample
from tests.unit.generators import damaged

NAMES = ["NO", "010", "Zürich", "東京", "node", "r_1", "1e3", "x-1"]
SAMPLE_NAMES = sorted(path.name for path in SAMPLES.iterdir())


@st.composite
def networks(draw):
    """Names, and links as two names, a capacity in Mbit/s and a delay in ms."""
    names = draw(st.lists(st.sampled_from(NAMES), min_size=2, unique=True))
    pair = st.lists(st.sampled_from(names), min_size=2, max_size=2, unique=True)
    link = st.tuples(pair, st.integers(1, 400_000), st.integers(0, 99))
    return names, [
        (*ends, *values) for ends, *values in draw(st.lists(link, min_size=1, max_size=8))
    ]


def as_dot(names, links):
    edges = [f'"{a}" -- "{b}" [capacity={c}M, delay="{d} ms"]' for a, b, c, d in links]
    return "\n".join(["graph {", *(f'"{name}";' for name in names), *edges, "}"])


def as_netlab(names, links):
    listed = [{a: None, b: {}, "bandwidth": c * 1000, "tc.delay": d} for a, b, c, d in links]
    return yaml.safe_dump({"nodes": names, "links": listed}, sort_keys=False)


def as_brite(names, links):
    nodes = [f"{name} 0 0 1 1 -1 RT_NODE" for name in names]
    edges = [f"0 {a} {b} 1 {d} {c} -1 -1 E_RT U" for a, b, c, d in links]
    head = f"Topology: ( {len(nodes)} Nodes, {len(edges)} Edges )"
    return "\n".join([head, f"Nodes: ({len(nodes)})", *nodes, f"Edges: ({len(edges)})", *edges])


def as_miniedit(names, links):
    listed = [{"src": a, "dest": b, "opts": {"bw": c, "delay": f"{d}ms"}} for a, b, c, d in links]
    return json.dumps({"switches": [{"opts": {"hostname": n}} for n in names], "links": listed})


def as_kathara(names, links):
    ports = [f"{name}[{i}]=net{i}" for i, link in enumerate(links) for name in link[:2]]
    return "\n".join([*(f"{name}[image]=frr" for name in names), *ports])


@pytest.mark.parametrize("write", [as_dot, as_netlab, as_brite, as_miniedit, as_kathara])
@settings(max_examples=20)
@given(network=networks())
def test_a_written_network_is_read_back(write, network):
    names, links = network
    source = read(write(names, links))
    assert list(source.nodes) == names
    assert [(link.a, link.b) for link in source.links] == [link[:2] for link in links]
    if write is not as_kathara:
        assert column(source, "capacity_bps") == [link[2] * 1e6 for link in links]
        assert column(source, "delay_s") == pytest.approx([link[3] / 1000 for link in links])


@pytest.mark.parametrize("name", SAMPLE_NAMES)
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_file_saved_on_windows_is_the_same(name, encoding):
    text = sample(name)
    assert parse_source(text.replace("\n", " \r\n").encode(encoding), "t") == read(text)


def assert_sound_or_refused(content):
    try:
        source = parse_source(content, "t")
    except InputError as error:
        message = str(error)
    else:
        assert all({link.a, link.b} <= set(source.nodes) for link in source.links)
        assert all(link.capacity_bps > 0 and link.delay_s >= 0 for link in source.links)
        assert all(link.weight is None or link.weight > 0 for link in source.links)
        return
    assert message.startswith(("t:", "t,"))


@pytest.mark.parametrize("name", SAMPLE_NAMES)
@settings(max_examples=60)
@given(data=st.data())
def test_a_damaged_file_is_read_soundly_or_refused_by_name(name, data):
    assert_sound_or_refused(data.draw(damaged(sample(name).encode())))


WORDS = st.sampled_from(
    "a b a-b a_a 2 nodes links members lag.members interfaces node name include clone.count "  # noqa: SIM905
    "bandwidth ospf.cost tc.delay bridge type device role leafs leaf.name link _auto_create true "
    "opts hostname src dest bw delay x y <<".split()
)
TREES = st.recursive(
    st.none() | WORDS,
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(WORDS, inner, max_size=3),
    max_leaves=8,
)
NETLAB_KEYS = st.sampled_from(["nodes", "links", "groups", "fabric", "components", "vlans"])


@settings(max_examples=100)
@given(changes=st.dictionaries(NETLAB_KEYS, TREES, max_size=2))
def test_netlab_values_of_any_shape_give_no_traceback(changes):
    topology = {"module": ["ospf"], "nodes": ["a", "b"], "links": ["a-b"], **changes}
    assert_sound_or_refused(yaml.safe_dump(topology).encode())


@settings(max_examples=50)
@given(key=st.sampled_from(["hosts", "switches", "controllers", "links"]), value=TREES)
def test_miniedit_values_of_any_shape_give_no_traceback(key, value):
    assert_sound_or_refused(json.dumps({**json.loads(sample("ring.mn")), key: value}).encode())
