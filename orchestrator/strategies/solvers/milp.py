"""A mixed-integer program to minimise, solved by HiGHS. Cuts may be added between solves."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

Terms = Iterable[tuple[int, float]]
"""Variables, each with its coefficient."""


@dataclass(frozen=True)
class MilpSolution:
    values: list[float] | None
    """By variable. None if there is no solution, or none was found in time."""
    bound: float
    """No solution is below this. It is infinite if there is none at all."""

    def is_set(self, variable: int) -> bool:
        return self.values is not None and self.values[variable] > 0.5


class Milp:
    def __init__(self) -> None:
        import highspy

        self._highs: Any = highspy.Highs()  # type: ignore[no-untyped-call,unused-ignore]
        self._highs.setOptionValue("output_flag", False)
        self._highs.setOptionValue("threads", 1)
        self._columns: list[tuple[float, float, float, bool]] = []
        self._rows: list[tuple[float, float, dict[int, float]]] = []
        self._count = 0
        self._has_integers = False

    def binary(self, cost: float = 0.0) -> int:
        return self.variable(cost, upper=1, integer=True)

    def variable(
        self, cost: float = 0.0, *, lower: float = 0, upper: float = math.inf, integer: bool = False
    ) -> int:
        self._columns.append((cost, lower, upper, integer))
        self._has_integers |= integer
        self._count += 1
        return self._count - 1

    def require(self, terms: Terms, *, least: float = -math.inf, most: float = math.inf) -> None:
        row: dict[int, float] = {}
        for variable, coefficient in terms:
            row[variable] = row.get(variable, 0.0) + coefficient
        self._rows.append((least, most, row))

    def solve(
        self, time_limit_s: float, start: Mapping[int, float] | None = None, gap: float = 1e-6
    ) -> MilpSolution:
        """`start` is a known solution, or a part of one. `gap` is relative."""
        import numpy as np

        self._hand_over()
        highs = self._highs
        highs.setOptionValue("time_limit", max(time_limit_s, 0.01))
        highs.setOptionValue("mip_rel_gap", gap)
        if start:
            highs.setSolution(len(start), np.array(list(start), np.int32), list(start.values()))
        highs.run()

        status, info = highs.getModelStatus().name, highs.getInfo()
        if status in ("kInfeasible", "kUnboundedOrInfeasible"):
            return MilpSolution(None, math.inf)
        is_optimal, found = status == "kOptimal", info.primal_solution_status == 2
        objective = info.objective_function_value if found else math.inf
        bound = (
            info.mip_dual_bound if self._has_integers else objective if is_optimal else -math.inf
        )
        values = list(highs.getSolution().col_value) if found else None
        return MilpSolution(values, bound)

    def _hand_over(self) -> None:
        """In one call each, since HiGHS is slow to take rows and columns singly."""
        import numpy as np

        if self._columns:
            costs, lower, upper, integer = map(np.array, zip(*self._columns, strict=True))
            count, none = len(costs), np.zeros(0, np.int32)
            self._highs.addCols(count, costs, lower, upper, 0, none, none, np.zeros(0))
            indexes = np.arange(self._count - count, self._count, dtype=np.int32)
            self._highs.changeColsIntegrality(count, indexes, integer.astype(np.uint8))
        if self._rows:
            least, most, rows = zip(*self._rows, strict=True)
            starts = np.cumsum([0, *map(len, rows)], dtype=np.int32)
            variables = np.array([variable for row in rows for variable in row], np.int32)
            values = np.array([value for row in rows for value in row.values()], float)
            self._highs.addRows(len(rows), least, most, len(values), starts[:-1], variables, values)
        self._columns, self._rows = [], []
