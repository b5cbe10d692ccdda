"""A thin wrapper around HiGHS, the solver for mixed-integer linear programs (MILPs)."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

Terms = Iterable[tuple[int, float]]
"""A linear expression, as pairs of a variable and its coefficient."""
Row = list[tuple[int, float]]
"""The terms of one constraint, as a list that can be built up."""

_MIN_TIME_LIMIT_S = 0.01
_SOLUTION_STATUS_FEASIBLE = 2
"""HiGHS's `kSolutionStatusFeasible`."""


@dataclass(frozen=True)
class MilpSolution:
    """The best solution that the solver found, and the lower bound that it proved."""

    values: list[float] | None
    """The value of each variable. None if there is no solution, or none was found in time."""
    bound: float
    """A lower bound on the objective. It is infinite if the program is infeasible."""

    def is_set(self, variable: int) -> bool:
        """Return whether a binary variable is 1."""
        return self.values is not None and self.values[variable] > 0.5


class Milp:
    """A mixed-integer linear program whose objective is minimised.

    A variable is identified by its index. Variables and constraints may be added between solves.
    """

    def __init__(self) -> None:
        import highspy

        self._highs: Any = highspy.Highs()  # type: ignore[no-untyped-call,unused-ignore]
        self._highs.setOptionValue("output_flag", False)
        self._highs.setOptionValue("threads", 1)
        self._pending_columns: list[tuple[float, float, float, bool]] = []
        self._pending_rows: list[tuple[float, float, dict[int, float]]] = []
        self._variable_count = 0
        self._has_integers = False

    def limit_nodes(self, count: int) -> None:
        """End each solve after this many branch-and-bound nodes, on any machine."""
        self._highs.setOptionValue("mip_max_nodes", count)

    @property
    def iterations(self) -> int:
        """The simplex iterations of the last solve, which measure its work on any machine."""
        return max(0, int(self._highs.getInfo().simplex_iteration_count))

    def add_binary(self, cost: float = 0.0) -> int:
        """Add a variable that is 0 or 1, and return its index."""
        return self.add_variable(cost, upper=1, integer=True)

    def add_variable(
        self, cost: float = 0.0, *, lower: float = 0, upper: float = math.inf, integer: bool = False
    ) -> int:
        """Add a variable with the coefficient `cost` in the objective, and return its index."""
        self._pending_columns.append((cost, lower, upper, integer))
        self._has_integers |= integer
        self._variable_count += 1
        return self._variable_count - 1

    def add_constraint(
        self, terms: Terms, *, lower: float = -math.inf, upper: float = math.inf
    ) -> None:
        """Add a constraint that bounds the sum of the terms, in which a variable may repeat."""
        row: dict[int, float] = {}
        for variable, coefficient in terms:
            row[variable] = row.get(variable, 0.0) + coefficient
        self._pending_rows.append((lower, upper, row))

    def solve(
        self, time_limit_s: float, start: Mapping[int, float] | None = None, gap: float = 1e-6
    ) -> MilpSolution:
        """Solve the program until the relative optimality gap is `gap`, or time runs out.

        `start` is a known solution, or a part of one, from which the solver begins.
        """
        import numpy as np

        self._flush_pending()
        highs = self._highs
        highs.setOptionValue("time_limit", max(time_limit_s, _MIN_TIME_LIMIT_S))
        highs.setOptionValue("mip_rel_gap", gap)
        if start:
            highs.setSolution(len(start), np.array(list(start), np.int32), list(start.values()))
        highs.run()

        status = highs.getModelStatus().name
        info = highs.getInfo()
        if status in ("kInfeasible", "kUnboundedOrInfeasible"):
            return MilpSolution(None, math.inf)
        has_solution = info.primal_solution_status == _SOLUTION_STATUS_FEASIBLE
        if self._has_integers:
            bound = info.mip_dual_bound
        elif status == "kOptimal":
            bound = info.objective_function_value if has_solution else math.inf
        else:
            bound = -math.inf
        values = list(highs.getSolution().col_value) if has_solution else None
        return MilpSolution(values, bound)

    def _flush_pending(self) -> None:
        """Pass the new columns and rows to HiGHS in bulk, since it is slow to take them singly."""
        import numpy as np

        if self._pending_columns:
            costs, lower, upper, integer = map(np.array, zip(*self._pending_columns, strict=True))
            count = len(costs)
            # The columns have no coefficients yet: those come with the rows.
            no_indexes = np.zeros(0, np.int32)
            self._highs.addCols(count, costs, lower, upper, 0, no_indexes, no_indexes, np.zeros(0))
            indexes = np.arange(self._variable_count - count, self._variable_count, dtype=np.int32)
            self._highs.changeColsIntegrality(count, indexes, integer.astype(np.uint8))
        if self._pending_rows:
            row_lower, row_upper, rows = zip(*self._pending_rows, strict=True)
            # HiGHS takes the coefficients in compressed sparse row (CSR) form.
            starts = np.cumsum([0, *map(len, rows)], dtype=np.int32)
            variables = np.array([variable for row in rows for variable in row], np.int32)
            values = np.array([value for row in rows for value in row.values()], float)
            self._highs.addRows(
                len(rows), row_lower, row_upper, len(values), starts[:-1], variables, values
            )
        self._pending_columns = []
        self._pending_rows = []
