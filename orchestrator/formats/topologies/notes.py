"""Words the notes that the readers of this package share."""

import re
from collections.abc import Iterable

from orchestrator.formats.source_builder import SourceBuilder, quote_all

HOSTS_NOTE = "Hosts are kept as nodes, and can forward traffic like any other"

_QUANTITY = re.compile(r"[-+]?\.?\d[\d_]{0,30}(?:[.,]\d{0,30})?(?:[eE][-+]?\d+)? ?[a-zA-Zµ/%]{0,8}")


def is_quantity(value: object) -> bool:
    """Return whether a value is the text of a number, with or without a unit."""
    return isinstance(value, str) and bool(_QUANTITY.fullmatch(value))


def note_unused(builder: SourceBuilder, names: Iterable[str]) -> None:
    """Name the numeric attributes that the file gives and Wattlab does not use."""
    if unique := sorted(set(names)):
        builder.doubts.append(f"Numbers that are not used: {quote_all(unique)}.")
