import re

import pytest

from orchestrator.errors import InputError
from orchestrator.formats import parse_source, read_source
from tests.support import DATA

TRIANGLES = ["triangle.txt", "triangle.xml"]


@pytest.mark.parametrize("name", TRIANGLES)
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le"])
@pytest.mark.parametrize("line_end", ["\n", "\r\n"])
def test_sndlib_is_read_however_it_was_saved(name, encoding, line_end):
    text = (DATA / name).read_text().replace("\n", line_end)
    source = parse_source(text.encode(encoding), name)
    assert list(source.nodes) == ["Zürich", "Lyon", "Milano"]
    assert [link.capacity_bps for link in source.links] == [10e9, 10e9, 2.5e9]
    assert source.demands == {("Zürich", "Lyon"): 1.75, ("Lyon", "Milano"): 2.0}
    # Zürich to Lyon is 335 km.
    assert source.links[0].delay_s == pytest.approx(335e3 / 2e8, rel=0.01)


def test_a_guessed_code_page_is_reported():
    source = parse_source((DATA / "triangle.txt").read_text().encode("cp1252"), "t")
    assert "Zürich" in source.nodes
    assert any("Windows-1252" in warning for warning in source.warnings)


def test_without_installed_capacity_the_largest_common_module_is_taken():
    text = (DATA / "triangle.txt").read_text().replace("2.50", "0")
    assert [k.capacity_bps for k in parse_source(text.encode(), "t").links] == [10e9, 10e9, 100e9]
    text = re.sub(r"(\( \w+ \w+ \)) 10\S*", r"\1 0", text)
    assert {link.capacity_bps for link in parse_source(text.encode(), "t").links} == {40e9}


@pytest.mark.parametrize("name", TRIANGLES)
@pytest.mark.parametrize(("unit", "unit_bps"), [("BITSPERSEC", 1), ("MBitsPerSec", 1e6)])
def test_a_unit_may_be_in_the_plural(name, unit, unit_bps):
    text = (DATA / name).read_text().replace("GBITPERSEC", unit)
    assert parse_source(text.encode(), name).unit_bps == unit_bps


def test_the_demands_of_brain_are_in_bits_per_second():
    source = read_source("sndlib/brain")
    assert sum(source.demands.values()) * source.unit_bps == pytest.approx(12.3e9, rel=0.01)
    assert not source.doubts


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("( Lyon Milano ) 10", "( Lyon Milan ) 10", "t, line 16: unknown node 'Milan'. Did you"),
        ("1 2.00", "1 lots", "t, line 22: the demand must be a number"),
        ("GBITPERSEC", "GBIT", "t, line 5: unknown unit"),
        ("  )\n)\n", "", "t, line 26: ADMISSIBLE_PATHS is never closed"),
    ],
)
def test_errors_name_the_line(old, new, message):
    with pytest.raises(InputError, match=message):
        parse_source((DATA / "triangle.txt").read_text().replace(old, new).encode(), "t")


def test_xml_entities_are_refused():
    with pytest.raises(InputError, match="entities"):
        parse_source(b'<!DOCTYPE n [<!ENTITY a "b">]><network >&a;</network>', "t")


@pytest.mark.parametrize(
    ("name", "nodes", "links", "demands"),
    [
        ("sndlib/atlanta", 15, 22, 210),
        ("topozoo/Abilene", 11, 14, 0),
        ("SNDlib/Polska", 12, 18, 66),
    ],
)
def test_networks_by_name(name, nodes, links, demands):
    source = read_source(name)
    assert (len(source.nodes), len(source.links), len(source.demands)) == (nodes, links, demands)
