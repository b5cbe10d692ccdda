"""Puts the files of a series in order, by the numbers and dates in their names."""

import re
from collections.abc import Collection

_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_MONTH_NAME = re.compile(
    r"(?<![a-z])(jan(uary)?|feb(ruary)?|mar(ch)?|apr(il)?|may|june?|july?|aug(ust)?|"
    r"sep(t|tember)?|oct(ober)?|(nov|dec)(ember)?)(?![a-z])"
)
_MONTH_THEN_YEAR = re.compile(
    r"(?<!\d)(?:(\d\d?)[-._ ]?)?<(\d+)>[-._ ]?(?:(\d\d?)[-._ ,]+)?((?:19|20)\d\d)(?!\d)"
)
_YEAR_LAST = re.compile(r"(?<!\d)(\d\d?)([-._])(\d\d?)\2((?:19|20)\d\d)(?!\d)")
_YEAR_FIRST = re.compile(r"(?<!\d)(?:19|20)\d\d([-._])\d\d?\1\d\d?(?!\d)")
_DECIMAL = re.compile(r"(?<![\d.])(\d+)\.(\d{1,15})(?!\.?\d)")


def order_files(names: Collection[str], date_order: str | None) -> tuple[list[str], str | None]:
    """Return the names in order, and a warning if they allow another order."""
    texts = {name: _with_month_numbers(name.casefold()) for name in names}
    # In `2024-03-04-2000`, the last number is a time of day.
    dated = [name for name, text in texts.items() if not _YEAR_FIRST.search(text)]
    dates = [match for name in dated for match in _YEAR_LAST.finditer(texts[name])]
    valid = {
        order: texts | {n: _YEAR_LAST.sub(rf"\4-\{month}-\{day}", texts[n]) for n in dated}
        for order, day, month in (("day-first", 1, 3), ("month-first", 3, 1))
        if dates and all(int(date[month]) <= 12 for date in dates)
    }
    readings = [valid[date_order]] if date_order in valid else list(valid.values()) or [texts]
    first, *others = map(_sorted_names, readings)
    if others and others[0] != first:
        return first, (
            "The dates in the files' names are read as day-first, but may be month-first. "
            "Set `traffic.date_order`."
        )
    padded = {
        name: _DECIMAL.sub(lambda match: f"{match[1]}.{match[2]:0<15}", text)
        for name, text in readings[0].items()
    }
    # No decimal is written as 1.10 beside 1.9, so there the point separates two counts.
    fractions = (match[2] for text in texts.values() for match in _DECIMAL.finditer(text))
    as_decimals = _sorted_names(padded)
    if as_decimals == first or any(len(part) > 1 and part[-1] == "0" for part in fractions):
        return first, None
    return as_decimals, (
        "The numbers in the files' names are read as decimals, so 0.25 comes before 0.5. "
        "To settle the order, give them all as many digits."
    )


def _with_month_numbers(text: str) -> str:
    """Write `4mar2024` as `2024-3-4`, and any other month's name as its number."""
    text = _MONTH_NAME.sub(lambda match: f"<{_MONTHS.index(match[0][:3]) + 1}>", text)
    return _MONTH_THEN_YEAR.sub(lambda m: f"{m[4]}-{m[2]}-{m[3] or m[1] or 1}", text)


def _sorted_names(texts: dict[str, str]) -> list[str]:
    """Sort names by their texts, with `m2` before `m10`."""

    def key(name: str) -> tuple[list[str | int], str]:
        # The split puts the runs of digits at the odd indices.
        parts = re.split(r"([0-9]{1,30})", texts[name])
        return [int(part) if index % 2 else part for index, part in enumerate(parts)], name

    return sorted(texts, key=key)
