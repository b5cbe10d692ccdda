"""Estimates the series of matrices for `traffic.loads`, and says how well it fits the loads."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import datetime
from itertools import pairwise
from pathlib import Path

import numpy as np

from orchestrator.errors import InputError
from orchestrator.formats.loads.history import LoadHistory
from orchestrator.formats.series.series_entries import Floats
from orchestrator.formats.size_limits import MAX_SERIES_RATES
from orchestrator.formats.source_builder import quote_all
from orchestrator.labfile import schema
from orchestrator.labfile.load_matching import MatchedLoads, match_loads
from orchestrator.labfile.load_sources import LOADS_KEY, read_history
from orchestrator.labfile.overrides import ValueLocations
from orchestrator.model.clock import Clock, is_dated
from orchestrator.model.demand import Demand, Matrix, Step
from orchestrator.model.network import Arc, Network
from orchestrator.progress import with_progress
from orchestrator.units import format_interval, format_rate, pluralise

_MIN_MEASURED_SHARE = 0.5
"""An interval with less than this share of the usual link loads is a gap."""
_POOR_MEAN_ERROR = 0.05
_POOR_WORST_ERROR = 0.1
_MAX_UTILISATION = 1.1
# The least squares solve a dense system with a row for each measured load.
_MAX_LOADS = 10_000


@dataclass(frozen=True)
class Fit:
    """How far the loads that the matrices give are from the measured ones."""

    mean_error: float
    """The sum of all differences, as a share of the sum of all measured loads."""
    worst_error: float
    """The largest difference on a link, as a share of its capacity."""
    worst_link: str
    worst_time: datetime

    @property
    def is_poor(self) -> bool:
        return self.mean_error > _POOR_MEAN_ERROR or self.worst_error > _POOR_WORST_ERROR

    def __str__(self) -> str:
        return (
            f"{self.mean_error:.1%} of the measured load on average, and at most "
            f"{self.worst_error:.1%} of a link's capacity ({self.worst_link}, "
            f"{format_time(self.worst_time)})"
        )


@dataclass
class LoadEstimate:
    """The matrices that were estimated from link loads, with the evidence for them."""

    origin: str
    matrices: list[Matrix]
    clock: Clock
    positions: list[int]
    """How many intervals each matrix is after the first."""
    fit: Fit
    arcs: int
    unmeasured_arcs: list[str]
    edge_routers: int
    routers_with_totals: int
    edge_interfaces: dict[str, set[str]] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    doubts: list[str] = field(default_factory=list)

    @property
    def gaps(self) -> int:
        return sum(later - earlier > 1 for earlier, later in pairwise(self.positions))

    @property
    def summary(self) -> str:
        source = "Prometheus" if "://" in self.origin else Path(self.origin).name
        return (
            f"The traffic is estimated from link loads in {source}: "
            f"{pluralise(len(self.matrices), 'matrix', 'matrices')} from "
            f"{format_time(self.clock.start)}, {format_interval(self.clock.interval_s)} apart. "
            f"The estimate's loads differ by {self.fit}."
        )

    def steps(self, duration_s: float) -> list[Step]:
        """Spread the matrices over a run. In a gap, the matrix before it stays in force."""
        step_s = duration_s / (self.positions[-1] + 1)
        return [Step(p * step_s, m) for p, m in zip(self.positions, self.matrices, strict=True)]


def format_time(time: datetime) -> str:
    return f"{time:%Y-%m-%d %H:%M}" if is_dated(time) else f"day {time:%j}, {time:%H:%M}"


def estimate_traffic(
    locations: ValueLocations, section: schema.TrafficEntry, network: Network
) -> LoadEstimate:
    """Read `traffic.loads`, and estimate a matrix for each interval that was measured."""
    assert section.loads
    history = read_history(locations, section, network.names)
    with locations.errors_at(LOADS_KEY):
        matched = match_loads(history, network, section.loads)
        estimate = _estimate(history, matched, network.logical)
    estimate.edge_interfaces = matched.edge_interfaces
    estimate.notes[:0] = [*history.notes, *matched.notes]
    estimate.doubts[:0] = [*history.doubts, *matched.doubts]
    return estimate


def _estimate(history: LoadHistory, matched: MatchedLoads, network: Network) -> LoadEstimate:
    from orchestrator.routing.tomogravity import Tomogravity

    edge = {*network.edge, *matched.entering, *matched.leaving}
    ends = [
        name
        for name in network.names
        if name not in network.segments and (name in edge or len(network.edge) < 2)
    ]
    groups = list(matched.links)
    unknown = np.full(len(history.times), np.nan)
    totals = [by.get(name, unknown) for by in (matched.entering, matched.leaving) for name in ends]
    loads = np.array([*matched.links.values(), *totals]).T
    capacities_bps = np.array([sum(arc.capacity_bps for arc in arcs) for arcs in groups])
    kept = _measured_intervals(history, loads[:, : len(groups)])
    _check_size(len(ends), len(kept), loads.shape[1])
    loads = loads[kept]
    times = [history.times[index] for index in kept]

    estimator = Tomogravity(network, ends, groups)
    matrices = []
    pairs: dict[int, tuple[str, str]] = {}
    errors = np.zeros_like(loads)
    for index in with_progress(range(len(kept)), len(kept), "Estimating matrices"):
        rates = estimator.estimate(loads[index]).round()
        errors[index] = np.abs(estimator.loads(rates) - loads[index])
        matrices.append(_to_matrix(ends, rates, pairs))
    if not any(matrices):
        raise InputError(f"{history.origin}: no link carries traffic. Give loads of another time.")

    shares = errors[:, : len(groups)] / capacities_bps
    when, where = divmod(int(np.nanargmax(shares)), len(groups))
    mean_error = float(np.nansum(errors) / np.nansum(loads))
    is_measured = np.count_nonzero(~np.isnan(loads), axis=0) > 0
    measured = {
        arc for arcs, known in zip(groups, is_measured, strict=False) if known for arc in arcs
    }
    estimate = LoadEstimate(
        origin=history.origin,
        matrices=matrices,
        clock=Clock(tuple(times), history.interval_s),
        positions=[index - kept[0] for index in kept],
        fit=Fit(mean_error, float(shares[when, where]), groups[where][0].id, times[when]),
        arcs=len(network.arcs),
        unmeasured_arcs=[arc.id for arc in network.arcs if arc not in measured],
        edge_routers=len(ends),
        routers_with_totals=int(is_measured[len(groups) :].reshape(2, -1).all(axis=0).sum()),
    )
    _report_coverage(estimate, history, int(np.isnan(loads[:, is_measured]).sum()))
    _report_implausible(estimate, groups, loads[:, : len(groups)], capacities_bps)
    return estimate


def _measured_intervals(history: LoadHistory, link_loads: Floats) -> list[int]:
    counts = (~np.isnan(link_loads)).sum(axis=1)
    if not counts.any():
        raise InputError(
            f"{history.origin}: no link was measured for an interval of "
            f"{format_interval(history.interval_s)}. Give a longer history, or shorten "
            "`traffic.interval`."
        )
    least = _MIN_MEASURED_SHARE * np.median(counts[counts > 0])
    return [int(index) for index in np.flatnonzero(counts >= least)]


def _check_size(ends: int, intervals: int, loads: int) -> None:
    if loads > _MAX_LOADS:
        problem = f"more than {_MAX_LOADS:,} link loads and edge totals."
        raise InputError(f"{problem} Use a part of the network.")
    if ends * (ends - 1) * intervals > MAX_SERIES_RATES:
        raise InputError(
            f"{intervals:,} matrices of {ends:,} routers have more than {MAX_SERIES_RATES:,} "
            "rates. Lengthen `traffic.interval`, or take a shorter history."
        )


def _to_matrix(ends: Sequence[str], rates: Floats, pairs: dict[int, tuple[str, str]]) -> Matrix:
    """Return the demands, and add the new ones to `pairs`.

    A stored lab lists demands as they first appear, and must get the same order back.
    """
    np.fill_diagonal(rates, 0)
    for index in np.flatnonzero(rates).tolist():
        if index not in pairs:
            pairs[index] = ends[index // len(ends)], ends[index % len(ends)]
    flat = rates.ravel().tolist()
    return tuple(Demand(*pair, flat[index]) for index, pair in pairs.items() if flat[index])


def _report_coverage(estimate: LoadEstimate, history: LoadHistory, missing_readings: int) -> None:
    positions, clock = estimate.positions, estimate.clock
    skipped = positions[-1] + 1 - len(positions)
    if skipped:
        first = next(index for index, position in enumerate(positions) if position > index)
        estimate.doubts.append(
            f"The history has {pluralise(estimate.gaps, 'gap')}, of "
            f"{format_interval(skipped * clock.interval_s)} in all, first after "
            f"{format_time(clock.times[first - 1])}. No matrix is estimated there."
        )
    if len(history.times) > positions[-1] + 1:
        estimate.notes.append(
            f"Only the intervals from {format_time(clock.start)} to "
            f"{format_time(clock.times[-1])} have loads."
        )
    if missing_readings:
        estimate.notes.append(
            f"Single loads are missing ({missing_readings:,}), and are estimated from the others."
        )
    if estimate.unmeasured_arcs:
        estimate.doubts.append(
            f"Nothing measures {quote_all(estimate.unmeasured_arcs)}. Those loads are estimated "
            "from the others, and may be far off."
        )
    if lacking := estimate.edge_routers - estimate.routers_with_totals:
        estimate.notes.append(
            f"{lacking} of {estimate.edge_routers} routers have no edge totals, so these are "
            "estimated from the link loads. Many matrices then fit, and a good fit proves little."
        )


def _report_implausible(
    estimate: LoadEstimate, groups: Sequence[Sequence[Arc]], loads: Floats, capacities_bps: Floats
) -> None:
    utilisations = loads / capacities_bps
    when, where = divmod(int(np.nanargmax(utilisations)), len(groups))
    if utilisations[when, where] > _MAX_UTILISATION:
        estimate.doubts.append(
            f"{groups[where][0].id} carries {format_rate(loads[when, where])} at "
            f"{format_time(estimate.clock.times[when])}, but its capacity is "
            f"{format_rate(capacities_bps[where])}. Check the capacity and `traffic.unit`."
        )
    if estimate.fit.is_poor:
        estimate.doubts.append(
            f"The matrices fit the loads poorly: they differ by {estimate.fit}. Check the costs, "
            "`routing.max_paths` and the edge interfaces, and whether a link was down or tunnels "
            "carry traffic."
        )
