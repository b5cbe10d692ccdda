"""The axes of charts: their ranges, their ticks, and the ticks' labels."""

import math
from collections.abc import Callable
from dataclasses import dataclass

from orchestrator.report.clock import DAY_S, Stretch, WallClock, format_elapsed

Formatter = Callable[[float], str]

_MAX_TIME_STEPS = 6
_TIME_STEPS_S = (15, 30, 60, 120, 300, 600, 900, 1800, 3600, 7200, 10_800, 21_600, 43_200, DAY_S)


@dataclass(frozen=True)
class ChartAxis:
    """The range of an axis, its ticks, and how they are labelled."""

    low: float
    high: float
    ticks: tuple[float, ...]
    format_tick: Formatter
    title: str = ""
    is_logarithmic: bool = False
    has_clock: bool = False

    def fraction(self, value: float) -> float:
        """Return how far along the axis the value lies, clamped to the range 0 to 1."""
        value = min(self.high, max(self.low, value))
        if self.is_logarithmic:
            return math.log(value / self.low) / math.log(self.high / self.low)
        return (value - self.low) / (self.high - self.low)


def linear_axis(
    low: float, high: float, format_tick: Formatter, title: str = "", max_steps: int = 5
) -> ChartAxis:
    """Return a linear axis whose range is widened to round values."""
    step = _round_step(((high - low) if high > low else 1) / max_steps)
    first = math.floor(low / step + 1e-9)
    last = math.ceil((high if high > low else low + 1) / step - 1e-9)
    ticks = tuple(number * step for number in range(first, max(last, first + 1) + 1))
    return ChartAxis(ticks[0], ticks[-1], ticks, format_tick, title)


def log_axis(low: float, high: float, format_tick: Formatter, title: str = "") -> ChartAxis:
    """Return a logarithmic axis whose range is widened to powers of ten."""
    first, last = math.floor(math.log10(low)), math.ceil(math.log10(high))
    ticks = tuple(10.0**power for power in range(first, max(last, first + 1) + 1))
    stride = 1 + len(ticks) // 8
    return ChartAxis(ticks[0], ticks[-1], ticks[::stride], format_tick, title, is_logarithmic=True)


def time_axis(start_s: float, end_s: float, clock: WallClock | None = None) -> ChartAxis:
    """Return an axis of the run's time. With a clock, its ticks are round times of day.

    `charts.js` chooses ticks in the same way, for the width and the zoom that a chart then has.
    """
    end_s = end_s if end_s > start_s else start_s + 1
    stretches = [*clock.between(start_s, end_s)] if clock else [Stretch(start_s, end_s, start_s, 1)]
    real_length_s = sum((s.end_s - s.start_s) * s.speed_up for s in stretches)
    step_s = _time_step_s(max(real_length_s / _MAX_TIME_STEPS, 1 if clock else 0.01))
    # After a gap in a series, the next round time may lie too close to the one before.
    min_gap_s = 0.9 * step_s * (end_s - start_s) / real_length_s
    labels: dict[float, str] = {}
    previous_s = -math.inf
    for stretch in stretches:
        # A tick where two stretches meet belongs to the later one.
        last = stretch.real_s(stretch.end_s) / step_s + (
            1e-6 if stretch is stretches[-1] else -1e-6
        )
        for number in range(math.ceil(stretch.real_start_s / step_s - 1e-6), math.floor(last) + 1):
            real_s = number * step_s
            time_s = stretch.start_s + (real_s - stretch.real_start_s) / stretch.speed_up
            if time_s - previous_s < min_gap_s:
                continue
            previous_s = time_s
            labels[time_s] = (
                clock.format_tick(real_s, shows_seconds=step_s < 60)
                if clock
                else format_elapsed(time_s, longest_s=end_s)
            )
    return ChartAxis(start_s, end_s, tuple(labels), labels.__getitem__, has_clock=bool(clock))


def format_percent_tick(share: float) -> str:
    # Adding 0 turns -0.0 into 0.0.
    return f"{round(100 * share, 6) + 0:g}%"


def format_watts_tick(watts: float) -> str:
    """Format watts with more digits than `format_watts`, since ticks may lie close together."""
    return f"{watts:,.8g} W"


def _round_step(minimum: float) -> float:
    """Return the smallest of 1, 2 or 5 times a power of ten that is at least `minimum`."""
    power = 10.0 ** math.floor(math.log10(minimum))
    return next(power * step for step in (1, 2, 5, 10) if power * step >= minimum * (1 - 1e-9))


def _time_step_s(minimum_s: float) -> float:
    if minimum_s <= 10:
        return _round_step(minimum_s)
    steps_s = (step_s for step_s in _TIME_STEPS_S if step_s >= minimum_s * (1 - 1e-9))
    return next(steps_s, None) or DAY_S * _round_step(minimum_s / DAY_S)
