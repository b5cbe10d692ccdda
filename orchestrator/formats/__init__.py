"""Reads topologies, traffic matrices and packet captures, recognising formats by content."""

from orchestrator.formats.captures.capture import Capture, is_capture, open_capture
from orchestrator.formats.read_options import ReadOptions
from orchestrator.formats.readers import is_source, parse_source, read_source
from orchestrator.formats.series.matrix_series import MatrixSeries, is_series, read_series
from orchestrator.formats.source import Source

__all__ = [
    "Capture",
    "MatrixSeries",
    "ReadOptions",
    "Source",
    "is_capture",
    "is_series",
    "is_source",
    "open_capture",
    "parse_source",
    "read_series",
    "read_source",
]
