"""The checks under `expect:`, each of which compares a figure of the result with a limit."""

import operator
import re
from collections.abc import Callable
from dataclasses import dataclass

from orchestrator import units


@dataclass(frozen=True)
class CheckedFigure:
    """A figure that can be checked, with the functions that parse and format its values."""

    path: str
    """The dotted path in `result.json`. If it leads through a list, the highest value counts."""
    parse: Callable[[object], float]
    format: Callable[[float], str]


def _share(path: str) -> CheckedFigure:
    return CheckedFigure(path, units.parse_share, units.format_share)


def _count(path: str) -> CheckedFigure:
    return CheckedFigure(path, units.parse_number, units.format_count)


def _time(path: str) -> CheckedFigure:
    return CheckedFigure(path, units.parse_duration, units.format_duration)


FIGURES = {
    "loss": _share("packets.loss"),
    "transit_loss": _share("packets.transit_loss"),
    "packets_sent": _count("packets.sent"),
    "packets_lost": _count("packets.lost"),
    "packets_reordered": _count("packets.reordered"),
    "power_saved": _share("power.saved"),
    "watts": _count("power.watts"),
    "links_asleep_max": _count("links_asleep_max"),
    "cards_asleep_max": _count("cards_asleep_max"),
    "links_woken": _count("links_woken"),
    "max_utilisation": _share("load.max_utilisation"),
    "load_error": _share("load.error_max"),
    "delay_p50": _time("delay.p50_s"),
    "delay_p99": _time("delay.p99_s"),
    "low_latency_delay_p50": _time("classes.low_latency.delay_p50_s"),
    "time_to_detect": _time("events.detected_s"),
    "time_to_recover": _time("events.recovered_s"),
    "bundle_energy": _share("bundles.energy"),
    "arcs_asleep_max": _count("arcs_asleep_max"),
    "control_round_trip": _time("control.round_trip_p50_s"),
    "setup_time": _time("flows.setup_p50_s"),
    "flows_refused": _count("flows.refused"),
    "flow_throughput": _share("flows.throughput_min"),
    "watts_per_flow": _count("flows.watts_per_flow"),
    "steps_left": _count("runbook.steps_left"),
    "lost_outside_events": _count("runbook.lost_outside_events"),
}

_COMPARISONS = {
    "<=": operator.le,
    ">=": operator.ge,
    "==": operator.eq,
    "<": operator.lt,
    ">": operator.gt,
}
_UNICODE_COMPARISONS = {"≤": "<=", "≥": ">="}


@dataclass(frozen=True)
class Expectation:
    """A limit on the figure `FIGURES[name]`, with its `text` as the user wrote it."""

    name: str
    comparison: str
    limit: float
    text: str

    @classmethod
    def parse(cls, name: str, text: str) -> "Expectation":
        """Parse a limit such as `<= 1%`. Raise `ValueError` if it is malformed."""
        match = re.fullmatch(r"\s*(<=|>=|==|<|>|≤|≥)(.*)", text)
        if not match:
            limit = re.sub(r"^[^\d.]*", "", text) or "1"
            example = f"{_guess_comparison(text)} {limit}"
            raise ValueError(f'{text!r} must start with <=, >=, ==, < or >, as in "{example}"')
        comparison = _UNICODE_COMPARISONS.get(match[1], match[1])
        return cls(
            name=name,
            comparison=comparison,
            limit=FIGURES[name].parse(match[2].strip()),
            text=text.strip(),
        )

    @property
    def is_share(self) -> bool:
        return FIGURES[self.name].parse is units.parse_share

    def met_by(self, value: float) -> bool:
        return bool(_COMPARISONS[self.comparison](value, self.limit))

    def always_met(self, lowest: float, highest: float) -> bool:
        """Return whether every value from `lowest` to `highest` meets the limit."""
        return self.met_by(lowest) and self.met_by(highest)


def _guess_comparison(text: str) -> str:
    """Return the comparison that a malformed limit, such as `=> 5`, probably means."""
    if "<" in text:
        return "<="
    if ">" in text:
        return ">="
    has_equals_sign = text.strip(" =") != text.strip()
    return "==" if has_equals_sign else "<="
