"""Words the notes that the readers of this package share."""

import re
from collections.abc import Iterable

from orchestrator.formats.source_builder import SourceBuilder, quote

HOSTS_NOTE = "Hosts are kept as nodes, and can forward traffic like any other"

_MAX_NAMES_SHOWN = 12
_QUANTITY = re.compile(r"[-+]?\.?\d[\d_]{0,30}(?:[.,]\d{0,30})?(?:[eE][-+]?\d+)? ?[a-zA-Zµ/%]{0,8}")


def is_quantity(value: object) -> bool:
    """Return whether a value is the text of a number, with or without a unit."""
    return isinstance(value, str) and bool(_QUANTITY.fullmatch(value))


def note_unused(builder: SourceBuilder, names: Iterable[str]) -> None:
    """Name the numeric attributes that the file gives and Wattlab does not use."""
    if unique := sorted(set(names)):
        shown = ", ".join(map(quote, unique[:_MAX_NAMES_SHOWN]))
        omitted = len(unique) - _MAX_NAMES_SHOWN
        more = f" and {omitted} more" if omitted > 0 else ""
        builder.notes.append(f"These numeric attributes are not used: {shown}{more}.")
