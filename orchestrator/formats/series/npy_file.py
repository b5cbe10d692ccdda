"""Reads a NumPy `.npy` array of one matrix or a series. Pickled objects are never loaded."""

import io
import math
import warnings
from tokenize import TokenError

import numpy as np
from numpy.lib import format as npy_format

from orchestrator.errors import InputError
from orchestrator.formats.compression import damaged_file_error
from orchestrator.formats.series.series_entries import SeriesEntries, check_series_size
from orchestrator.formats.series.series_shapes import array_entries
from orchestrator.formats.source_builder import SourceBuilder

_MAGIC = b"\x93NUMPY"
_REAL_KINDS = "fiu"


def recognises(content: bytes) -> bool:
    return content.startswith(_MAGIC)


def parse(content: bytes, builder: SourceBuilder) -> SeriesEntries:
    """Return the array's entries. Its type and size are checked from the header alone."""
    builder.format = "NumPy array"
    origin = builder.origin
    file = io.BytesIO(content)
    shape, is_column_major, dtype = _read_header(file, origin)
    if dtype.kind not in _REAL_KINDS:
        held = "text" if dtype.kind in "SU" else f"values of type {dtype.name}"
        if dtype.hasobject:
            held = "pickled Python objects, which could run code"
        raise InputError(f"{origin}: the array holds {held}. Save it as an array of floats.")
    count = math.prod(shape)
    # Data sets for machine learning often have a further axis of length 1.
    axes = [length for length in shape if length != 1]
    if not 1 <= len(axes) <= 3 or min(axes) < 1:
        raise InputError(
            f"{origin}: an array of shape {shape} is not a matrix or a series. "
            "Save one of shape (times, nodes, nodes) or (times, pairs)."
        )
    check_series_size(origin, rates=count)
    surplus = len(content) - file.tell() - count * dtype.itemsize
    if surplus < 0:
        raise damaged_file_error(origin, f"{-surplus:,} bytes of the array are missing")
    if surplus:
        raise InputError(f"{origin}: more data follows the array. Save one array in each file.")

    flat = np.frombuffer(content, dtype, count, file.tell())
    with np.errstate(all="ignore"):
        array = flat.reshape(shape, order="F" if is_column_major else "C").astype(np.float64)

    def place(index: int) -> str:
        return f"index {[int(part) for part in np.unravel_index(index, shape)]}"

    return array_entries(builder, np.atleast_2d(array.reshape(axes)), place)


def _read_header(file: io.BytesIO, origin: str) -> tuple[tuple[int, ...], bool, np.dtype]:
    try:
        # NumPy warns of a header from Python 2, which it still reads.
        with warnings.catch_warnings(action="ignore"):
            if npy_format.read_magic(file) == (1, 0):
                return npy_format.read_array_header_1_0(file)
            return npy_format.read_array_header_2_0(file)
    except (ValueError, TypeError, SyntaxError, TokenError, RecursionError):
        raise damaged_file_error(origin, "the array's header is unreadable") from None
