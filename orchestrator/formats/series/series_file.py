"""Reads the matrices of one file that is laid out as a series: a table, a sheet or an array."""

from collections.abc import Sequence

from orchestrator.errors import InputError
from orchestrator.formats.compression import HEAD_BYTES
from orchestrator.formats.read_options import ReadOptions
from orchestrator.formats.series import npy_file, series_table
from orchestrator.formats.series.series_entries import FileSeries, build_matrices
from orchestrator.formats.series.series_layout import SeriesKind, SeriesLayout, find_layout
from orchestrator.formats.source import Source
from orchestrator.formats.source_builder import SourceBuilder, quote, quote_all
from orchestrator.formats.tables import workbook
from orchestrator.formats.text_file import decode_text
from orchestrator.formats.topologies import gml, repetita, sndlib

# Lines of these formats, such as `edge [ source 0 target 1 ]`, can pass for a table's.
_OTHER_FORMATS = (gml.recognises, repetita.recognises, sndlib.recognises_native)


def looks_like_series(content: bytes, options: ReadOptions) -> bool:
    """Return whether a file's content is laid out as a series, from its first rows."""
    builder = SourceBuilder("", options=options)
    return npy_file.recognises(content) or bool(_find_table(content, builder, expected=False))


def lists_several_times(content: bytes, options: ReadOptions) -> bool:
    """Return whether a file is a list of demands whose rows have different times."""
    table = _find_table(content, SourceBuilder("", options=options), expected=False)
    return table is not None and table[1].kind is SeriesKind.RATE_ROWS


def parse_series_file(
    content: bytes, origin: str, nodes: Sequence[str], options: ReadOptions, *, expected: bool
) -> FileSeries | None:
    """Return a file's matrices, or None if it is not laid out as a series.

    If a series is `expected`, tables count that could also be a list of links or one matrix.
    """
    builder = SourceBuilder(origin, network_nodes=nodes, options=options, is_matrix=True)
    if npy_file.recognises(content):
        return build_matrices(builder, npy_file.parse(content, builder))
    table = _find_table(content, builder, expected=expected)
    return build_matrices(builder, series_table.parse(*table, builder)) if table else None


def parse_only_matrix(
    content: bytes, origin: str, nodes: Sequence[str], options: ReadOptions
) -> Source | None:
    """Read an array or a single row as one matrix. Returns None for a file of another format."""
    builder = SourceBuilder(origin, network_nodes=nodes, options=options, is_matrix=True)
    if npy_file.recognises(content):
        entries = npy_file.parse(content, builder)
    else:
        table = _find_table(content, builder, expected=False)
        # Rows of demands with several times are left to the CSV reader, which may sum them.
        if not table or table[1].kind is SeriesKind.RATE_ROWS:
            return None
        entries = series_table.parse(*table, builder)
    series = build_matrices(builder, entries)
    if len(series.matrices) > 1:
        raise InputError(
            f"{origin}: this is a series of {len(series.matrices):,} matrices. "
            "Give it as `traffic.profile`."
        )
    return series.matrices[0]


def _find_table(
    content: bytes, builder: SourceBuilder, *, expected: bool
) -> tuple[str, SeriesLayout] | None:
    """Return the text and the layout of the series in a text file or a workbook."""
    if builder.options.section == "topology":
        return None
    try:
        if workbook.is_workbook(content[:HEAD_BYTES]):
            sheets = workbook.read_sheets(content, builder)
        else:
            text, builder.notes = decode_text(content, builder.origin)
            sheets = {"": text}
    except InputError:
        # It is no table, and `parse_source` will say what it is.
        return None
    tables = {}
    for name, text in sheets.items():
        layout = find_layout(text, builder.options, expected=expected)
        if layout and any(recognises(text) for recognises in _OTHER_FORMATS):
            return None
        is_list = layout and layout.kind is SeriesKind.RATE_ROWS
        if layout and (expected or not is_list or series_table.has_several_times(text, layout)):
            tables[name] = (text, layout)
        elif text.strip() and not (expected or tables):
            return None
    if not tables:
        return None
    name, *rivals = tables
    if rivals:
        builder.doubts.append(
            f"The sheet {quote(name)} is read, and not {quote_all(rivals)}. "
            "Set `traffic.sheet` to choose."
        )
    return tables[name]
