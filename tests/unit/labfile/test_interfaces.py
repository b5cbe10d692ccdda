"""The names of a link's interfaces, from the lab file to the model and back."""

import pytest

from orchestrator.errors import InputError
from orchestrator.labfile import dump_lab, load_lab

LINKS = """
    - {between: [A, B], interfaces: [eth1, null]}
    - {between: [B, C], members: 2, interfaces: [ae0, ae1], member_interfaces: [[b1, c1], [b2, c2]]}
    - {between: [C, A], lag: x, interfaces: [c3, a3]}
    - {between: [A, C], lag: x, interfaces: [a4, c4], lag_interfaces: [ae7, ae8]}
"""


def load(tmp_path, links, *overrides):
    path = tmp_path / "lab.yml"
    path.write_text(f"strategy: ospf\ntopology:\n  links:\n{links}")
    return load_lab(path, overrides)


def names(network):
    return [(arc.source, arc.interface) for arc in network.arcs]


def test_members_have_their_own_names_and_a_lag_its_bundles_also_when_stored(tmp_path):
    lab = load(tmp_path, LINKS)
    (tmp_path / "stored.yml").write_text(dump_lab(lab))
    for network in (lab.network, load_lab(tmp_path / "stored.yml").network):
        assert [name for _, name in names(network)] == [
            *("eth1", None, "b1", "c1", "b2", "c2", "c3", "a3", "a4", "c4")
        ]
        assert names(network.logical) == [
            *(("A", "eth1"), ("B", None), ("B", "ae0"), ("C", "ae1"), ("C", "ae8"), ("A", "ae7"))
        ]


def test_a_lag_that_replaces_a_link_takes_over_its_names(tmp_path):
    network = load(tmp_path, LINKS, "topology.bundles=[{between: [A, B], members: 2}]").network
    assert network.logical.links[0].interfaces == ("eth1", None)
    assert network.links[0].interfaces == (None, None)


@pytest.mark.parametrize(
    ("link", "message"),
    [
        ("{between: [A, B], interfaces: eth1}", "at each end"),
        ("{between: [A, B], members: 3, member_interfaces: [[a, b]]}", "one pair for each"),
        ("{between: [A, B], lag_interfaces: [a, b]}", "goes with `lag`"),
        ("{between: [A, C], lag: x, lag_interfaces: [ae9, ae8]}", "both ae7 and ae9"),
    ],
)
def test_bad_names_are_refused(tmp_path, link, message):
    with pytest.raises(InputError, match=message):
        load(tmp_path, f"{LINKS}    - {link}\n")
