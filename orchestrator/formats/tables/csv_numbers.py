"""Reads numbers as spreadsheets write them: with either decimal mark, and grouped in thousands."""

import re
from collections.abc import Callable, Iterable

from orchestrator.formats.column_names import split_unit
from orchestrator.formats.source_builder import SourceBuilder

# The thousands separators in `1 250` and `1'250`, which are never decimal marks.
_SPACE_OR_APOSTROPHE = re.compile(r"(?<=\d)[ '\N{RIGHT SINGLE QUOTATION MARK}](?=\d{3}(?!\d))")
# `1,250` or `1.250`, where the mark may be a decimal mark or a thousands separator.
_AMBIGUOUS_NUMBER = re.compile(r"[1-9]\d{0,2}[.,]\d{3}")
_NUMBER_BY_DECIMAL_MARK = {
    ".": re.compile(r"[-+]?(\d*|[1-9]\d{0,2}(,\d{2,3})*,\d{3})(\.\d*)?([eE][-+]?\d+)?"),
    ",": re.compile(r"[-+]?(\d*|[1-9]\d{0,2}(\.\d{3})+)(,\d*)?([eE][-+]?\d+)?"),
}


def number_normaliser(
    builder: SourceBuilder, numbers: Iterable[tuple[str, str]], delimiter: str
) -> Callable[[str], str]:
    """Return a function that rewrites a number with a decimal point and no thousands separators.

    `numbers` holds the place and text of every number in the file, because one such as `2,5`
    decides what `1,250` means.
    """
    decimal_mark = builder.options.decimal_mark or _detect_decimal_mark(builder, numbers, delimiter)
    thousands_separator = "," if decimal_mark == "." else "."

    def normalise(text: str) -> str:
        number, unit = _split_number(text)
        if not _NUMBER_BY_DECIMAL_MARK[decimal_mark].fullmatch(number):
            return text
        number = number.replace(thousands_separator, "").replace(decimal_mark, ".")
        return f"{number} {unit}".strip()

    return normalise


def _split_number(text: str) -> tuple[str, str]:
    """Return a value's number, without spaces or apostrophes between thousands, and its unit."""
    number, unit = split_unit(text)
    return _SPACE_OR_APOSTROPHE.sub("", number), unit


def _detect_decimal_mark(
    builder: SourceBuilder, numbers: Iterable[tuple[str, str]], delimiter: str
) -> str:
    """Return the file's decimal mark. Raises `InputError` if it is mixed or ambiguous."""
    # For each mark, the place and text of the first number of that kind.
    unambiguous: dict[str, tuple[str, str]] = {}
    ambiguous: dict[str, tuple[str, str]] = {}
    for place, text in numbers:
        if "," not in text and "." not in text:
            continue
        number, _ = _split_number(text)
        possible_marks = [
            mark for mark, pattern in _NUMBER_BY_DECIMAL_MARK.items() if pattern.fullmatch(number)
        ]
        if _AMBIGUOUS_NUMBER.fullmatch(number):
            ambiguous.setdefault("," if "," in number else ".", (place, number))
        elif len(possible_marks) == 1:
            unambiguous.setdefault(possible_marks[0], (place, number))
    if len(unambiguous) == 2:
        comma_place, comma_number = unambiguous[","]
        point_place, point_number = unambiguous["."]
        raise builder.error(
            comma_place,
            f"{comma_number} has a decimal comma, but {point_number} on {point_place} has a "
            "decimal point. Use one of them.",
        )
    if unambiguous:
        return next(iter(unambiguous))

    key = builder.options.key("decimal", for_links=not builder.is_matrix)
    if example := ambiguous.get(",") or ambiguous.get("."):
        place, number = example
        digits = number.replace(",", "").replace(".", "")
        # Semicolons are the delimiter in the countries where a point separates thousands, and
        # commas are not. Tabs and spaces are used everywhere.
        if "," in number or delimiter == ";":
            raise builder.error(
                place,
                f"{number} may be {digits} or have three decimals. "
                f"Write {digits} or {number}0, or set {key}.",
            )
        if delimiter != ",":
            builder.doubts.append(
                f"On {place}, {number} is ambiguous. It is read with three decimals, but may be "
                f"{digits}. Set {key} to point or comma."
            )
    return "."
