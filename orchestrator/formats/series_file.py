"""Reads the matrices of one file that is laid out as a series: a table or a NumPy array."""

from collections.abc import Sequence

from orchestrator.errors import InputError
from orchestrator.formats import npy_file, series_table
from orchestrator.formats.read_options import ReadOptions
from orchestrator.formats.series_entries import FileSeries, build_matrices
from orchestrator.formats.series_layout import SeriesKind, SeriesLayout, find_layout
from orchestrator.formats.source import Source
from orchestrator.formats.source_builder import SourceBuilder
from orchestrator.formats.text_file import decode_text


def looks_like_series(content: bytes, options: ReadOptions) -> bool:
    """Return whether a file's content is laid out as a series, from its first rows."""
    if npy_file.recognises(content):
        return True
    text, _ = _decode(content)
    return _series_layout(text, options, expected=False) is not None


def lists_several_times(content: bytes, options: ReadOptions) -> bool:
    """Return whether a file is a list of demands whose rows have different times."""
    layout = _series_layout(_decode(content)[0], options, expected=False)
    return layout is not None and layout.kind is SeriesKind.RATE_ROWS


def parse_series_file(
    content: bytes, origin: str, nodes: Sequence[str], options: ReadOptions, *, expected: bool
) -> FileSeries | None:
    """Return a file's matrices, or None if it is not laid out as a series.

    If a series is `expected`, tables count that could also be a list of links or one matrix.
    """
    builder = SourceBuilder(origin, network_nodes=nodes, options=options)
    if npy_file.recognises(content):
        return build_matrices(builder, npy_file.parse(content, builder))
    text, builder.notes = _decode(content)
    layout = _series_layout(text, options, expected=expected)
    return build_matrices(builder, series_table.parse(text, layout, builder)) if layout else None


def parse_only_matrix(
    content: bytes, origin: str, nodes: Sequence[str], options: ReadOptions
) -> Source | None:
    """Read an array or a single row as one matrix. Returns None for a file of another format."""
    if not npy_file.recognises(content):
        is_traffic = options.section != "topology"
        layout = find_layout(_decode(content)[0], options, expected=False) if is_traffic else None
        # A table with a rate to a row is also a list of demands, which the CSV reader reads.
        if not layout or layout.kind is SeriesKind.RATE_ROWS:
            return None
    series = parse_series_file(content, origin, nodes, options, expected=False)
    if series and len(series.matrices) > 1:
        raise InputError(
            f"{origin}: this is a series of {len(series.matrices):,} matrices. "
            "Give it as `traffic.profile`."
        )
    return series.matrices[0] if series else None


def _series_layout(text: str, options: ReadOptions, *, expected: bool) -> SeriesLayout | None:
    layout = find_layout(text, options, expected=expected)
    if layout and layout.kind is SeriesKind.RATE_ROWS and not expected:
        return layout if series_table.has_several_times(text, layout) else None
    return layout


def _decode(content: bytes) -> tuple[str, list[str]]:
    """Decode text. Anything else is no table, and its own reader will say what it is."""
    try:
        return decode_text(content, "")
    except InputError:
        return "", []
