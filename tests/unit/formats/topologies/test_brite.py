import pytest

from orchestrator.errors import InputError
from tests.unit.formats.topologies.support import column, ends, read, said, sample

RING = sample("ring.brite")


def test_bandwidths_delays_and_positions_are_kept():
    source = read(RING)
    assert (source.format, ends(source)) == ("BRITE", "0-1 1-2 2-0")
    assert column(source, "capacity_bps") == [1e9, 400.5e6, 1e7]
    assert column(source, "delay_s") == pytest.approx([250e-6, 180e-6, 210e-6])
    assert (source.nodes["0"], source.geographic, source.warnings) == ((10.5, 20.25), False, [])


def test_the_form_of_the_cpp_generator_and_a_title():
    text = RING.replace("\t", " ").replace("1024.0", "1024\0").replace("( 3 )", "(3):")
    assert read(text).links == read(f"My network\n{RING}").links == read(RING).links


def test_a_link_between_ases_has_no_delay():
    source = read(RING.replace("0.25\t1000", "-1\t1000").replace("2\t-1\tRT", "2\t7\tRT", 1))
    assert source.links[0].delay_s == 0
    assert "'AS', 'length'" in said(source)


def test_opposite_directed_edges_are_one_link():
    text = RING.replace("\tU", "\tD").replace("2\t2\t0\t63", "2\t1\t0\t63")
    assert ends(read(text)) == "0-1 1-2"


def test_a_wrong_count_is_reported():
    assert "announces 3 edges, but lists 2" in said(read(RING[: RING.rindex("2\t2\t0")]))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (RING[: RING.index("Edges: (")], "no `Edges:` section"),
        (RING.replace("400.5", "400,5"), "line 11: the bandwidth must be a number"),
        (RING.replace("\t", ";"), "line 5: .* separated by spaces"),
        (RING.replace("1\t1\t2", "1\t1\t9"), "line 11: unknown node '9'"),
    ],
    ids=["cut", "comma", "semicolons", "node"],
)
def test_refusals_name_the_cause(text, message):
    with pytest.raises(InputError, match=message):
        read(text)
