import shutil
from pathlib import Path

import pytest

from orchestrator.errors import InputError
from orchestrator.formats import parse_source, read_series
from tests.support import lab_from

UNITS = '<units><unit type="bandwidth" value="kbps"/><unit type="delay" value="us"/></units>'
ARCS = [("1", "2"), ("2", "1"), ("2", "3"), ("3", "2")]


def domain(extra_link="", igp="", location=""):
    nodes = "".join(f'<node id="{name}">{location}</node>' for name in "312")
    links = "".join(
        f'<link id="{a}_{b}"><from node="{a}"/><to node="{b}"/>'
        "<bw>1000000</bw><delay>250</delay></link>"
        for a, b in ARCS
    )
    return (
        f'<domain ASID="64512"><info>{UNITS}</info><topology><nodes>{nodes}</nodes>'
        f"<links>{links}{extra_link}</links></topology><igp><links>{igp}</links></igp></domain>"
    )


def matrix(date="", rate=1500):
    return f"""<?xml version="1.0"?>
<TrafficMatrixFile>
  <info><date>{date}</date><duration>900</duration>{UNITS}</info>
  <IntraTM ASID="64512">
    <src id="1"><dst id="2">{rate}</dst><dst id="3">250.5</dst></src>
    <src id="3"><dst id="1">750</dst></src>
  </IntraTM>
</TrafficMatrixFile>"""


def parse(text):
    return parse_source(text.encode(), "totem.xml")


def test_a_domain():
    source = parse(domain())
    assert len(source.nodes) == 3
    assert [(link.a, link.b, link.capacity_bps) for link in source.links] == [
        *(("1", "2", 1e9), ("2", "3", 1e9))
    ]
    assert source.links[0].delay_s == pytest.approx(250e-6)


def test_each_direction_keeps_its_igp_metric():
    igp = "".join(
        f'<link id="{a}_{b}"><static><metric>{a}{b}</metric></static></link>' for a, b in ARCS
    )
    links = parse(domain(igp=igp)).links
    assert [(link.weight, link.reverse_weight) for link in links] == [(12, 21), (23, 32)]


@pytest.mark.parametrize(
    ("end", "note"),
    [('<to node="3"/><status>DOWN</status>', "DOWN"), ('<to as="7" node="x"/>', "other domains")],
)
def test_links_that_carry_no_traffic_of_the_domain_are_dropped(end, note):
    source = parse(domain(f'<link id="x"><from node="1"/>{end}</link>'))
    assert len(source.links) == 2
    assert any(note in text for text in source.notes)


def test_anonymised_locations_are_no_positions():
    source = parse(domain(location='<location latitude="0" longitude="0"/>'))
    assert set(source.nodes.values()) == {None}


def test_a_matrix():
    source = parse(matrix())
    assert source.demands == {("1", "2"): 1500, ("1", "3"): 250.5, ("3", "1"): 750}
    assert source.unit_bps == 1e3


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (matrix(rate="lots"), "line 5: the demand must be a number"),
        (matrix().replace("kbps", "kBd"), "line 3: unknown unit"),
        (matrix().replace("IntraTM", "InterTM"), "inter-domain matrices are not read"),
        (domain("<link/>"), "needs a <from> and a <to>"),
    ],
)
def test_a_refusal_names_the_cause(text, message):
    with pytest.raises(InputError, match=message):
        parse(text)


def test_an_archive_with_its_domain_is_a_dated_series():
    Path("data/matrices").mkdir(parents=True)
    Path("data/domain.xml").write_text(domain())
    Path("data/matrices/a.xml").write_text(matrix("2005-01-01T00:45:00", 2))
    Path("data/matrices/b.xml").write_text(matrix("2005-01-01T00:30:00", 1))
    packed = shutil.make_archive("data", "bztar", "data")
    assert [m.demands["1", "2"] for m in read_series(Path(packed)).matrices] == [1, 2]
    clock = lab_from(topology="data/domain.xml", traffic={"profile": packed}).schedule.clock
    assert (clock.start.isoformat(), clock.interval_s) == ("2005-01-01T00:30:00+00:00", 900)
