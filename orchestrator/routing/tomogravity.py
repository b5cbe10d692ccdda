"""Estimates a traffic matrix from link loads, by tomogravity (Zhang et al., SIGMETRICS 2003).

A gravity model gives a first matrix. Weighted least squares finds the nearest one that gives the
measured loads, and proportional fitting removes its negative rates. The loops are compiled by
Numba, which is slow to import: import this module only where it is needed.
"""

from array import array
from collections.abc import Sequence
from itertools import product
from typing import NamedTuple

import numba
import numpy as np
from numpy.typing import NDArray

from orchestrator.model.network import Arc, Network
from orchestrator.routing.forwarding import Forwarding

_Floats = NDArray[np.float64]
_Ints = NDArray[np.int64]

_GRAVITY_ROUNDS = 40
_MAX_FITTING_ROUNDS = 200
_COMPROMISE_ROUNDS = 50
# On a busy machine, LAPACK's threads wait far longer for each other than a small system takes.
_MAX_OWN_SOLVE = 1000
# These are shares of the highest load.
_RIDGE = 1e-8
_TOLERANCE = 1e-5
_NEGLIGIBLE = 1e-9
# Fitting only multiplies, so a negative rate restarts from this share of its prior and not from 0.
_RESTART_SHARE = 1e-3


class _Sparse(NamedTuple):
    """Row `i` has the `shares` and `columns` from `first[i]` up to `first[i + 1]`."""

    first: _Ints
    columns: _Ints
    shares: _Floats

    @classmethod
    def of(cls, rows: _Ints, columns: _Ints, shares: _Floats, count: int) -> "_Sparse":
        order = np.argsort(rows, kind="stable")
        first = np.searchsorted(rows[order], np.arange(count + 1))
        return cls(first.astype(np.int64), columns[order], shares[order])


class Tomogravity:
    """The estimator for one network, with every link up.

    A vector of loads has the total of each of `groups`, then what enters the network at each of
    `ends`, and then what leaves it at each. NaN stands for a load that was not measured.
    """

    def __init__(
        self, network: Network, ends: Sequence[str], groups: Sequence[Sequence[Arc]]
    ) -> None:
        self._size = len(ends)
        forwarding = Forwarding(network)
        rows_by_arc: dict[int, list[int]] = {}
        for row, arcs in enumerate(groups):
            for arc in arcs:
                rows_by_arc.setdefault(arc.index, []).append(row)
        rows, pairs, shares = array("q"), array("q"), array("d")
        self._is_joined = np.zeros((self._size, self._size))
        for pair, ((i, source), (j, target)) in enumerate(product(enumerate(ends), repeat=2)):
            if network.components[source] != network.components[target]:
                continue
            self._is_joined[i, j] = 1
            # Traffic that leaves where it entered is in both totals, and on no link.
            crossed = {len(groups) + i: 1.0, len(groups) + self._size + j: 1.0}
            for arc, share in forwarding.shares(source, target) if i != j else ():
                for row in rows_by_arc.get(arc.index, ()):
                    crossed[row] = crossed.get(row, 0.0) + share
            rows.extend(crossed)
            pairs.extend([pair] * len(crossed))
            shares.extend(crossed.values())
        count = len(groups) + 2 * self._size
        self._by_load = _Sparse.of(np.array(rows), np.array(pairs), np.array(shares), count)
        self._by_pair = _Sparse.of(np.array(pairs), np.array(rows), np.array(shares), self._size**2)

    def loads(self, matrix: _Floats) -> _Floats:
        """Return the vector of loads that a matrix gives."""
        loads: _Floats = _multiply(self._by_load, matrix.ravel())
        return loads

    def estimate(self, loads: _Floats) -> _Floats:
        """Return the rates by source and then by target, in the order of `ends`."""
        is_known = ~np.isnan(loads)
        highest = loads[is_known].max(initial=0)
        if not highest:
            return np.zeros_like(self._is_joined)
        loads = np.where(is_known, loads / highest, 0)
        prior = self._gravity(loads, is_known).ravel()
        rates = self._least_squares(prior, loads, is_known)
        if rates.min() < -_NEGLIGIBLE:
            rates = self._without_negatives(rates, prior, loads, is_known)
        rates[rates < _NEGLIGIBLE] = 0
        matrix: _Floats = rates.reshape(self._is_joined.shape) * highest
        return matrix

    def _gravity(self, loads: _Floats, is_known: NDArray[np.bool_]) -> _Floats:
        """Return a matrix whose rates are products of a source's and a target's total."""
        size = self._size
        entering, leaving = loads[-2 * size :].reshape(2, size)
        if is_known[-2 * size :].all() and entering.any() and leaving.any():
            products: _Floats = np.outer(entering, leaving) * self._is_joined
            return products * _ratio(entering, products.sum(axis=1))[:, np.newaxis]
        # The links' loads include transit, so their sums are no totals. Find the totals whose
        # gravity matrix best explains what was measured, by expectation maximisation.
        seen = _multiply(self._by_pair, is_known.astype(np.float64)).reshape(size, size)
        matrix: _Floats = self._is_joined * loads.sum() / max(seen.sum(), 1)
        for axis in (0, 1) * _GRAVITY_ROUNDS:
            wanted = _multiply(self._by_pair, _ratio(loads, self.loads(matrix)) * is_known)
            matrix *= _ratio(
                (matrix * wanted.reshape(size, size)).sum(axis, keepdims=True),
                (matrix * seen).sum(axis, keepdims=True),
            )
        return matrix

    def _least_squares(
        self, prior: _Floats, loads: _Floats, is_known: NDArray[np.bool_]
    ) -> _Floats:
        """Return the rates that fit the loads best with the least sum of change² / prior."""
        gram = _gram(self._by_pair, prior, len(loads))[np.ix_(is_known, is_known)]
        # Loads depend on one another, and measured ones disagree. The ridge settles both.
        gram[np.diag_indices_from(gram)] += _RIDGE
        multipliers = np.zeros(len(loads))
        solve = _solve if len(gram) <= _MAX_OWN_SOLVE else np.linalg.solve
        multipliers[is_known] = solve(gram, (loads - self.loads(prior))[is_known])
        rates: _Floats = prior * (1 + _multiply(self._by_pair, multipliers))
        return rates

    def _without_negatives(
        self, rates: _Floats, prior: _Floats, loads: _Floats, is_known: NDArray[np.bool_]
    ) -> _Floats:
        # Unlike the measured loads, those of the least squares agree with one another.
        targets = np.where(is_known, self.loads(rates).clip(_NEGLIGIBLE), np.nan)
        start = np.maximum(rates, _RESTART_SHARE * prior)
        fitted: _Floats = start.copy()
        if _fit_proportionally(self._by_load, fitted, targets):
            return fitted
        # If no matrix gives these loads, fitting them in turn favours the last. Fit all at once.
        seen = _multiply(self._by_pair, is_known.astype(np.float64))
        shared: _Floats = np.maximum(fitted, _RESTART_SHARE * start)
        for _ in range(_COMPROMISE_ROUNDS):
            factors = _ratio(loads, self.loads(shared)) * is_known
            shared *= _ratio(_multiply(self._by_pair, factors), seen)
        return min(fitted, shared, key=lambda x: np.square(self.loads(x) - loads)[is_known].sum())


