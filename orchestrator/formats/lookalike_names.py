"""Finds node names that a person would take for one, such as `Paris` and `paris`."""

import re
import unicodedata
from collections.abc import Iterable

_MAX_WARNINGS = 3
_DELETE_JOINERS = dict.fromkeys((0x200C, 0x200D))


def lookalike_warnings(names: Iterable[str]) -> list[str]:
    """Return a warning for each of the first pairs of such names."""
    first_by_folded: dict[str, str] = {}
    warnings = []
    for name in names:
        plain = unicodedata.normalize("NFKC", name).translate(_DELETE_JOINERS)
        plain = re.sub(r"^(\d+)\.0+$", r"\1", plain)
        first = first_by_folded.setdefault(" ".join(plain.casefold().split()).rstrip("."), name)
        if first == name:
            continue
        if unicodedata.normalize("NFC", first) == unicodedata.normalize("NFC", name):
            pair = f"{first!r} has two Unicode spellings, {first!a} and {name!a}"
        elif plain.isdecimal() and "." in first + name:
            pair = f"{first!r} and {name!r} are the same number"
        else:
            pair = f"{first!r} and {name!r} differ only in case, spacing, width or a final dot"
        warnings.append(f"{pair}. They are separate nodes. If they are one, spell them alike.")
        if len(warnings) == _MAX_WARNINGS:
            break
    return warnings
