"""Parses and formats quantities with units, such as `10Gbit`, `250ms` and `30%`."""

import math
import re

_QUANTITY = re.compile(r"\s*([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)\s*([^\s\d]*)\s*")
_RATE_UNIT = re.compile(r"([kKmMgGtT]?)(?:(?i:bits?(?:/s(?:ec)?)?)|b(?i:ps|/s(?:ec)?|e)?|BPS)?")
_CONTROL_CHARACTER = re.compile("[\x00-\x08\x0b-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff]")
_PREFIXES = {"": 1.0, "k": 1e3, "m": 1e6, "g": 1e9, "t": 1e12}
_SECONDS = {
    "": 1.0,
    "s": 1.0,
    "ms": 1e-3,
    "us": 1e-6,
    "µs": 1e-6,
    "ns": 1e-9,
    "m": 60,
    "min": 60,
    "h": 3600,
}


def _split_quantity(value: object, wanted: str) -> tuple[float, str]:
    """Split a quantity into its number and its unit. `wanted` describes a valid one for errors."""
    match = _QUANTITY.fullmatch(str(value))
    # The number must stay finite when it is multiplied by the largest prefix.
    if not match or not math.isfinite(float(match[1]) * _PREFIXES["t"]):
        raise ValueError(f"{value!r} is not {wanted}")
    if float(match[1]) < 0:
        raise ValueError(f"{value!r} is negative; write {wanted}")
    return float(match[1]), match[2]


def parse_number(value: object) -> float:
    """Parse a non-negative number that has no unit."""
    wanted = "a plain number such as 3"
    number, unit = _split_quantity(value, wanted)
    if unit:
        raise ValueError(f"{value!r} is not {wanted}")
    return number


def parse_rate(value: object) -> float:
    """Parse a rate into bit/s. A capital B is refused, since it may mean bytes."""
    wanted = "a rate in bits per second such as 10Gbit or 100 Mbps"
    number, unit = _split_quantity(value, wanted)
    unit_bps = rate_unit_bps(unit)
    if not unit_bps:
        raise ValueError(f"{value!r} is not {wanted}")
    return number * unit_bps


def rate_unit_bps(unit: str) -> float | None:
    """Return the size in bit/s of a unit such as `G`, `Mbps` or `kbit/s`, or None if unknown."""
    match = _RATE_UNIT.fullmatch("G" if unit in ("GE", "GigE") else unit)
    return _PREFIXES[match[1].lower()] if match else None


def parse_duration(value: object) -> float:
    """Parse a time into seconds. A bare number is in seconds."""
    wanted = "a time such as 60s, 250ms or 5min"
    number, unit = _split_quantity(value, wanted)
    unit = unit.lower().replace("\N{GREEK SMALL LETTER MU}", "u")
    if unit not in _SECONDS:
        raise ValueError(f"{value!r} is not {wanted}")
    return number * _SECONDS[unit]


def parse_share(value: object) -> float:
    """Parse a percentage or a fraction into a fraction.

    A bare number above 1 is refused: `30` is more likely to mean 30% than 3000%.
    """
    wanted = "a share such as 30% or 0.3"
    number, unit = _split_quantity(value, wanted)
    if unit == "%":
        return number / 100
    if unit:
        raise ValueError(f"{value!r} is not {wanted}")
    if number > 1:
        raise ValueError(f"{value} is above 1; write {value}% if you mean a percentage")
    return number


def dump_share(share: float) -> float | str:
    """Return the share in a form that `parse_share` accepts."""
    return share if share <= 1 else f"{share * 100:.15g}%"


def format_rate(rate_bps: float) -> str:
    for prefix, size in (("T", 1e12), ("G", 1e9), ("M", 1e6), ("k", 1e3)):
        if rate_bps >= size:
            return f"{rate_bps / size:.4g} {prefix}bit/s"
    return f"{rate_bps:.4g} bit/s"


def format_duration(seconds: float) -> str:
    if 0 < seconds < 9.995e-6:
        return f"{seconds * 1e6:.3g} µs"
    # From 0.9995 s, three digits would round to 1000 ms.
    if 0 < seconds < 0.9995:
        return f"{seconds * 1e3:.3g} ms"
    return f"{round(seconds, 2):g} s"


def format_interval(seconds: float) -> str:
    """Format a span of real time in its largest unit, such as `5 min` or `1.5 h`."""
    for unit, size in (("days", 86_400), ("h", 3600), ("min", 60)):
        if seconds >= size * (2 if unit == "days" else 1):
            return f"{round(seconds / size, 2):g} {unit}"
    return format_duration(seconds)


def format_share(share: float) -> str:
    """Format a percentage with one decimal, or with three significant digits below 1%."""
    decimals = 8 if abs(share) < 0.01 else 1
    # Adding 0 turns -0.0 into 0.0.
    percent = round(share * 100, decimals) + 0
    return f"{percent:.3g}%" if abs(percent) < 1 else f"{percent:g}%"


def format_count(count: float) -> str:
    return f"{count:,.0f}"


def pluralise(count: int, singular: str, plural: str | None = None) -> str:
    """Format a count with its noun, such as `1 link` or `2,000 links`."""
    noun = singular if count == 1 else plural or f"{singular}s"
    return f"{format_count(count)} {noun}"


def escape_control_characters(text: str) -> str:
    """Spell out the characters that a terminal would obey or XML forbids, such as `\\x1b`."""
    return _CONTROL_CHARACTER.sub(lambda match: ascii(match[0])[1:-1], text)


def format_watts(watts: float) -> str:
    """Format whole watts from 100 W up, and three significant digits below that."""
    number = format_count(watts) if watts >= 99.95 else f"{watts:.3g}"
    return f"{number} W"
