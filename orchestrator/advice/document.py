"""Holds the finished advice, and writes it as JSON values and as tables."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from orchestrator.advice.cards import sleeping_cards
from orchestrator.advice.changes import WindowChanges
from orchestrator.advice.commands import window_folder
from orchestrator.advice.evidence import HeldOutTest, HeldOutTrace, WorstCases
from orchestrator.advice.history import DayProfile, Interval, TrafficHistory, format_moment
from orchestrator.advice.options import AdviceOptions
from orchestrator.advice.rehearsal import Rehearsal
from orchestrator.advice.savings import DailyPower, arcs_of
from orchestrator.advice.time_of_day import DAY_MIN, DailyValues, format_time
from orchestrator.advice.utilisation import FailureModel
from orchestrator.model.clock import is_dated
from orchestrator.model.lab import Lab
from orchestrator.model.network import Link
from orchestrator.power import cards_asleep
from orchestrator.routing.limits import Limits, daily_changes

_FORMAT = 1
Json = dict[str, Any]


@dataclass(frozen=True)
class Advice:
    """A schedule, and all that was found out about it."""

    lab: Lab
    options: AdviceOptions
    limits: Limits
    history: TrafficHistory
    profile: DayProfile
    model: FailureModel
    day: list[WindowChanges]
    power: DailyPower
    year: dict[str, float | None]
    reasons: list[str]
    """Why the saving is small, if it is."""
    before: WorstCases
    after: WorstCases
    test: HeldOutTest
    rehearsal: Rehearsal

    @cached_property
    def low_intervals(self) -> list[Interval]:
        """The held-out intervals that have too little traffic to test anything."""
        return list(filter(self.profile.is_implausibly_low, self.history.later))


def advice_document(advice: Advice, warnings: list[str]) -> Json:
    lab, options, limits, history = advice.lab, advice.options, advice.limits, advice.history
    shut = [changes.window.shut for changes in advice.day]
    rehearsal = advice.rehearsal
    survives = ["link"] * limits.survives_link + ["node"] * limits.survives_node
    return {
        "format": _FORMAT,
        "lab": lab.name,
        "power_profile": lab.power.name,
        "margin": options.margin,
        "survive": survives,
        "shared_risks": list(limits.shared_risks),
        "unprotected": _unprotected(advice),
        "price": _daily_values(options.price),
        "currency": options.currency,
        "grid_intensity": _daily_values(options.grid_intensity),
        "time_zone": _time_zone(history.earlier),
        "history": _period(history.earlier),
        "windows": sorted(
            (entry for changes in advice.day for entry in _window_entries(advice, changes)),
            key=lambda entry: str(entry["start"]),
        ),
        "changes_a_day": daily_changes([lab.network.logical_links_within(s) for s in shut]),
        "port_changes_a_day": daily_changes(shut),
        "year": advice.year,
        "small_saving": advice.reasons,
        "held_out": _held_out(advice) if history.later else None,
        "links": [_link_entry(advice, link) for link in lab.network.logical.links],
        "rehearsal": {
            "file": "rehearsal.yml",
            "duration_s": rehearsal.lab.duration_s,
            "failure": rehearsal.failure and str(rehearsal.failure),
            "window": rehearsal.window.name,
            "max_utilisation": rehearsal.utilisation,
        },
        "assumptions": list(lab.assumptions),
        "warnings": warnings,
    }


def _unprotected(advice: Advice) -> list[str]:
    """Name the failures that cut the network with everything awake too."""
    check = advice.model.check
    names = (
        f"{kind} {name}" for kind in ("link", "node", "group") for name in check.unprotected(kind)
    )
    return list(names)


def _daily_values(values: DailyValues | None) -> dict[str, float] | None:
    return None if values is None else {format_time(minute): value for minute, value in values}


def _time_zone(intervals: list[Interval]) -> str | None:
    """Name the UTC offset of the windows' times, or both if the clocks changed in the history."""
    offsets = (str(i.start.tzname()) for i in intervals if is_dated(i.start))
    return " and ".join(dict.fromkeys(offsets)) or None


