"""Demands, traffic matrices, and the schedule on which they change during a run."""

import bisect
from collections.abc import Hashable
from dataclasses import dataclass, field
from functools import cached_property
from typing import ClassVar

from orchestrator.model.clock import Clock


@dataclass(frozen=True)
class Demand:
    """The traffic from one node to another."""

    source: str
    target: str
    rate_bps: float

    @property
    def pair(self) -> tuple[str, str]:
        return self.source, self.target


Matrix = tuple[Demand, ...]


def scale_matrix(matrix: Matrix, factor: float) -> Matrix:
    """Return the matrix with every rate multiplied by `factor`."""
    return tuple(Demand(d.source, d.target, d.rate_bps * factor) for d in matrix)


def total_bps(matrix: Matrix) -> float:
    return sum(demand.rate_bps for demand in matrix)


def envelope(matrices: list[Matrix]) -> Matrix:
    """Return a matrix with each demand at the highest rate that it has in any of the matrices."""
    highest: dict[tuple[str, str], Demand] = {}
    for matrix in matrices:
        for demand in matrix:
            if demand.rate_bps >= highest.get(demand.pair, demand).rate_bps:
                highest[demand.pair] = demand
    return tuple(highest.values())


@dataclass(frozen=True)
class Step:
    """One step of a schedule: from `start_s` to the next step, traffic is `matrix` x `level`."""

    start_s: float
    matrix: Matrix
    level: float = 1.0

    @cached_property
    def demands(self) -> Matrix:
        return scale_matrix(self.matrix, self.level)


@dataclass(frozen=True)
class Schedule:
    """The declared traffic over time. It excludes spikes, which are not known in advance."""

    steps: tuple[Step, ...]
    clock: Clock | None = field(default=None, kw_only=True)
    """The real time of each step, if the traffic is a series whose interval is known."""
    repeats: ClassVar[bool] = False

    def index_at(self, time_s: float) -> int:
        """Return the index of the step that applies at `time_s`, or 0 before the first step."""
        return max(0, bisect.bisect_right(self.steps, time_s, key=lambda step: step.start_s) - 1)

    def at(self, time_s: float) -> Matrix:
        return self.steps[self.index_at(time_s)].demands

    def key_at(self, time_s: float) -> Hashable:
        """Return a value that changes whenever the result of `at` does, and is quick to compare."""
        return self.index_at(time_s)

    def between(self, start_s: float, end_s: float) -> list[Matrix]:
        """Return each matrix that applies at some time in the interval."""
        steps = self.steps[self.index_at(start_s) : self.index_at(end_s) + 1]
        return [step.demands for step in steps]

    def is_held(self, time_s: float) -> bool:
        """Return whether a load that the user holds takes the place of the steps."""
        return False

    def round_at(self, time_s: float) -> int:
        """Return how often the schedule has started again by `time_s`."""
        return 0

    @cached_property
    def peak(self) -> Matrix:
        """The matrix with the highest total rate."""
        # Only that step is scaled: a long profile of levels would keep a matrix for each.
        totals_bps = {id(matrix): total_bps(matrix) for matrix in self.matrices}
        return max(self.steps, key=lambda step: totals_bps[id(step.matrix)] * step.level).demands

    @property
    def matrices(self) -> list[Matrix]:
        """The steps' unscaled matrices. One that several steps share is listed once."""
        return list({id(step.matrix): step.matrix for step in self.steps}.values())

    def merge_short_steps(self, epoch_s: float) -> "Schedule":
        """Return a schedule whose steps start at least `epoch_s` apart.

        A merged step has each demand at its highest rate.
        """
        groups: list[list[Step]] = []
        for step in self.steps:
            if not groups or step.start_s >= groups[-1][0].start_s + epoch_s - 1e-9:
                groups.append([])
            groups[-1].append(step)
        merged = (
            Step(group[0].start_s, envelope([step.demands for step in group])) for group in groups
        )
        return Schedule(tuple(merged))

    def with_lookahead(self, lead_s: float) -> "Schedule":
        """Return a schedule that always has each demand at its highest over the next `lead_s`."""
        starts_s = [step.start_s for step in self.steps]
        early_starts_s = [max(0.0, start_s - lead_s) for start_s in starts_s]
        steps: list[Step] = []
        for time_s in sorted({*starts_s, *early_starts_s}):
            first = self.index_at(time_s)
            last = self.index_at(time_s + lead_s + 1e-9)
            matrix = envelope([step.demands for step in self.steps[first : last + 1]])
            if not steps or matrix != steps[-1].matrix:
                steps.append(Step(time_s, matrix))
        return Schedule(tuple(steps))
