"""Reads a time series of traffic matrices from a folder or an archive, one matrix per file."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from pathlib import Path, PurePosixPath

from orchestrator.errors import InputError
from orchestrator.formats import archive, workbook
from orchestrator.formats.compression import decompress, read_head
from orchestrator.formats.read_options import NO_OPTIONS, ReadOptions
from orchestrator.formats.readers import parse_source
from orchestrator.formats.source import Source
from orchestrator.formats.source_builder import SourceBuilder
from orchestrator.formats.text_file import read_bytes

_IGNORED_NAME = re.compile(r"(readme|licen[cs]e|copying)(?![a-z])|thumbs\.db$|desktop\.ini$", re.I)
_HIDDEN_NAME = re.compile(r"\.[^.]|__MACOSX$")
_MAX_MATRIX_NOTES = 20
_MAX_NAMES_SHOWN = 3


@dataclass(frozen=True)
class MatrixSeries:
    """A sequence of traffic matrices, with notes on what was skipped or assumed."""

    matrices: tuple[Source, ...]
    """In order of time. Each has its own unit."""
    notes: tuple[str, ...]

    @property
    def doubts(self) -> list[str]:
        """The matrices' first doubts, each once."""
        doubts = dict.fromkeys(doubt for matrix in self.matrices for doubt in matrix.doubts)
        return list(doubts)[:_MAX_MATRIX_NOTES]


def is_series(path: Path) -> bool:
    """Return whether the path is a folder or an archive, whatever it holds."""
    try:
        head = read_head(path)
        return path.is_dir() or (archive.is_archive(head) and not workbook.is_workbook(head))
    except OSError:
        return False


def read_series(
    path: Path, *, nodes: Sequence[str] = (), options: ReadOptions = NO_OPTIONS
) -> MatrixSeries:
    """Read every matrix in a folder or an archive. The rest is as for `read_source`."""
    if not is_series(path):
        # For a missing or damaged file, this raises a more precise error than the one below.
        decompress(read_bytes(path), str(path))
        raise InputError(f"{path}: not a series. Give a folder, tar or zip file of matrices.")
    matrices = []
    ignored_files = []
    topology_files = []
    nested_archives = []
    interned_pairs: dict[tuple[str, str], tuple[str, str]] = {}
    # Each file may itself be compressed, so the decompressed sizes have a limit of their own.
    limit = archive.ExpansionLimit.for_path(path)
    for member in archive.iter_members(path):
        if not member.read or _is_ignored(member.name):
            ignored_files.append(member.name)
            continue
        origin = str(path / member.name)
        content = decompress(archive.read_member(path, member), origin)
        limit.count_bytes(len(content))
        if archive.is_archive(content):
            nested_archives.append(member.name)
            continue
        source = _parse_matrix(content, origin, nodes, options)
        if source.links and not source.demands:
            topology_files.append(member.name)
            continue
        # Sharing the keys makes months of matrices several times smaller in memory.
        demands = {
            interned_pairs.setdefault(pair, pair): value for pair, value in source.demands.items()
        }
        matrices.append(replace(source, demands=demands))
    if not matrices:
        hint = "Put one matrix in each file."
        if nested_archives:
            hint = f"Give {nested_archives[0]} itself."
        raise InputError(f"{path}: holds no traffic matrix. {hint}")

    matrices = _sort_matrices(matrices)
    empty_files = [Path(matrix.origin).name for matrix in matrices if not matrix.demands]
    files_by_note = {
        "Hidden files, READMEs and the like were skipped": ignored_files,
        "Networks without demands were skipped": topology_files,
        "Archives and spreadsheets inside it were not opened": nested_archives,
        "Empty matrices keep their place, with no traffic": empty_files,
    }
    notes = [f"{note}: {_format_names(names)}." for note, names in files_by_note.items() if names]
    notes += _timestamp_notes(matrices)
    note_counts = Counter(note for matrix in matrices for note in matrix.notes)
    for note, count in note_counts.most_common(_MAX_MATRIX_NOTES):
        notes.append(f"In {count} of the matrices: {note}")
    return MatrixSeries(tuple(matrices), tuple(notes))


def _parse_matrix(
    content: bytes, origin: str, nodes: Sequence[str], options: ReadOptions
) -> Source:
    """Parse one file of a series, where an empty file is a matrix without demands."""
    if not content.strip():
        return SourceBuilder(origin, format="empty file", is_matrix=True).build()
    return parse_source(content, origin, nodes=nodes, options=options)


def _is_ignored(name: str) -> bool:
    """Return whether a file is hidden, or is a README, a licence or desktop metadata."""
    path = PurePosixPath(name)
    is_hidden = any(_HIDDEN_NAME.match(part) for part in path.parts)
    return is_hidden or bool(_IGNORED_NAME.match(path.name))


def _sort_matrices(matrices: list[Source]) -> list[Source]:
    """Sort by file name, then reorder the matrices that have a time stamp among themselves."""
    by_name = sorted(matrices, key=lambda matrix: (_natural_sort_key(matrix.origin), matrix.origin))
    timestamps = sorted((matrix.time, index) for index, matrix in enumerate(by_name) if matrix.time)
    by_time = (by_name[index] for _, index in timestamps)
    return [next(by_time) if matrix.time else matrix for matrix in by_name]


def _natural_sort_key(name: str) -> list[str | int]:
    """Return a key that sorts `m2` before `m10`."""
    # The split puts the runs of digits at the odd indices.
    parts = re.split(r"([0-9]{1,30})", name.casefold())
    return [int(part) if index % 2 else part for index, part in enumerate(parts)]


def _timestamp_notes(matrices: list[Source]) -> list[str]:
    """Return notes on missing, repeated or unevenly spaced time stamps."""
    times = [matrix.time for matrix in matrices if matrix.time]
    notes = []
    if missing := len(matrices) - len(times):
        notes.append(f"Matrices without a time stamp ({missing}) are in the order of their names.")
    intervals = {later - earlier for earlier, later in pairwise(times)}
    if len(intervals) > 1 or len(set(times)) < len(times):
        notes.append(f"The time stamps are uneven: {min(intervals)} to {max(intervals)} apart.")
    return notes


def _format_names(names: list[str]) -> str:
    shown = ", ".join(names[:_MAX_NAMES_SHOWN])
    omitted = len(names) - _MAX_NAMES_SHOWN
    return f"{shown} and {omitted} more" if omitted > 0 else shown