def _ratio(above: _Floats, below: _Floats) -> _Floats:
    """Divide, with 1 where there is nothing to divide by."""
    ratio: _Floats = np.divide(above, below, out=np.ones_like(above), where=below > _NEGLIGIBLE**2)
    return ratio


@numba.njit(cache=True, nogil=True)  # type: ignore[untyped-decorator,unused-ignore]
def _multiply(matrix: _Sparse, vector: _Floats) -> _Floats:
    first, columns, shares = matrix
    result = np.zeros(len(first) - 1)
    for row in range(len(result)):
        total = 0.0
        for entry in range(first[row], first[row + 1]):
            total += shares[entry] * vector[columns[entry]]
        result[row] = total
    return result


@numba.njit(cache=True, nogil=True)  # type: ignore[untyped-decorator,unused-ignore]
def _gram(by_pair: _Sparse, weights: _Floats, size: int) -> _Floats:
    """Return A W Aᵀ, for the routing matrix A and the pairs' weights W."""
    first, rows, shares = by_pair
    gram = np.zeros((size, size))
    for pair in range(len(weights)):
        for one in range(first[pair], first[pair + 1]):
            for other in range(first[pair], first[pair + 1]):
                gram[rows[one], rows[other]] += weights[pair] * shares[one] * shares[other]
    return gram


@numba.njit(cache=True, nogil=True)  # type: ignore[untyped-decorator,unused-ignore]
def _solve(gram: _Floats, right: _Floats) -> _Floats:
    """Solve a positive definite system by Cholesky's method. This overwrites both arguments."""
    size = len(right)
    for i in range(size):
        for j in range(i + 1):
            rest = gram[i, j]
            for k in range(j):
                rest -= gram[i, k] * gram[j, k]
            gram[i, j] = rest / gram[j, j] if j < i else np.sqrt(max(rest, _RIDGE))
        for k in range(i):
            right[i] -= gram[i, k] * right[k]
        right[i] /= gram[i, i]
    for i in range(size - 1, -1, -1):
        right[i] /= gram[i, i]
        for k in range(i):
            right[k] -= gram[i, k] * right[i]
    return right


@numba.njit(cache=True, nogil=True)  # type: ignore[untyped-decorator,unused-ignore]
def _fit_proportionally(by_load: _Sparse, rates: _Floats, targets: _Floats) -> bool:
    """Scale the rates that cross each load in turn, and return whether all came to fit."""
    first, pairs, shares = by_load
    for _ in range(_MAX_FITTING_ROUNDS):
        worst = 0.0
        for row in range(len(targets)):
            load = 0.0
            for entry in range(first[row], first[row + 1]):
                load += shares[entry] * rates[pairs[entry]]
            if np.isnan(targets[row]) or load < _NEGLIGIBLE**2:
                continue
            worst = max(worst, abs(load - targets[row]))
            factor = targets[row] / load
            for entry in range(first[row], first[row + 1]):
                # A pair moves by its share, so that ECMP's thin branches do not drag it about.
                rates[pairs[entry]] *= 1 + shares[entry] * (factor - 1)
        if worst < _TOLERANCE:
            return True
    return False
