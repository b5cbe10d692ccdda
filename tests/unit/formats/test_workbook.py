import io
import zipfile
from pathlib import Path

import openpyxl
import pytest

from orchestrator.errors import InputError
from orchestrator.formats import is_series, parse_source, read_source
from tests.support import lab_from

LINKS = [
    ["Backbone, capacities in Gbit/s"],
    [],
    ["From", "To", "Capacity", "Cost", "Delay"],
    ["Köln", "Bonn, Süd", 1.125, 10, 4.5],
    ["Bonn, Süd", 7, "2.5G", 20.0, None],
]
DEMANDS = [["from", "to", "demand"], ["Köln", 7, 300], [7, "Köln", 100]]


def workbook(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    file = io.BytesIO()
    book.save(file)
    return file.getvalue()


def repacked(edit=lambda xml: xml, extra=()):
    file = io.BytesIO()
    with (
        zipfile.ZipFile(io.BytesIO(workbook(Links=LINKS))) as old,
        zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as new,
    ):
        for name in old.namelist():
            new.writestr(name, edit(old.read(name)) if "sheet1" in name else old.read(name))
        for name, content in extra:
            new.writestr(name, content)
    return file.getvalue()


def test_a_workbook_gives_its_links():
    Path("net").write_bytes(workbook(Notes=[["Ask the NOC"]], Links=LINKS))
    source = read_source("net")
    assert [(k.a, k.b, k.capacity_bps, k.weight, k.delay_s) for k in source.links] == [
        ("Köln", "Bonn, Süd", 1.125e9, 10, pytest.approx(0.0045)),
        ("Bonn, Süd", "7", 2.5e9, 20, 0),
    ]
    assert (source.format, source.doubts, is_series(Path("net"))) == ("Excel links", (), False)


def test_one_workbook_gives_a_lab_its_links_and_its_demands():
    Path("net.xlsx").write_bytes(workbook(Load=DEMANDS, Links=LINKS, Plan=LINKS[:4]))
    lab = lab_from(topology="net.xlsx", traffic={"matrix": "net.xlsx"})
    assert len(lab.network.links) == 2
    assert [demand.rate_bps for demand in lab.schedule.peak] == [300e6, 100e6]
    assert "'Links' is read, and not 'Plan'. Set `topology.sheet`" in lab.warnings[0]
    lab = lab_from(topology={"source": "net.xlsx", "sheet": "Plan"})
    assert (len(lab.network.links), lab.warnings) == (1, ())
    with pytest.raises(InputError, match=r"no sheet 'Plans'. Did you mean 'Plan'"):
        lab_from(topology={"source": "net.xlsx", "sheet": "Plans"})


def test_a_formula_without_a_value_is_a_doubt():
    source = parse_source(workbook(Links=[*LINKS, ["Köln", 7, "=C4*2", 5]]), "t")
    assert "saved without their values" in source.doubts[0]


def test_the_size_that_a_sheet_declares_is_not_trusted():
    content = repacked(lambda xml: xml.replace(b'ref="A1:E5"', b'ref="A1:B2"'))
    assert len(parse_source(content, "t").links) == 2


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: repacked(extra=[("xl/big.xml", bytes(65 * 2**20))]), "past the limit of 64 MiB"),
        (lambda: repacked(extra=[(f"xl/{n}", b"") for n in range(1000)]), "more than 1,000 parts"),
        (lambda: repacked(lambda xml: b'<!DOCTYPE a [<!ENTITY b "c">]>' + xml), "XML entities"),
        (lambda: workbook(Links=LINKS)[:900], "damaged or cut off"),
    ],
)
def test_a_workbook_is_checked_before_it_is_parsed(make, message, monkeypatch):
    content = make()
    monkeypatch.setattr(openpyxl, "load_workbook", lambda *_, **__: pytest.fail("it was parsed"))
    with pytest.raises(InputError, match=message):
        parse_source(content, "t")


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: workbook(Empty=[]), "the workbook is empty"),
        (lambda: workbook(Notes=[["Ask the NOC"]]), "the sheet 'Notes' holds no links"),
        (lambda: workbook(Links=[*LINKS, ["Köln", 7, "fast"]]), "line 6: the capacity must be"),
        (lambda: workbook(Links=[[None] * 9000 + [1], *[[1]] * 500]), "4,000,000 cells"),
        (lambda: repacked(lambda xml: xml[:-40]), "damaged or cut off"),
    ],
)
def test_refusals_name_the_cause(make, message):
    with pytest.raises(InputError, match=message):
        parse_source(make(), "t")
