"""Reads a time series of traffic matrices from one file, a folder or an archive."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from functools import cached_property
from itertools import pairwise
from pathlib import Path, PurePosixPath
from statistics import median_low

from orchestrator.errors import InputError
from orchestrator.formats import archive
from orchestrator.formats.compression import decompress, read_head
from orchestrator.formats.read_options import NO_OPTIONS, ReadOptions
from orchestrator.formats.readers import parse_source
from orchestrator.formats.series import series_file
from orchestrator.formats.series.file_order import order_files
from orchestrator.formats.series.series_entries import check_series_size
from orchestrator.formats.source import Source
from orchestrator.formats.source_builder import SourceBuilder
from orchestrator.formats.tables import workbook
from orchestrator.formats.text_file import read_bytes
from orchestrator.model.clock import NO_DATE, is_dated
from orchestrator.units import format_interval, pluralise

_IGNORED_NAME = re.compile(r"(readme|licen[cs]e|copying)(?![a-z])|thumbs\.db$|desktop\.ini$", re.I)
_HIDDEN_NAME = re.compile(r"\.[^.]|__MACOSX$")
_MAX_MATRIX_NOTES = 20
_MAX_NAMES_SHOWN = 3
# Matrices that are more intervals apart than this have a gap between them.
_MIN_GAP_INTERVALS = 1.5


@dataclass(frozen=True)
class MatrixSeries:
    """A sequence of traffic matrices, with notes on what was skipped or assumed."""

    matrices: tuple[Source, ...]
    """In order of time. Each has its own unit."""
    notes: tuple[str, ...]
    step_numbers: Sequence[float] | None = None
    """The number of each matrix, if the file numbers them instead of giving times."""

    @property
    def doubts(self) -> list[str]:
        """The matrices' first doubts, each once."""
        doubts = dict.fromkeys(doubt for matrix in self.matrices for doubt in matrix.doubts)
        return list(doubts)[:_MAX_MATRIX_NOTES]

    @cached_property
    def times(self) -> Sequence[datetime] | None:
        """Each matrix's time. An empty file, which has none, takes that of the matrix before."""
        stamped = [matrix.time for matrix in self.matrices if matrix.time]
        if not stamped or any(matrix.lists_rates and not matrix.time for matrix in self.matrices):
            return None
        time = stamped[0]
        return [time := matrix.time or time for matrix in self.matrices]

    @cached_property
    def interval_s(self) -> float | None:
        """The usual time between two matrices, if the series gives their times."""
        return _usual_step([time.timestamp() for time in self.times or ()])

    @cached_property
    def positions(self) -> list[float]:
        """How many intervals each matrix is after the first."""
        numbers = [time.timestamp() for time in self.times or ()] or self.step_numbers
        step = _usual_step(numbers or ())
        if not numbers or not step:
            return [float(index) for index in range(len(self.matrices))]
        return [(number - numbers[0]) / step for number in numbers]

    @property
    def gaps(self) -> list[int]:
        """The indices of the matrices that come after missing ones."""
        steps = enumerate(pairwise(self.positions), start=1)
        return [index for index, (a, b) in steps if b - a > _MIN_GAP_INTERVALS]

    def label(self, index: int) -> str:
        """Name a matrix by its time, else by its file or its place in the file."""
        time = self.matrices[index].time
        if not time:
            return Path(self.matrices[index].origin).name
        if is_dated(time):
            return f"{time:%Y-%m-%d %H:%M}"
        return f"day {(time - NO_DATE).days + 1}, {time:%H:%M}"


def is_series(path: Path, options: ReadOptions = NO_OPTIONS) -> bool:
    """Return whether the path is a folder, an archive, or a file that is laid out as a series."""
    return _holds_files(path) or series_file.looks_like_series(_content_if_any(path), options)


def holds_several_times(path: Path, options: ReadOptions) -> bool:
    """Return whether the path is a list of demands whose rows have different times."""
    return series_file.lists_several_times(_content_if_any(path), options)


def read_series(
    path: Path, *, nodes: Sequence[str] = (), options: ReadOptions = NO_OPTIONS
) -> MatrixSeries:
    """Read every matrix in a file, a folder or an archive. The rest is as for `read_source`."""
    if _holds_files(path):
        series = _read_files(path, nodes, options)
    else:
        series = _read_one_file(path, nodes, options)
    return replace(series, notes=(*series.notes, *_time_notes(series)))


def _holds_files(path: Path) -> bool:
    try:
        head = read_head(path)
        return path.is_dir() or (archive.is_archive(head) and not workbook.is_workbook(head))
    except OSError:
        return False


def _content_if_any(path: Path) -> bytes:
    """Return a file's content, or none if it is unreadable. Its reader will then say why."""
    try:
        return decompress(read_bytes(path), str(path)) if path.is_file() else b""
    except (InputError, OSError):
        return b""


def _read_one_file(path: Path, nodes: Sequence[str], options: ReadOptions) -> MatrixSeries:
    origin = str(path)
    content = decompress(read_bytes(path), origin)
    found = series_file.parse_series_file(content, origin, nodes, options, expected=True)
    if not found:
        # A file that is damaged, or in a format that is not read, gets a more precise error here.
        source = parse_source(content, origin, nodes=nodes, options=options)
        if source.lists_rates:
            raise InputError(
                f"{origin}: one matrix, not a series. Give it as `traffic.matrix`, or name its "
                "column of times in `traffic.columns`."
            )
        raise InputError(
            f"{origin}: not a series. Give a table with a matrix to a row, a pair to a row, or the "
            "columns `time,source,target,demand`, which `traffic.columns` can name."
        )
    notes = list(found.matrices[0].notes)
    if empty := sum(not matrix.lists_rates for matrix in found.matrices):
        notes.append(f"Matrices without any value keep their place ({empty}).")
    return MatrixSeries(tuple(found.matrices), tuple(notes), found.step_numbers)


