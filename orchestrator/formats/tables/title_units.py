"""Finds the unit of a table's values in its titles, its comments or a matrix's corner cell."""

import re
from collections.abc import Sequence

from orchestrator.formats.column_names import TIME_UNIT
from orchestrator.formats.source_builder import SourceBuilder
from orchestrator.units import format_rate, rate_unit_bps

_MAX_TITLE_LENGTH = 500
_SECONDS = {"s": 1, "m": 60, "h": 3600, "d": 86_400, "w": 604_800}
_RATE_UNIT = re.compile(
    r"(?<![a-z.\d])(?P<of>(?:\bin|\bof|units?[:=]?|[x\u00d7]) ?(?=\d))?"
    r"(?P<count>\d+(?:\.\d+)? ?)?"
    r"(?P<unit>(?P<prefix>kilo|mega|giga|tera|[kmgt])?(?P<base>bits?|bytes?|octets?|b)"
    r"(?P<per>ps| ?(?:/|per ) ?(?P<times>\d+(?:\.\d+)?)?[ -]?(?:month|year|interval|"
    r"(?P<time>s|sec(?:ond)?s?|min(?:ute)?s?|h|hr|hours?|d|days?|weeks?)))?)(?![a-z])",
    re.I,
)
_OTHER_UNIT = re.compile(
    r"\b(?:(?:packets|pkts?|flows)(?:/s| per \w+)|(?<=in )packets(?!/| per)|"
    r"[km]?pps|erlangs?|percent|[kmgt]iB)\b",
    re.I,
)
_FACTORS = {"hundred": 1e2, "thousand": 1e3, "million": 1e6, "billion": 1e9}
_FACTOR_BEFORE = re.compile(rf"(?:({'|'.join(_FACTORS)})s?|(10+)'?s)(?: of)? $", re.I)
_FACTOR_AFTER = re.compile(
    rf"[ ()\[\]]*(?:[x*\u00d7] ?(?:(?:10\^|1e)(\d\d?)|(10+))\b|(?:in )?({'|'.join(_FACTORS)})s)",
    re.I,
)
_TIME_UNIT = re.compile(rf"(?:\bin |[(\[:_] ?|^\W*(?=\w+\W*$))({TIME_UNIT})(?![a-z/])", re.I)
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
    is_doubtful = False
    for clause in _clauses_about(titles, meaning):
        for match in _RATE_UNIT.finditer(clause):
            if match["unit"].lower() == "b":
                continue
            factor, is_sure = _factor(clause[: match.start()], clause[match.end() :])
            unit_bps = float(match["count"] or 1) * _unit_bps(match) * factor
            # `the 100 Gbit/s backbone` gives no unit, but `in units of 100 kbit/s` does.
            is_count_a_unit = match["of"] and (
                "unit" in clause.lower() or not clause[match.end() :].strip(" )].")
            )
            if unit_bps and (is_count_a_unit or not match["count"]):
                units_bps.append(unit_bps)
                is_doubtful |= not is_sure
            else:
                quantities.append(match[0].removeprefix(match["of"] or ""))
        quantities += _OTHER_UNIT.findall(clause)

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
        if is_doubtful:
            builder.doubts.append(f"{note}, but its factor may be applied already. Set {key}.")
        elif len(set(units_bps)) == 1:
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
        match = _TIME_UNIT.search(clause)
        # Where delays are not mentioned, `in seconds` and `(US)` are about something else.
        if match and (_SUBJECTS["delay"].search(clause) or match[1][0] in "mun\u00b5\u03bc"):
            return match[1]
    return ""


def _clauses_about(titles: Sequence[str], meaning: str) -> list[str]:
    """Return the parts of the titles, without those that speak only of something else."""
    texts = (re.sub(r"(?<=1),(?=000)", "", title[:_MAX_TITLE_LENGTH]) for title in titles)
    clauses = (part for text in texts for part in _CLAUSE_END.split(text))
    # `Bandwidth in Gbit/s` is a usual title for demands too, unless another part is about them.
    own, neutral, other = [], [], []
    for clause in clauses:
        if _SUBJECTS[meaning].search(clause):
            own.append(clause)
        elif not any(subject.search(clause) for subject in _SUBJECTS.values()):
            neutral.append(clause)
        elif meaning == "demand" and "bandwidth" in clause.lower():
            other.append(clause)
    return (
        own
        + neutral
        + ([] if any(_unit_bps(m) for c in own for m in _RATE_UNIT.finditer(c)) else other)
    )


def _unit_bps(match: re.Match[str]) -> float:
    """Return the size of a unit in which `B` is eight bits, or 0 for one that is not a rate."""
    prefix, base = match["prefix"] or "", match["base"]
    size = rate_unit_bps(prefix[:1]) or 1
    if not match["per"]:
        # `Gbit` is short for Gbit/s.
        return size if prefix and base.lower().startswith("bit") else 0
    is_bits = rate_unit_bps(match["unit"]) or base == "b" or base.lower().startswith("bit")
    time = "s" if match["per"].lower() == "ps" else match["time"] or ""
    seconds = float(match["times"] or 1) * _SECONDS.get(time[:1].lower(), 0)
    return size * (1 if is_bits else 8) / seconds if seconds else 0


def _factor(before: str, after: str) -> tuple[float, bool]:
    """Return the factor beside a unit, and whether it can only mean a larger unit."""
    if match := _FACTOR_BEFORE.search(before):
        return float(match[2] or _FACTORS[match[1].lower()]), True
    if match := _FACTOR_AFTER.match(after):
        power, number, word = match.groups()
        return (_FACTORS[word.lower()], True) if word else (float(number or f"1e{power}"), False)
    return 1, True
