"""Turns one meter's polls, of rates or of a counter, into mean rates on a regular grid."""

from typing import NamedTuple

import numpy as np

from orchestrator.formats.series.series_entries import Floats

# Polls that are more than this many of their usual intervals apart have a gap between them.
_MIN_GAP_INTERVALS = 1.5
_MIN_COVERED_SHARE = 0.5
COUNTER32_RANGE = 2.0**32


class Spans(NamedTuple):
    """Times in rising order that do not overlap, with the mean rate during each."""

    starts_s: Floats
    ends_s: Floats
    rates: Floats


def rate_spans(times_s: Floats, rates: Floats, usual_s: float) -> Spans:
    """Let each rate hold until the next poll, or for the usual interval before a gap."""
    lengths_s = np.diff(times_s, append=np.inf)
    is_last = lengths_s > _MIN_GAP_INTERVALS * usual_s
    return Spans(times_s, np.where(is_last, times_s + usual_s, np.roll(times_s, -1)), rates)


def counter_spans(times_s: Floats, counts: Floats, usual_s: float, *, wraps: bool) -> Spans:
    """Return a counter's growth per second, except across a reset or a gap.

    What passed before a reset is unknown, and the mean over a gap would hide its peaks.
    """
    growth, lengths_s = np.diff(counts), np.diff(times_s)
    if wraps:
        growth %= COUNTER32_RANGE
    known = (growth >= 0) & (lengths_s <= _MIN_GAP_INTERVALS * usual_s)
    return Spans(times_s[:-1][known], times_s[1:][known], (growth / lengths_s)[known])


def mean_rates(spans: Spans, edges_s: Floats) -> Floats:
    """Return the mean rate between each two edges, or NaN if the spans cover under half of it."""
    if not len(spans.rates):
        return np.full(len(edges_s) - 1, np.nan)
    lengths_s = spans.ends_s - spans.starts_s
    last = (np.searchsorted(spans.starts_s, edges_s, side="right") - 1).clip(0)
    into_s = (edges_s - spans.starts_s[last]).clip(0, lengths_s[last])

    def integral(values: Floats) -> Floats:
        before = np.concatenate([[0], np.cumsum(values * lengths_s)])
        between: Floats = np.diff(before[last] + values[last] * into_s)
        return between

    covered_s = integral(np.ones_like(lengths_s))
    is_known = covered_s >= _MIN_COVERED_SHARE * np.diff(edges_s)
    means: Floats = integral(spans.rates).clip(0) / np.where(is_known, covered_s, np.nan)
    return means
