"""Random inputs for the property tests."""

from hypothesis import strategies as st

from orchestrator.strategies import STRATEGIES
from orchestrator.strategies.bundle_policies import BundleStrategy

BUNDLES = {name: kind for name, kind in STRATEGIES.items() if issubclass(kind, BundleStrategy)}
IN_BAND = {name: kind for name, kind in STRATEGIES.items() if kind.in_band}


@st.composite
def lab_keys(draw, max_nodes=9):
    """A connected hybrid network, parallel links and all, with a gravity matrix."""
    names = [f"n{number}" for number in range(draw(st.integers(2, max_nodes)))]
    tree = [[draw(st.sampled_from(names[:i])), names[i]] for i in range(1, len(names))]
    pair = st.lists(st.sampled_from(names), min_size=2, max_size=2, unique=True)
    links = [
        {"between": ends, "capacity": draw(st.sampled_from(["10Gbit", "10Gbit", "40Gbit"]))}
        for ends in tree + draw(st.lists(pair, max_size=len(names)))
    ]
    return {
        "topology": {"links": links, "sdn": draw(st.lists(st.sampled_from(names), unique=True))},
        "traffic": {"load": f"{draw(st.integers(5, 85))}%"},
        "seed": draw(st.integers(0, 1000)),
    }


@st.composite
def damaged(draw, content):
    """The bytes with a few stretches removed, repeated or replaced."""
    junk = st.sampled_from(
        [b"", b"(", b")", b"-1", b"nan", b"1e999", b"\0", b"\xff", b"<", b":", b"["]
    )
    for _ in range(draw(st.integers(1, 3))):
        start = draw(st.integers(0, len(content)))
        end = start + draw(st.integers(0, 20))
        middle = draw(st.one_of(junk, st.just(content[start:end] * 2)))
        content = content[:start] + middle + content[end:]
    return content
