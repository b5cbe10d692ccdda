"""Holds what a lab says about a file, where the file itself leaves it open."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import tzinfo
from pathlib import Path
from typing import Literal


@dataclass(frozen=True)
class ReadOptions:
    """The lab keys that a reader follows. Readers find them in `SourceBuilder.options`."""

    section: Literal["topology", "traffic"] | None = None
    """The section that names the file, which says whether links or demands are wanted."""
    capacity_unit_bps: float | None = None
    default_capacity_bps: float | None = None
    demand_unit_bps: float | None = None
    delay_unit_s: float | None = None
    columns: Mapping[str, str] = field(default_factory=dict)
    """For each meaning, such as `weight`, a column's name or its number from 1."""
    directed: bool | None = None
    """Whether each entry is one direction of a link."""
    decimal_mark: str | None = None
    sheet: str | None = None
    more_dumps: tuple[Path, ...] = ()
    """The other files of a link-state database."""
    interfaces: Path | None = None
    """The table of interfaces that goes with a link-state database."""
    interface_columns: Mapping[str, str] = field(default_factory=dict)
    ospf_processes: tuple[str, ...] = ()
    is_node_order_assumed: bool = False
    """Whether a matrix without names may well have another order than the nodes given with it."""
    is_node_order_stated: bool = False
    interval_s: float | None = None
    timezone: tzinfo | None = None
    date_order: Literal["day-first", "month-first", "year-first"] | None = None
    time_axis: Literal["first", "last"] | None = None
    repeats: Literal["sum", "mean", "max"] | None = None
    """What several rates for one pair and time in a series give."""

    def key(self, name: str, *, for_links: bool) -> str:
        """Return a lab key in backticks, in the section that names the file or else would."""
        return f"`{self.section or ('topology' if for_links else 'traffic')}.{name}`"


NO_OPTIONS = ReadOptions()
