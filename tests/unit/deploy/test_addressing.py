"""The lab's /etc/hosts."""

from hypothesis import given
from hypothesis import strategies as st

from orchestrator.deploy.addressing import host_names, node_ids


def resolved(*names):
    return host_names(node_ids(names, reserved=["tester"]))


def test_a_name_that_is_no_safe_id_resolves_too_and_takes_no_other_nodes():
    assert resolved("edge_1", "edge-1", "at1.at", "tester", "Zürich") == {
        "edge_1": ("edge-1-2", "edge_1"),
        "edge-1": ("edge-1",),
        "at1.at": ("at1-at", "at1.at"),
        "tester": ("tester-2", "tester"),
        "Zürich": ("Zurich", "Zürich", "xn--zrich-kva"),
    }


def test_a_name_that_no_resolver_would_look_up_gets_another():
    assert resolved("7", "New York", "Paris", "paris", "10.0.0.1", "localhost") == {
        "7": ("node-7",),
        "New York": ("New-York",),
        "Paris": ("Paris",),
        "paris": ("paris-2",),
        "10.0.0.1": ("10-0-0-1",),
        "localhost": ("localhost-2",),
    }


def test_a_name_that_reads_as_an_address_or_is_not_ascii_gets_a_plain_host_name():
    names = resolved("007", "0x10", "1.5", "a#b", "東京")
    assert [own[0] for own in names.values()] == ["node-007", "node-0x10", "1-5", "a-b", "node"]


@given(st.lists(st.text("aA2-_. #\n", min_size=1, max_size=4), min_size=2, unique=True))
def test_no_host_name_leads_to_two_nodes_or_breaks_its_line(names):
    words = [word.lower() for own in resolved(*names).values() for word in own]
    assert len(words) == len(set(words)) >= len(names)
    assert all(word.split() == [word] and "#" not in word for word in words)
