"""Defines the keys that say how to read a file, which `topology:` and `traffic:` share."""

import re
from collections.abc import Sequence
from typing import Annotated, Literal

from pydantic import BeforeValidator, Field

from orchestrator.formats.lsdb.interface_table import INTERFACE_COLUMNS
from orchestrator.model.fields import Section
from orchestrator.units import parse_duration, parse_rate

LINK_COLUMNS = ("source", "target", "capacity", "weight", "delay", "unit")
DEMAND_COLUMNS = ("source", "target", "demand", "time", "unit")
SKIPPED_COLUMN = "skip"

# `100 bytes/5min`, as counters give it.
_BYTES_PER_TIME = re.compile(r"([\d.]*) ?([kMGT]?)(?:B|bytes?) ?(?:/|per) ?(\S+)")


def _with_number(value: object) -> str:
    """Turn a unit alone, such as `Gbps`, into one of that unit."""
    text = str(value).strip()
    return f"1{text}" if text[:1].isalpha() else text


def _parse_rate_unit(value: object) -> float:
    if match := _BYTES_PER_TIME.fullmatch(str(value).strip()):
        count, prefix, time = match.groups()
        if seconds := parse_duration(_with_number(time)):
            return 8 * parse_rate(f"{count or 1}{prefix}") / seconds
    try:
        return parse_rate(_with_number(value))
    except ValueError:
        raise ValueError(f"{value!r} is not a unit such as 1kbit, Gbps or 100B/5min") from None


def _parse_time_unit(value: object) -> float:
    return parse_duration(_with_number(value))


def _columns_parser(meanings: Sequence[str]) -> BeforeValidator:
    """Return a validator that turns a list of meanings into a mapping to column numbers."""

    def parse(value: object) -> object:
        if isinstance(value, list):
            pairs = [(m, str(n)) for n, m in enumerate(value, start=1) if m != SKIPPED_COLUMN]
        elif isinstance(value, dict):
            pairs = list(value.items())
        else:
            raise ValueError(
                f"give a list such as [{', '.join(meanings[:3])}], "
                f"or a mapping such as {{{meanings[2]}: NAME}}"
            )
        for meaning, _ in pairs:
            if meaning not in meanings:
                choices = ", ".join(meanings)
                raise ValueError(f"a column is {choices} or, in a list, skip. Not {meaning!r}")
        if len(dict(pairs)) < len(pairs) or len({str(c) for _, c in pairs}) < len(pairs):
            raise ValueError("give each meaning and each column only once")
        return dict(pairs)

    return BeforeValidator(parse)


def _check_node_order(value: object) -> object:
    is_names = isinstance(value, list) and all(isinstance(name, str) for name in value)
    if not is_names and value not in ("numeric", "listed", "alphabetical"):
        raise ValueError("give `numeric`, `listed`, `alphabetical` or a list of nodes")
    return value


RateUnit = Annotated[float, BeforeValidator(_parse_rate_unit), Field(gt=0)]
TimeUnit = Annotated[float, BeforeValidator(_parse_time_unit), Field(gt=0)]
LinkColumns = Annotated[dict[str, str], _columns_parser(LINK_COLUMNS)]
InterfaceColumns = Annotated[dict[str, str], _columns_parser(INTERFACE_COLUMNS)]
DemandColumns = Annotated[dict[str, str], _columns_parser(DEMAND_COLUMNS)]
NodeOrder = Annotated[
    Literal["numeric", "listed", "alphabetical"] | list[str], BeforeValidator(_check_node_order)
]


class FileKeys(Section):
    """The keys that apply to a table of either kind."""

    decimal: Literal["point", "comma"] | None = None
    """The decimal mark in the file, which says what 1.250 and 1,250 mean."""
    sheet: str | None = None
    """The name of the sheet to read from a workbook. By default, the first that holds a table."""

    @property
    def decimal_mark(self) -> str | None:
        return {"point": ".", "comma": ",", None: None}[self.decimal]