def _period(intervals: list[Interval]) -> Json:
    return {
        "start": format_moment(intervals[0].start),
        "end": format_moment(intervals[-1].end),
        "intervals": len(intervals),
        "days": sum(interval.length_s for interval in intervals) / 60 / DAY_MIN,
    }


def _window_entries(advice: Advice, changes: WindowChanges) -> Iterator[Json]:
    """Yield a window's entry, or two if it runs past midnight."""
    lab, window = advice.lab, changes.window
    arcs = arcs_of(lab, window.shut)
    rates = advice.profile.planned_rates(window.slots)
    utilisations = advice.model.state(window.shut).utilisations(rates)
    start, end = window.start_min, window.end_min
    for first, last in [(start, end)] if start < end else [(start, DAY_MIN), (0, end)]:
        has_commands = any((changes.wake, changes.sleep, changes.setup))
        yield {
            "start": format_time(first),
            "end": format_time(last),
            "name": window.name,
            "arcs_asleep": [arc.id for arc in lab.network.arcs if arc in arcs],
            "links_asleep": [link.id for link in lab.network.links if link in window.shut],
            "cards_asleep": cards_asleep(lab.power, lab.network, arcs),
            "cards": [str(card) for card in sleeping_cards(lab, window.shut)],
            "watts": float(advice.power.windows_w[first:last].mean()),
            "baseline_watts": float(advice.power.awake_w[first:last].mean()),
            "max_utilisation": float(utilisations[0].max()),
            "max_utilisation_after_failure": float(utilisations[1:].max()),
            "wake_at": format_time(changes.wake_at_min)
            if changes.wake and first == start
            else None,
            "steps": len(changes.wake + changes.sleep) if first == start else 0,
            "commands": window_folder(changes) if has_commands else None,
        }


def _held_out(advice: Advice) -> Json:
    def figures(trace: HeldOutTrace) -> Json:
        return {
            "overloads": trace.overloads,
            "overloads_after_failure": trace.failure_overloads,
            "max_utilisation": max(trace.peaks),
            "max_utilisation_after_failure": max(trace.failure_peaks),
        }

    test = advice.test
    return {
        **_period(advice.history.later),
        **figures(test.scheduled),
        "caused_by_schedule": sum(overload.is_caused for overload in test.overloads),
        "low_intervals": len(advice.low_intervals),
        "exact_peaks": test.has_exact_peaks,
        "all_awake": figures(test.awake),
    }


def _link_entry(advice: Advice, link: Link) -> Json:
    def worst(cases: WorstCases) -> Json:
        case = cases.of(link)
        return case._asdict() | {"arc": case.arc.id}

    windows = (changes.window for changes in advice.day)
    slots = sum(w.slot_count for w in windows if link in advice.model.state(w.shut).asleep)
    test, is_tested = advice.test, bool(advice.history.later)
    return {
        "id": link.id,
        "asleep_share": slots / sum(changes.window.slot_count for changes in advice.day),
        "before": worst(advice.before),
        "after": worst(advice.after),
        "held_out_before": worst(test.awake.worst_cases) if is_tested else None,
        "held_out_after": worst(test.scheduled.worst_cases) if is_tested else None,
    }


def link_rows(document: Json) -> Iterator[list[object]]:
    """Yield the rows of `links.csv`."""
    cases = ("before", "after", "held_out_before", "held_out_after")
    keys = ("utilisation", "arc", "failure", "when")
    yield ["link", "asleep_share", *(f"{case}_{key}" for case in cases for key in keys)]
    for link in document["links"]:
        cells = ((link[case] or {}).get(key) for case in cases for key in keys)
        yield [link["id"], link["asleep_share"], *cells]


def overload_rows(test: HeldOutTest) -> Iterator[list[object]]:
    """Yield the rows of `overloads.csv`."""
    yield [
        *("time", "arc", "utilisation", "worst_utilisation", "worst_failure"),
        *("failures", "all_awake_utilisation", "caused_by_schedule"),
    ]
    for interval, arc, *figures, is_caused in test.overloads:
        yield [format_moment(interval.start), arc.id, *figures, int(is_caused)]
