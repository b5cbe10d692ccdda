"""Turns the rates of a series in one file into matrices, whatever the file's layout.

Each rate has a time and a pair. The rules for unsorted, repeated and missing rates are here.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from datetime import datetime

import numpy as np
from numpy.typing import NDArray

from orchestrator.errors import InputError
from orchestrator.formats import size_limits
from orchestrator.formats.series.timestamps import Times
from orchestrator.formats.source import Source
from orchestrator.formats.source_builder import SourceBuilder
from orchestrator.formats.unit_guess import guess_unit_bps
from orchestrator.units import format_count

Floats = NDArray[np.float64]
Indices = NDArray[np.int64]
Pair = tuple[str, str]

_MAX_RATE = 1e18
_MAX_POLL_S = 60


@dataclass(frozen=True)
class SeriesEntries:
    """A file's rates in the order of the file, each with an index into `times` and into `pairs`."""

    times: Times
    pairs: Sequence[Pair]
    rates: Floats
    """In the file's unit. NaN stands for a cell without a value."""
    time_indices: Indices
    pair_indices: Indices
    place: Callable[[int], str]
    """Returns where in the file the rate with an index stands."""

    @classmethod
    def from_grid(
        cls, grid: Floats, times: Times | None, pairs: Sequence[Pair], place: Callable[[int], str]
    ) -> "SeriesEntries":
        """Take an array with a row for each time and a column for each pair."""
        rows, columns = grid.shape
        return cls(
            times=times or [float(row) for row in range(rows)],
            pairs=pairs,
            rates=grid.ravel(),
            time_indices=np.repeat(np.arange(rows), columns),
            pair_indices=np.tile(np.arange(columns), rows),
            place=place,
        )


@dataclass(frozen=True)
class FileSeries:
    """The matrices of one file, in order of time. Each has the file's notes and doubts."""

    matrices: list[Source]
    step_numbers: list[float] | None
    """The number of each matrix, unless they have times."""


def check_series_size(origin: str, *, rates: int = 0, matrices: int = 0) -> None:
    """Raise `InputError` if a series is past a limit. Readers call it before they parse rates."""
    for count, limit, noun in (
        (rates, size_limits.MAX_SERIES_RATES, "rates"),
        (matrices, size_limits.MAX_MATRICES, "matrices"),
    ):
        if count > limit:
            raise InputError(f"{origin}: more than {limit:,} {noun}. Give a shorter series.")


def build_matrices(builder: SourceBuilder, entries: SeriesEntries) -> FileSeries:
    """Sort the entries by time, settle the repeated ones, and return a matrix for each time."""
    _check_rates(builder, entries)
    seconds = np.array([t.timestamp() if isinstance(t, datetime) else t for t in entries.times])
    distinct, firsts, steps_by_time = np.unique(seconds, return_index=True, return_inverse=True)
    if np.any(np.diff(seconds) < 0):
        builder.notes.append("The times are not in order, and were sorted.")
    given = np.flatnonzero(~np.isnan(entries.rates))
    steps = steps_by_time[entries.time_indices[given]]
    pairs = entries.pair_indices[given]
    if isinstance(entries.times[0], datetime):
        starts_round = _polling_rounds(builder, distinct, steps, pairs)
        steps = (np.cumsum(starts_round) - 1)[steps]
        firsts = firsts[starts_round]
    check_series_size(builder.origin, matrices=len(firsts))

    keys, rates = _settle_repeats(builder, entries, given, steps * len(entries.pairs) + pairs)
    steps, pairs = np.divmod(keys, len(entries.pairs))
    is_loop = np.array([source == target for source, target in entries.pairs])[pairs]
    _note_missing(builder, steps[~is_loop], pairs[~is_loop])
    is_measured = np.bincount(steps, minlength=len(firsts)) > 0
    self_demands = np.bincount(steps[is_loop], rates[is_loop], minlength=len(firsts))
    if loops := np.count_nonzero(rates[is_loop]):
        builder.note_counts["Demands from a node to itself were dropped"] = int(loops)
    is_demand = ~is_loop & (rates > 0)
    pairs, rates = pairs[is_demand], rates[is_demand]
    if not (builder.unit_bps or builder.usual_unit_bps or builder.options.demand_unit_bps):
        builder.usual_unit_bps = guess_unit_bps(
            capacities=(),
            demands=[float(rates.max(initial=0))],
            is_usual=False,
            notes=builder.notes,
            doubts=builder.doubts,
        )

    template = builder.build()
    bounds = np.searchsorted(steps[is_demand], np.arange(len(firsts) + 1))
    times = [entries.times[index] for index in firsts]
    matrices = []
    for step, time in enumerate(times):
        part = slice(bounds[step], bounds[step + 1])
        step_pairs = map(entries.pairs.__getitem__, pairs[part].tolist())
        matrices.append(
            replace(
                template,
                origin=f"{builder.origin}, matrix {step + 1}" if times[1:] else builder.origin,
                demands=dict(zip(step_pairs, rates[part].tolist(), strict=True)),
                time=time if isinstance(time, datetime) else None,
                self_demand=float(self_demands[step]),
                lists_rates=bool(is_measured[step]),
            )
        )
    return FileSeries(matrices, [time for time in times if not isinstance(time, datetime)] or None)


