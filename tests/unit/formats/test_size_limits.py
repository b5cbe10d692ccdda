import io
import tarfile
import zipfile
from pathlib import Path

import openpyxl
import pytest
import yaml

from orchestrator.errors import InputError
from orchestrator.formats import archive, read_series, read_source, size_limits, xml_file, yaml_file

MATRIX = b"source,target,demand\nA,B,1\n"


def refuse(*_arguments, **_options):
    raise AssertionError("this work should not have been started")


def pack(kind, files):
    """Write the files as a folder or an archive, and return its path."""
    path = Path(f"series.{kind}")
    if kind == "zip":
        with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as file:
            for name, content in files.items():
                file.writestr(name, content)
    elif kind == "folder":
        path.mkdir()
        for name, content in files.items():
            (path / name).write_bytes(content)
    else:
        with tarfile.open(path, "w:gz" if kind == "tgz" else "w") as file:
            for name, content in files.items():
                entry = tarfile.TarInfo(name)
                entry.size = len(content)
                file.addfile(entry, io.BytesIO(content))
    return path


@pytest.mark.parametrize("kind", ["zip", "tgz", "folder"])
def test_too_many_bytes_are_refused_before_the_first_file(kind, monkeypatch):
    monkeypatch.setattr(size_limits, "MAX_SERIES_BYTES", 2**20)
    path = pack(kind, {f"{index}.csv": MATRIX + b"\n" * 300_000 for index in range(4)})
    with pytest.raises(InputError, match="expands past its limit of 1 MiB"):
        next(archive.iter_members(path))


def test_a_small_zip_that_holds_240_mib_is_refused_unread(monkeypatch):
    content = bytes(60 * 2**20)
    with zipfile.ZipFile("bomb.zip", "w", zipfile.ZIP_DEFLATED) as file:
        file.writestr("0.csv", content)
        # Further entries of the index share the first one's data.
        file.filelist *= 4
    monkeypatch.setattr(zipfile.ZipFile, "open", refuse)
    with pytest.raises(InputError, match="expands past its limit of 64 MiB"):
        read_series(Path("bomb.zip"))


@pytest.mark.parametrize("kind", ["zip", "tar", "tgz", "folder"])
def test_too_many_files_are_refused_before_the_first(kind, monkeypatch):
    # A long name takes a tar header of its own, which is not a file.
    path = pack(kind, {f"{'m' * 120}{index}.csv": MATRIX for index in range(5)})
    monkeypatch.setattr(size_limits, "MAX_MEMBERS", 5)
    assert len(read_series(path).matrices) == 5
    monkeypatch.setattr(size_limits, "MAX_MEMBERS", 4)
    with pytest.raises(InputError, match="more than 4 files"):
        next(archive.iter_members(path))


def test_a_zip_of_100_001_files_is_refused_before_its_index_is_built(monkeypatch):
    with zipfile.ZipFile("many.zip", "w") as file:
        file.writestr("0.csv", MATRIX)
        file.filelist *= 100_001
    monkeypatch.setattr(zipfile.ZipInfo, "__init__", refuse)
    with pytest.raises(InputError, match="more than 100,000 files"):
        read_series(Path("many.zip"))


@pytest.mark.parametrize(
    ("element", "count", "message"),
    [
        ('<node id="a"/>', 1_000_000, "line 20002: more than 20,000 nodes"),
        ("<g:edge/>", 200_001, "line 200002: more than 200,000 edges"),
    ],
)
def test_graphml_past_a_limit_is_refused_before_an_element_is_built(
    element, count, message, monkeypatch
):
    monkeypatch.setattr(xml_file, "XmlElement", refuse)
    body = f"{element}\n" * count
    Path("big.graphml").write_text(f"<graphml><graph>\n{body}</graph></graphml>")
    with pytest.raises(InputError, match=message):
        read_source("big.graphml")


def test_xml_nodes_are_counted_within_their_parent_and_elements_overall(monkeypatch):
    text = "<a>" + f"<b>{'<node/>' * 20_000}</b>" * 2 + "</a>"
    assert len(xml_file.parse_xml(text, "x").find_all("b", "node")) == 40_000
    monkeypatch.setattr(xml_file, "MAX_ELEMENTS", 40_002)
    with pytest.raises(InputError, match="more than 40,002 elements"):
        xml_file.parse_xml(text, "x")


@pytest.mark.parametrize("item", ["  - n{}\n", "  n{}: {{kind: linux}}\n"])
def test_yaml_lists_and_mappings_are_counted_before_they_are_built(item, monkeypatch):
    monkeypatch.setitem(size_limits.MAX_ITEMS, "nodes", 1000)
    text = "name: nodes\nnodes:\n" + "".join(map(item.format, range(1000)))
    assert len(yaml_file.parse_yaml(text, "x").data["nodes"]) == 1000
    monkeypatch.setattr(yaml, "compose", refuse)
    with pytest.raises(InputError, match="x, line 1003: more than 1,000 nodes"):
        yaml_file.parse_yaml(text + item.format("last"), "x")


