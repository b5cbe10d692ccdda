"""Finds the unit of a table's values in its titles, its comments or a matrix's corner cell."""

import re
from collections.abc import Sequence

from orchestrator.formats.source_builder import SourceBuilder
from orchestrator.units import format_rate, rate_unit_bps

_MAX_TITLE_LENGTH = 500
_RATE_UNIT = re.compile(
    r"(?<![a-z.\d])(?P<of>(?:\bin|\bof|units?[:=]?|[x\u00d7]) ?(?=\d))?"
    r"(?P<count>\d+(?:\.\d+)? ?)?"
    r"(?P<unit>[kmgt]?(?:(?:bits?|bytes?|b)/s(?:ec)?|bps)|[kmgt]bits?)(?![a-z])",
    re.I,
)
_TIME_UNIT = re.compile(r"(?:\bin |[(\[:_] ?)(ms|[u\u00b5\u03bc]s|ns|s)(?![a-z/])", re.I)
_CLAUSE_END = re.compile(r"[;,\t|]| and |\. ")
_SUBJECTS = {
    "capacity": re.compile("capacit|bandwidth|speed", re.I),
    "demand": re.compile("demand|traffic|load", re.I),
    "delay": re.compile("delay|latenc", re.I),
}


def apply_title_unit(builder: SourceBuilder, titles: Sequence[str], meaning: str) -> None:
    """Make the unit that the titles give for capacities or for demands the builder's usual one."""
    for_links = meaning == "capacity"
    key = builder.options.key("unit", for_links=for_links)
    units_bps = []
    quantities = []
    for clause in _clauses_about(titles, meaning):
        for match in _RATE_UNIT.finditer(clause):
            unit_bps = float(match["count"] or 1) * _unit_bps(match["unit"])
            # `the 100 Gbit/s backbone` gives no unit, but `in units of 100 kbit/s` does.
            is_count_a_unit = match["of"] and (
                "unit" in clause.lower() or not clause[match.end() :].strip(" )].")
            )
            if unit_bps and (is_count_a_unit or not match["count"]):
                units_bps.append(unit_bps)
            else:
                quantities.append(match[0].removeprefix(match["of"] or ""))

    lab_unit_bps = (
        builder.options.capacity_unit_bps if for_links else builder.options.demand_unit_bps
    )
    if lab_unit_bps:
        if units_bps and lab_unit_bps not in units_bps:
            named = format_rate(units_bps[0])
            builder.doubts.append(f"The title gives the unit as {named}, but {key} is applied.")
    elif units_bps:
        builder.usual_unit_bps = units_bps[0]
        note = f"A bare 1 is read as {format_rate(units_bps[0])}, as the title says"
        if len(set(units_bps)) == 1:
            builder.notes.append(f"{note}.")
        else:
            builder.doubts.append(f"{note}, but it names another unit too. Set {key}.")
    elif quantities:
        builder.doubts.append(
            f"{quantities[0]} in the title is not taken for the unit of the values. Set {key}."
        )


def title_delay_unit(titles: Sequence[str]) -> str:
    """Return the unit that the titles give for delays, or an empty string."""
    for clause in _clauses_about(titles, "delay"):
        if _SUBJECTS["delay"].search(clause) and (match := _TIME_UNIT.search(clause)):
            return match[1]
    return ""


def _clauses_about(titles: Sequence[str], meaning: str) -> list[str]:
    """Return the parts of the titles, without those that speak only of something else."""
    clauses = (part for title in titles for part in _CLAUSE_END.split(title[:_MAX_TITLE_LENGTH]))
    # `Bandwidth in Gbit/s` is a usual title for demands too, unless another part is about them.
    own, neutral, other = [], [], []
    for clause in clauses:
        if _SUBJECTS[meaning].search(clause):
            own.append(clause)
        elif not any(subject.search(clause) for subject in _SUBJECTS.values()):
            neutral.append(clause)
        elif meaning == "demand" and "bandwidth" in clause.lower():
            other.append(clause)
    return own + neutral + ([] if any(map(_RATE_UNIT.search, own)) else other)


def _unit_bps(unit: str) -> float:
    """Return the size of a unit in which `B` or `byte` is eight bits."""
    prefix = unit[0] if unit[0].lower() in "kmgt" else ""
    return rate_unit_bps(unit) or 8 * (rate_unit_bps(prefix) or 1)
