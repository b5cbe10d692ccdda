"""Reads a topology or a traffic matrix, with the reader that recognises the file's content."""

import re
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NamedTuple

from orchestrator.errors import InputError
from orchestrator.formats import unread_formats
from orchestrator.formats.archive import is_archive
from orchestrator.formats.captures.pcap import has_capture_magic
from orchestrator.formats.compression import HEAD_BYTES, decompress, read_head
from orchestrator.formats.gc_pause import gc_paused
from orchestrator.formats.lsdb import reader as lsdb
from orchestrator.formats.precheck import check_json_values
from orchestrator.formats.read_options import NO_OPTIONS, ReadOptions
from orchestrator.formats.series import series_file
from orchestrator.formats.size_limits import MIB
from orchestrator.formats.source import Source
from orchestrator.formats.source_builder import SourceBuilder
from orchestrator.formats.tables import csv_file, edge_list, workbook
from orchestrator.formats.text_file import decode_text, read_bytes
from orchestrator.formats.topologies import (
    brite,
    containerlab,
    dot,
    gml,
    graphml,
    kathara,
    miniedit,
    named_networks,
    netlab,
    node_link,
    repetita,
    sndlib,
    totem,
)


class _Reader(NamedTuple):
    recognises: Callable[[str], bool]
    parse: Callable[[str, SourceBuilder], None]


def _at_start(reader: _Reader) -> _Reader:
    """Let a reader's test see only the start of a text, which is where its format shows."""
    return _Reader(lambda text: reader.recognises(text[:MIB]), reader.parse)


def _refuser(identify: Callable[[str], unread_formats.UnreadFormat | None]) -> _Reader:
    """Return a reader that refuses, by their names, the formats that `identify` knows."""

    def refuse(text: str, builder: SourceBuilder) -> None:
        unread = identify(text)
        assert unread
        raise unread.error(builder.origin)

    return _Reader(lambda text: identify(text) is not None, refuse)


_CSV_READER = _Reader(csv_file.recognises, csv_file.parse)
# The first reader that recognises a text reads it, so the strictest test comes first.
_READERS = (
    _Reader(lsdb.recognises, lsdb.parse),
    _Reader(dot.recognises, dot.parse),
    _Reader(graphml.recognises, graphml.parse),
    _Reader(totem.recognises, totem.parse),
    _refuser(unread_formats.identify_xml),
    _Reader(sndlib.recognises_xml, sndlib.parse_xml_format),
    _Reader(node_link.recognises, node_link.parse),
    _refuser(unread_formats.identify_json),
    _Reader(containerlab.recognises, containerlab.parse),
    _at_start(_Reader(sndlib.recognises_native, sndlib.parse_native_format)),
    _at_start(_Reader(gml.recognises, gml.parse)),
    _at_start(_Reader(repetita.recognises, repetita.parse)),
    _Reader(edge_list.recognises, edge_list.parse),
    _at_start(_Reader(brite.recognises, brite.parse)),
    _Reader(kathara.recognises, kathara.parse),
    _Reader(miniedit.recognises, miniedit.parse),
)
# A lab file's comments and lists can pass these tests, so they are tried only on other files.
_LOOSE_READERS = (
    _at_start(_refuser(unread_formats.identify_script)),
    _Reader(netlab.recognises, netlab.parse),
    _CSV_READER,
    _refuser(unread_formats.identify_web_page),
    # These find a file with a title or a mistake, so that its own reader can name the line.
    _Reader(dot.resembles, dot.parse),
    _Reader(brite.resembles, brite.parse),
    _Reader(kathara.resembles, kathara.parse),
    _Reader(miniedit.resembles, miniedit.parse),
)
_LAB_TOPOLOGY_KEY = re.compile(r"""(^[ \t]*|[{,][ \t]*)["']?topology["']?[ \t]*:[\s{]""", re.M)


def is_source(name: str) -> bool:
    """Return whether the name stands for a topology or other data, as opposed to a lab file."""
    path = Path(name)
    if not path.is_file():
        return named_networks.is_network_name(name)
    head = read_head(path)
    if _describe_binary_format(head) or unread_formats.identify_binary(head):
        return True
    text, _ = decode_text(decompress(read_bytes(path), name), name)
    check_json_values(name, text)
    return _find_reader(text) is not None


@gc_paused()
def read_source(
    name: str,
    folder: Path = Path(),
    *,
    nodes: Sequence[str] = (),
    options: ReadOptions = NO_OPTIONS,
) -> Source:
    """Read a file, relative to `folder`, or a named network such as `sndlib/atlanta`.

    `nodes` are the network's node names in order, for a matrix that refers to nodes by index.
    """
    path = folder / name
    if named_networks.is_network_name(name) and not path.is_file():
        source = named_networks.read_network(name, options)
    else:
        _reject_binary_formats(read_head(path), str(path))
        source = parse_source(read_bytes(path), str(path), nodes=nodes, options=options)
    lsdb.check_options(source, options)
    return source


def parse_source(
    content: bytes, origin: str, *, nodes: Sequence[str] = (), options: ReadOptions = NO_OPTIONS
) -> Source:
    """Parse a file's content, which may be compressed. `origin` names the file in messages."""
    content = decompress(content, origin)
    if workbook.is_workbook(content[:HEAD_BYTES]):
        builder = SourceBuilder(origin, network_nodes=nodes, options=options)
        csv_file.parse(workbook.read_sheet(content, builder), builder)
        builder.format = builder.format.replace("CSV", "Excel")
        return builder.build()
    _reject_binary_formats(content[:HEAD_BYTES], origin)
    if matrix := series_file.parse_only_matrix(content, origin, nodes, options):
        return matrix
    text, warnings = decode_text(content, origin)
    if not text.strip():
        raise InputError(f"{origin}: the file is empty. Save or copy it again.")
    check_json_values(origin, text)
    if reader := _find_reader(text) or (_CSV_READER if options.columns else None):
        builder = SourceBuilder(origin, network_nodes=nodes, options=options, notes=warnings)
        reader.parse(text, builder)
        return builder.build()
    if _LAB_TOPOLOGY_KEY.search(text):
        raise InputError(
            f"{origin}: not a topology. If it is a lab file, give its `topology.source` instead."
        )
    raise InputError(
        f"{origin}: this is not a topology or matrix that Wattlab reads. "
        "Give SNDlib, GraphML, GML, REPETITA, node-link JSON, Containerlab, netlab, Kathará, "
        "MiniEdit, Graphviz dot, BRITE, an OSPF database, or CSV with a row such as "
        "`source,target,capacity`; or sndlib/NAME or topozoo/NAME."
    )


def _find_reader(text: str) -> _Reader | None:
    may_be_lab = "topology" in text and _LAB_TOPOLOGY_KEY.search(text)
    readers = _READERS if may_be_lab else _READERS + _LOOSE_READERS
    return next((reader for reader in readers if reader.recognises(text)), None)


def _describe_binary_format(head: bytes) -> str | None:
    """Name the format of a capture or an archive, or return None for any other file."""
    if has_capture_magic(head):
        return "a packet capture"
    if is_archive(head):
        return "an archive or a spreadsheet"
    return None


def _reject_binary_formats(head: bytes, origin: str) -> None:
    if unread := unread_formats.identify_binary(head):
        raise unread.error(origin)
    if not workbook.is_workbook(head) and (description := _describe_binary_format(head)):
        raise InputError(f"{origin}: this is {description}. Give one topology or matrix, as text.")
