"""Keeps the rates of a long series in an array beside a stored lab, since YAML has a size limit."""

import io
from collections.abc import Sequence
from pathlib import Path
from tokenize import TokenError

import numpy as np

from orchestrator.errors import InputError
from orchestrator.formats.series.series_entries import Floats
from orchestrator.formats.text_file import open_file
from orchestrator.model.demand import Matrix, Step

RATES_FILE = "rates.npy"
MAX_INLINE_RATES = 400_000
"""At up to 20 characters each, they take half of the limit for YAML."""


def needs_rates_file(steps: Sequence[Step], demands: Matrix) -> bool:
    if len(steps) * len(demands) <= MAX_INLINE_RATES:
        return False
    return sum(step.matrix != demands for step in steps) * len(demands) > MAX_INLINE_RATES


def dump_rates(steps: Sequence[Step], demands: Matrix) -> bytes:
    """Return an array with a row for each step, and a column for each of `demands`."""
    columns = {demand.pair: index for index, demand in enumerate(demands)}
    rates_bps = np.zeros((len(steps), len(demands)))
    for row, step in zip(rates_bps, steps, strict=True):
        row[[columns[d.pair] for d in step.matrix]] = [d.rate_bps for d in step.matrix]
    file = io.BytesIO()
    np.save(file, rates_bps)
    return file.getvalue()


def read_rates(path: Path, steps: int, demands: int) -> Floats:
    """Read what `dump_rates` wrote. Raises `InputError` unless it has this shape."""
    open_file(path).close()  # This explains a file that is missing.
    try:
        # Mapping the file allocates nothing for a shape that its header only claims.
        stored = np.lib.format.open_memmap(path, "r")
    except (OSError, ValueError, TypeError, SyntaxError, TokenError, RecursionError):
        raise InputError(f"{path}: not a whole NumPy array. Copy it again, with its lab.") from None
    if stored.shape != (steps, demands) or stored.dtype.kind not in "fiu":
        raise InputError(
            f"{path}: it must have {steps:,} rows of {demands:,} rates, for the lab's steps and "
            "demands. Use the file that was stored with this lab."
        )
    rates_bps = np.array(stored, np.float64)
    if not (np.isfinite(rates_bps).all() and rates_bps.min() >= 0 and rates_bps.any()):
        raise InputError(f"{path}: the rates must be numbers from 0 up, and not all 0.")
    return rates_bps
