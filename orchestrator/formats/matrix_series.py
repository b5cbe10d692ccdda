"""A series of traffic matrices, from a folder or an archive."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from pathlib import Path, PurePosixPath

from orchestrator.errors import InputError
from orchestrator.formats import archive
from orchestrator.formats.compression import head_of, unpack
from orchestrator.formats.readers import parse_source
from orchestrator.formats.source import Source
from orchestrator.formats.source_builder import SourceBuilder
from orchestrator.formats.text_file import read_bytes

_CLUTTER = re.compile(r"(readme|licen[cs]e|copying)(?![a-z])|thumbs\.db$|desktop\.ini$", re.I)


@dataclass(frozen=True)
class MatrixSeries:
    matrices: tuple[Source, ...]
    """In order of time. Each has its own unit."""
    notes: tuple[str, ...]


def is_series(path: Path) -> bool:
    try:
        return path.is_dir() or archive.is_archive(head_of(path))
    except OSError:
        return False


def read_series(path: Path, *, nodes: Sequence[str] = ()) -> MatrixSeries:
    """Read every matrix in a folder or an archive. `nodes` is as for `read_source`."""
    if not is_series(path):
        # A missing or damaged file has a better message than the one below.
        unpack(read_bytes(path), str(path))
        raise InputError(f"{path}: not a series. Give a folder, tar or zip file of matrices.")
    matrices, clutter, networks, nested = [], [], [], []
    pairs: dict[tuple[str, str], tuple[str, str]] = {}
    # Each file may be compressed once more.
    budget = archive.ExpansionLimit.of(path)
    for member in archive.members(path):
        if not member.read or _is_clutter(member.name):
            clutter.append(member.name)
            continue
        origin = str(path / member.name)
        content = unpack(archive.content_of(path, member), origin)
        budget.spend(len(content))
        if archive.is_archive(content):
            nested.append(member.name)
            continue
        source = _parse(content, origin, nodes)
        if source.links and not source.demands:
            networks.append(member.name)
            continue
        # Sharing the keys makes months of matrices several times smaller.
        demands = {pairs.setdefault(pair, pair): value for pair, value in source.demands.items()}
        matrices.append(replace(source, demands=demands))
    if not matrices:
        cure = f"Give {nested[0]} itself." if nested else "Put one matrix in each file."
        raise InputError(f"{path}: holds no traffic matrix. {cure}")

    matrices = _in_order(matrices)
    empty = [Path(matrix.origin).name for matrix in matrices if not matrix.demands]
    notes = [
        *_listing("Hidden files, READMEs and the like were skipped", clutter),
        *_listing("Networks without demands were skipped", networks),
        *_listing("Archives and spreadsheets inside it were not opened", nested),
        *_listing("Empty matrices keep their place, with no traffic", empty),
        *_order_notes(matrices),
    ]
    shared = Counter(note for matrix in matrices for note in matrix.notes)
    notes += [f"In {count} of the matrices: {note}" for note, count in shared.most_common(20)]
    return MatrixSeries(tuple(matrices), tuple(notes))


def _parse(content: bytes, origin: str, nodes: Sequence[str]) -> Source:
    if not content.strip():
        return SourceBuilder(origin, format="empty file", is_matrix=True).finish()
    return parse_source(content, origin, nodes=nodes)


def _is_clutter(name: str) -> bool:
    path = PurePosixPath(name)
    hidden = any(re.match(r"\.[^.]|__MACOSX$", part) for part in path.parts)
    return hidden or bool(_CLUTTER.match(path.name))


def _in_order(matrices: list[Source]) -> list[Source]:
    """By name; then those with a time stamp are sorted among the places that they hold."""
    by_name = sorted(matrices, key=lambda matrix: (_natural(matrix.origin), matrix.origin))
    stamps = sorted((m.time, position) for position, m in enumerate(by_name) if m.time)
    by_time = (by_name[position] for _, position in stamps)
    return [next(by_time) if matrix.time else matrix for matrix in by_name]


def _natural(name: str) -> list[str | int]:
    parts = re.split(r"([0-9]{1,30})", name.casefold())
    return [int(part) if position % 2 else part for position, part in enumerate(parts)]


def _order_notes(matrices: list[Source]) -> list[str]:
    times = [matrix.time for matrix in matrices if matrix.time]
    notes = []
    if unstamped := len(matrices) - len(times):
        notes.append(
            f"Matrices without a time stamp ({unstamped}) are in the order of their names."
        )
    steps = {later - earlier for earlier, later in pairwise(times)}
    if len(steps) > 1 or len(set(times)) < len(times):
        notes.append(f"The time stamps are uneven: {min(steps)} to {max(steps)} apart.")
    return notes


def _listing(what: str, names: list[str]) -> list[str]:
    more = f" and {len(names) - 3} more" if len(names) > 3 else ""
    return [f"{what}: {', '.join(names[:3])}{more}."] if names else []