def _check_rates(builder: SourceBuilder, entries: SeriesEntries) -> None:
    wrong = np.flatnonzero((entries.rates < 0) | (entries.rates >= _MAX_RATE))
    if wrong.size:
        rate = entries.rates[wrong[0]]
        problem = f"the demand must be a number from 0 up, such as 12.5, not {rate:g}."
        raise builder.error(entries.place(int(wrong[0])), problem)


def _polling_rounds(
    builder: SourceBuilder, seconds: Floats, steps: Indices, pairs: Indices
) -> NDArray[np.bool_]:
    """Return which of the distinct times start a matrix.

    A poller gives each pair its own time stamp, a few seconds after that of the pair before.
    """
    starts = np.ones(len(seconds), dtype=np.bool_)
    if not np.any(np.diff(seconds) < _MAX_POLL_S):
        return starts
    order = np.lexsort((steps, pairs))
    is_same_pair = np.diff(pairs[order]) == 0
    periods_s = np.diff(seconds[steps[order]])[is_same_pair]
    if not np.any(periods_s):
        return starts
    interval_s = builder.options.interval_s
    window_s = min(_MAX_POLL_S, (interval_s or float(np.median(periods_s[periods_s > 0]))) / 4)
    if np.any((periods_s > 0) & (periods_s < window_s)):
        return starts
    round_start_s = -np.inf
    for index, time_s in enumerate(seconds.tolist()):
        if time_s - round_start_s < window_s:
            starts[index] = False
        else:
            round_start_s = time_s
    if not starts.all():
        note = f"Rates of different pairs within {window_s:g} s are taken as one matrix."
        if interval_s:
            builder.notes.append(note)
        else:
            builder.doubts.append(f"{note} Set `traffic.interval` to confirm or change that.")
    return starts


def _settle_repeats(
    builder: SourceBuilder, entries: SeriesEntries, given: Indices, keys: Indices
) -> tuple[Indices, Floats]:
    """Return the distinct keys in order, and one rate for each. `given` are their entries."""
    order = np.argsort(keys, kind="stable")
    keys, given = keys[order], given[order]
    rates = entries.rates[given]
    is_first = np.diff(keys, prepend=-1) != 0
    if is_first.all():
        return keys, rates
    starts = np.flatnonzero(is_first)
    count = format_count(len(keys) - len(starts))
    if rule := builder.options.repeats:
        builder.notes.append(f"Repeated rates of a pair at one time ({count}) give their {rule}.")
        if rule == "max":
            return keys[starts], np.maximum.reduceat(rates, starts)
        sums = np.add.reduceat(rates, starts)
        return keys[starts], sums / np.diff(starts, append=len(keys)) if rule == "mean" else sums
    differing = np.flatnonzero(~is_first & (np.diff(rates, prepend=0) != 0))
    if differing.size:
        earlier, later = (int(given[index]) for index in (differing[0] - 1, differing[0]))
        source, target = entries.pairs[entries.pair_indices[later]]
        raise builder.error(
            entries.place(later),
            f"{source} to {target} has another rate for the same time on {entries.place(earlier)}. "
            "Set `traffic.repeats` to sum, mean or max, or `traffic.timezone` if the clocks "
            "went back.",
        )
    builder.doubts.append(
        f"Rates that repeat a pair's time and value ({count}) count once. "
        "Set `traffic.repeats` to sum to add them, or to max to confirm that."
    )
    return keys[starts], rates[starts]


def _note_missing(builder: SourceBuilder, steps: Indices, pairs: Indices) -> None:
    step_count, pair_count = (int(np.count_nonzero(np.bincount(i))) for i in (steps, pairs))
    if missing := step_count * pair_count - len(steps):
        builder.note_counts["Pairs without a value at some time count as 0 then"] = missing
