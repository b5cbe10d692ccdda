"""Chooses the reader for a file by its content."""

import re
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NamedTuple

from orchestrator.errors import InputError
from orchestrator.formats import (
    containerlab,
    csv_file,
    gml,
    graphml,
    named_networks,
    node_link,
    repetita,
    sndlib,
)
from orchestrator.formats.archive import is_archive
from orchestrator.formats.compression import head_of, unpack
from orchestrator.formats.pcap import starts_capture
from orchestrator.formats.source import Source
from orchestrator.formats.source_builder import SourceBuilder
from orchestrator.formats.text_file import decode, read_bytes


class _Reader(NamedTuple):
    recognises: Callable[[str], bool]
    parse: Callable[[str, SourceBuilder], None]


_CSV = _Reader(csv_file.recognises, csv_file.parse)
# From the strictest test to the loosest.
_READERS = (
    _Reader(graphml.recognises, graphml.parse),
    _Reader(sndlib.recognises_xml, sndlib.parse_xml_format),
    _Reader(node_link.recognises, node_link.parse),
    _Reader(containerlab.recognises, containerlab.parse),
    _Reader(sndlib.recognises_native, sndlib.parse_native),
    _Reader(gml.recognises, gml.parse),
    _Reader(repetita.recognises, repetita.parse),
    _CSV,
)
_LAB_KEY = re.compile(r"""(^[ \t]*|[{,][ \t]*)["']?topology["']?[ \t]*:[\s{]""", re.M)


def is_source(name: str) -> bool:
    """Whether the name stands for a topology or other data, as opposed to a lab file."""
    path = Path(name)
    if not path.is_file():
        return named_networks.is_entry(name)
    if _other_kind(head_of(path)):
        return True
    text, _ = decode(unpack(read_bytes(path), name), name)
    return _reader_for(text) is not None


def read_source(name: str, folder: Path = Path(), *, nodes: Sequence[str] = ()) -> Source:
    """Read a file, relative to `folder`, or a named network such as `sndlib/atlanta`.

    `nodes` are the network's names in order, for a matrix that refers to nodes by position.
    """
    path = folder / name
    if named_networks.is_entry(name) and not path.is_file():
        return named_networks.read(name)
    _refuse_other_kinds(head_of(path), str(path))
    return parse_source(read_bytes(path), str(path), nodes=nodes)


def parse_source(content: bytes, origin: str, *, nodes: Sequence[str] = ()) -> Source:
    content = unpack(content, origin)
    _refuse_other_kinds(content[:512], origin)
    text, warnings = decode(content, origin)
    if not text.strip():
        raise InputError(f"{origin}: the file is empty. Save or copy it again.")
    if reader := _reader_for(text):
        draft = SourceBuilder(origin, nodes, notes=warnings)
        reader.parse(text, draft)
        return draft.finish()
    if _LAB_KEY.search(text):
        raise InputError(f"{origin}: not a topology. If it is a lab file, give its source instead.")
    raise InputError(
        f"{origin}: this is not a topology or matrix that Wattlab reads. "
        "Give SNDlib, GraphML, GML, REPETITA, node-link JSON, Containerlab, or CSV with a row "
        "such as `source,target,capacity`; or sndlib/NAME or topozoo/NAME."
    )


def _reader_for(text: str) -> _Reader | None:
    found = next((reader for reader in _READERS if reader.recognises(text)), None)
    # A lab's comments and lists can look like a table.
    return None if found is _CSV and _LAB_KEY.search(text) else found


def _other_kind(head: bytes) -> str | None:
    if starts_capture(head):
        return "a packet capture"
    return "an archive or a spreadsheet" if is_archive(head) else None


def _refuse_other_kinds(head: bytes, origin: str) -> None:
    if kind := _other_kind(head):
        raise InputError(f"{origin}: this is {kind}. Give one topology or matrix, as text.")