def _read_files(path: Path, nodes: Sequence[str], options: ReadOptions) -> MatrixSeries:
    """Read a folder or an archive. A file in it may hold one matrix, or a part of the series."""
    matrices: list[Source] = []
    rate_count = 0
    series_files = []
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
        sources = _parse_matrices(content, origin, nodes, options)
        if sources[0].links and not sources[0].demands:
            topology_files.append(member.name)
            continue
        if len(sources) > 1:
            series_files.append(member.name)
            rate_count += sum(len(source.demands) for source in sources)
        check_series_size(str(path), rates=rate_count, matrices=len(matrices) + len(sources))
        for source in sources:
            # Sharing the keys makes months of matrices several times smaller in memory.
            demands = {
                interned_pairs.setdefault(pair, pair): rate for pair, rate in source.demands.items()
            }
            matrices.append(replace(source, demands=demands))
    if not matrices:
        hint = "Put one matrix in each file."
        if nested_archives:
            hint = f"Give {nested_archives[0]} itself."
        raise InputError(f"{path}: holds no traffic matrix. {hint}")

    matrices = _sort_matrices(matrices, options)
    empty_files = [Path(matrix.origin).name for matrix in matrices if not matrix.lists_rates]
    files_by_note = {
        "Hidden files, READMEs and the like were skipped": ignored_files,
        "Networks without demands were skipped": topology_files,
        "Archives and spreadsheets inside it were not opened": nested_archives,
        "Files with several matrices were joined into one series": series_files,
        "Empty matrices keep their place, with no traffic": empty_files,
    }
    notes = [f"{note}: {_format_names(names)}." for note, names in files_by_note.items() if names]
    if missing := sum(not matrix.time for matrix in matrices):
        notes.append(f"Matrices without a time stamp ({missing}) are in the order of their names.")
    note_counts = Counter(note for matrix in matrices for note in matrix.notes)
    for note, count in note_counts.most_common(_MAX_MATRIX_NOTES):
        notes.append(f"In {count} of the matrices: {note}")
    return MatrixSeries(tuple(matrices), tuple(notes))


def _parse_matrices(
    content: bytes, origin: str, nodes: Sequence[str], options: ReadOptions
) -> list[Source]:
    """Parse one file of a series, where an empty file is a matrix without demands."""
    if not content.strip():
        return [SourceBuilder(origin, format="empty file", is_matrix=True).build()]
    if found := series_file.parse_series_file(content, origin, nodes, options, expected=False):
        # Hours without a date start again in each file, so only the files' names order them.
        return [
            matrix if matrix.time and is_dated(matrix.time) else replace(matrix, time=None)
            for matrix in found.matrices
        ]
    return [parse_source(content, origin, nodes=nodes, options=options)]


def _is_ignored(name: str) -> bool:
    """Return whether a file is hidden, or is a README, a licence or desktop metadata."""
    path = PurePosixPath(name)
    is_hidden = any(_HIDDEN_NAME.match(part) for part in path.parts)
    return is_hidden or bool(_IGNORED_NAME.match(path.name))


def _sort_matrices(matrices: list[Source], options: ReadOptions) -> list[Source]:
    """Sort by file name, then reorder the matrices that have a time stamp among themselves."""
    names, doubt = order_files({matrix.origin for matrix in matrices}, options.date_order)
    ranks = {name: rank for rank, name in enumerate(names)}
    by_name = sorted(matrices, key=lambda matrix: ranks[matrix.origin])
    if doubt and any(matrix.lists_rates and not matrix.time for matrix in matrices):
        by_name[0] = replace(by_name[0], doubts=(doubt, *by_name[0].doubts))
    timestamps = sorted((matrix.time, index) for index, matrix in enumerate(by_name) if matrix.time)
    by_time = (by_name[index] for _, index in timestamps)
    return [next(by_time) if matrix.time else matrix for matrix in by_name]


def _usual_step(numbers: Sequence[float]) -> float | None:
    steps = [round(later - earlier, 6) for earlier, later in pairwise(numbers)]
    return median_low(step for step in steps if step) if any(steps) else None


def _time_notes(series: MatrixSeries) -> list[str]:
    """Return notes on gaps, and on repeated or unevenly spaced time stamps."""
    notes = []
    positions = series.positions
    if gaps := series.gaps:
        missing = {index: round(positions[index] - positions[index - 1]) - 1 for index in gaps}
        longest = max(missing, key=missing.__getitem__)
        notes.append(
            f"The series lacks {pluralise(sum(missing.values()), 'matrix', 'matrices')}, in "
            f"{pluralise(len(gaps), 'gap')}. The longest gap ends at {series.label(longest)}. "
            "A run skips the gaps."
        )
    times = [matrix.time for matrix in series.matrices if matrix.time]
    steps_s = [(later - earlier).total_seconds() for earlier, later in pairwise(times)]
    interval_s = series.interval_s or 0
    if any(not step_s or (interval_s and step_s % interval_s > 1e-3) for step_s in steps_s):
        shortest, longest_step = format_interval(min(steps_s)), format_interval(max(steps_s))
        notes.append(f"The time stamps are uneven: {shortest} to {longest_step} apart.")
    return notes


def _format_names(names: list[str]) -> str:
    shown = ", ".join(names[:_MAX_NAMES_SHOWN])
    omitted = len(names) - _MAX_NAMES_SHOWN
    return f"{shown} and {omitted} more" if omitted > 0 else shown