def test_yaml_values_and_levels_are_counted_before_they_are_built(monkeypatch):
    padding = "#" * 10_000
    assert yaml_file.parse_yaml(f"{'[' * 32}1{']' * 32} {padding}", "x").data
    monkeypatch.setattr(yaml, "compose", refuse)
    monkeypatch.setattr(yaml_file, "MAX_ELEMENTS", 5000)
    with pytest.raises(InputError, match="more than 5,000 values"):
        yaml_file.parse_yaml(f"[{'a, ' * 5001}]", "x")
    with pytest.raises(InputError, match="nested more than 32 levels"):
        yaml_file.parse_yaml("[" * 100_000, "x")


# A head, a row for each link, and a tail. Each has a fault that parsing would find first.
LINK_LISTS = {
    "gml": ("graph [ ? node [ id 1 ]\n", "edge [ source 1 target 2 ]\n", "]"),
    "sndlib": ("NODES (\n ? ? ?\n)\nLINKS (\n", "L ( A B )\n# x\n", ")\nDEMANDS (\nD ( A B )\n)"),
    "repetita": (
        "NODES 1\nlabel x y\n?\nEDGES 1\nlabel src dest weight bw delay\n",
        "e 0 1 1 1 1\n",
        "DEMANDS 1\n",
    ),
    "brite": (
        "Topology: ( 1 Nodes, 1 Edges )\nNodes: ( 1 )\n?\nEdges: ( 1 )\n",
        "0 0 1 1 1 1\n",
        "",
    ),
    "dot": ("graph { ] // -----\n", 'a -- b [label="a -> b"]\n', "}"),
    "edge list": ("", "a b {'weight': '?'}\n", ""),
    "json": ('{"nodes": [], "links": [', "1,", "]}"),
    "miniedit": ('{"switches": [{"opts": {}}], "links": [', "1,", "]}"),
}


@pytest.mark.parametrize("kind", LINK_LISTS)
def test_links_are_counted_exactly_before_any_is_parsed(kind, monkeypatch):
    for module in ("topologies.gml", "precheck", "topologies.dot_syntax", "topologies.miniedit"):
        monkeypatch.setattr(f"orchestrator.formats.{module}.MAX_LINKS", 30)
    monkeypatch.setattr("orchestrator.formats.topologies.gml.MAX_NODES", 10)
    monkeypatch.setitem(size_limits.MAX_ITEMS, "links", 30)
    head, row, tail = LINK_LISTS[kind]
    for count in (30, 31):
        Path("links").write_text(head + (row * count).rstrip(",") + tail)
        with pytest.raises(InputError) as refusal:
            read_source("links")
        assert ("more than 30 links" in str(refusal.value)) == (count == 31)


@pytest.mark.parametrize(
    ("limit", "text", "things"),
    [
        ("precheck.MAX_ELEMENTS", '{"nodes": ?' + "1," * 31, "values"),
        ("topologies.dot_syntax.MAX_ELEMENTS", "graph { ] " + "a=1 " * 31, "values"),
        ("topologies.kathara._MAX_INTERFACES", "r[0]=A\n" * 31, "interfaces"),
        (
            "topologies.containerlab.MAX_LINKS",
            "topology: ]\n" + "- endpoints: [a, b]\n" * 31,
            "links",
        ),
    ],
)
def test_a_count_is_checked_before_the_syntax(limit, text, things, monkeypatch):
    monkeypatch.setattr(f"orchestrator.formats.{limit}", 30)
    Path("file").write_text(text)
    with pytest.raises(InputError, match=f"more than 30 {things}"):
        read_source("file")


def test_a_header_with_too_many_times_is_refused_unparsed(monkeypatch):
    monkeypatch.setattr("orchestrator.formats.series.series_layout._headed_layout", refuse)
    Path("wide.csv").write_text(
        f"source,target{',2024-01-01T00:00' * 101_000}\nA,B{',1' * 101_000}"
    )
    with pytest.raises(InputError, match="more than 100,000 matrices"):
        read_series(Path("wide.csv"))


@pytest.mark.parametrize(("column", "count"), [("capacity", 60), ("capacity", 61), ("demand", 61)])
def test_a_sheet_of_too_many_links_is_refused_from_its_first_rows(column, count, monkeypatch):
    monkeypatch.setattr("orchestrator.formats.tables.workbook.MAX_LINKS", 60)
    book = openpyxl.Workbook()
    for row in [("source", "target", column), *((f"a{n}", "b", 10) for n in range(count))]:
        book.active.append(row)
    book.save("list.xlsx")
    if (column, count) == ("capacity", 61):
        with pytest.raises(InputError, match="more than 60 links"):
            read_source("list.xlsx")
    else:
        source = read_source("list.xlsx")
        assert len(source.links or source.demands) == count
