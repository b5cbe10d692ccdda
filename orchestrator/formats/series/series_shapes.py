"""Finds the matrices in an array of rates that has no node names, from its shape.

A matrix lies row by row, with or without its diagonal. Time is the array's first or last axis.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

import numpy as np

from orchestrator.errors import InputError
from orchestrator.formats.series.series_entries import Floats, SeriesEntries, check_series_size
from orchestrator.formats.series.timestamps import Times
from orchestrator.formats.source_builder import SourceBuilder

# Yin Zhang's Abilene files give each pair its measured rate, and then four estimates of it.
_ABILENE_NODES = 12
_ABILENE_VALUES_PER_PAIR = 5
_ABILENE_COLUMNS = _ABILENE_VALUES_PER_PAIR * _ABILENE_NODES**2


@dataclass(frozen=True)
class _Reading:
    """One way to see an array as matrices."""

    description: str
    time_axis: Literal["first", "last"]
    node_count: int
    to_grid: Callable[[Floats], Floats]
    """Rearranges the array to have a row for each time and a column for each pair."""
    has_diagonal: bool = True
    is_stacked: bool = False
    """Whether a matrix takes several rows."""

    @property
    def has_matrix_rows(self) -> bool:
        return self.time_axis == "first" and not self.is_stacked

    def has_empty_diagonal(self, array: Floats) -> bool:
        diagonal = self.to_grid(array)[:, :: self.node_count + 1]
        return self.has_diagonal and not np.any(diagonal > 0)


def count_nodes(pair_count: int) -> int | None:
    """Return the size of a matrix that has this many rates, with or without its diagonal."""
    if pair_count == _ABILENE_COLUMNS:
        return _ABILENE_NODES
    root = math.isqrt(pair_count)
    return next((n for n in (root, root + 1) if n > 1 and pair_count in (n * n, n * n - n)), None)


def array_entries(
    builder: SourceBuilder,
    array: Floats,
    place: Callable[[int], str],
    *,
    times: Times | None = None,
    rows_are_times: bool = False,
) -> SeriesEntries:
    """Return an array's entries. `place` names the place of an index into the flat array."""
    readings = _readings(array.shape)
    if rows_are_times:
        readings = [reading for reading in readings if reading.has_matrix_rows]
    reading = _choose(builder, array, readings)
    grid = reading.to_grid(array)
    check_series_size(builder.origin, matrices=len(grid))
    builder.notes.append(
        f"Read as {reading.description}, for {reading.node_count} nodes. The pairs come by source, "
        f"then by target{'' if reading.has_diagonal else ', without the diagonal'}."
    )
    names = [builder.node_at_index(place(0), index) for index in range(reading.node_count)]
    pairs = [(a, b) for a in names for b in names if reading.has_diagonal or a != b]

    def place_in_grid(index: int) -> str:
        indices = np.arange(array.size, dtype=np.float64).reshape(array.shape)
        return place(int(reading.to_grid(indices).flat[index]))

    return SeriesEntries.from_grid(grid, times, pairs, place_in_grid)


def _readings(shape: tuple[int, ...]) -> list[_Reading]:
    """Return every reading that fits a shape of two or three axes, the commonest first."""
    readings = []
    if len(shape) == 3:
        first, size, last = shape
        if size == last:
            readings.append(_Reading("time, source, target", "first", size, _rows_of(size**2)))
        if size == first:
            readings.append(
                _Reading("source, target, time", "last", size, lambda a: a.reshape(-1, last).T)
            )
        return readings
    rows, columns = shape
    if columns == _ABILENE_COLUMNS:
        description = "a matrix to a row, from the first of Abilene's five values for each pair"
        step = _ABILENE_VALUES_PER_PAIR
        readings.append(_Reading(description, "first", _ABILENE_NODES, lambda a: a[:, ::step]))
    elif nodes := count_nodes(columns):
        readings.append(
            _Reading("a matrix to a row", "first", nodes, np.asarray, nodes**2 == columns)
        )
    if columns > 1 and rows % columns == 0:
        description = (
            "one square matrix" if rows == columns else "square matrices, one below another"
        )
        square = _Reading(description, "first", columns, _rows_of(columns**2), is_stacked=True)
        readings.insert(0 if rows == columns else len(readings), square)
    if rows != _ABILENE_COLUMNS and (nodes := count_nodes(rows)):
        readings.append(_Reading("a pair to a row", "last", nodes, np.transpose, nodes**2 == rows))
    return readings


def _rows_of(length: int) -> Callable[[Floats], Floats]:
    return lambda array: array.reshape(-1, length)


def _choose(builder: SourceBuilder, array: Floats, readings: list[_Reading]) -> _Reading:
    """Choose by the network's size, then by the lab's key, then by a diagonal without traffic."""
    shape = " by ".join(f"{length:,}" for length in array.shape)
    if size := len(builder.network_nodes):
        readings = [reading for reading in readings if reading.node_count == size]
    if time_axis := builder.options.time_axis:
        readings = [reading for reading in readings if reading.time_axis == time_axis]
    if not readings:
        nodes = f"the network's {size} nodes" if size else "any number of nodes"
        needed = f"{size**2:,} rates, or {size**2 - size:,}" if size else "N x N rates, or N fewer"
        axis = f", with time as the {time_axis} axis" if time_axis else ""
        raise InputError(
            f"{builder.origin}: {shape} rates are not matrices for {nodes}{axis}. A matrix has "
            f"{needed} without its diagonal. Name the pairs, or list the matrix's nodes in "
            "`traffic.node_order`."
        )
    if len(readings) > 1:
        readings = [
            reading for reading in readings if reading.has_empty_diagonal(array)
        ] or readings
    first, *others = readings
    if others and size:
        choices = f"{first.description} or {others[0].description}"
        raise InputError(
            f"{builder.origin}: {shape} rates may be {choices}. "
            "Set `traffic.time_axis` to first or last."
        )
    if array.shape[-1] == _ABILENE_COLUMNS or array.shape == (first.node_count,) * 2:
        return first
    # Many tables happen to fit two nodes, or one node for each column.
    rivals = [other for other in others if other.node_count > 2 and not other.is_stacked]
    if rivals:
        builder.doubts.append(
            f"The rates also fit {rivals[0].description}, for {rivals[0].node_count} nodes. "
            "In a lab, the size of the network decides."
        )
    return first
