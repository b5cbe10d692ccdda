"""Finds a place on the map for each node, and for the marks of each link."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from orchestrator.model.network import Network

_Floats = NDArray[np.float64]

_LAYOUT_BUDGET = 6_000_000
"""Node pairs times iterations. A large network gets fewer iterations, and so takes no longer."""
_MAX_STRESS_ITERATIONS = 200
_MAX_OVERLAP_ITERATIONS = 120
_EVENNESS_STEPS = (0.0, 0.2, 0.4, 0.6, 0.8)
_MEETING_FRACTIONS = np.array([0.5, 0.44, 0.56, 0.38, 0.62, 0.32, 0.68])


def layout_nodes(network: Network, width: float, height: float, spacing: float) -> _Floats:
    """Return a point in the box for each node, at least `spacing` apart if there is room.

    If every node has a `position`, the layout starts from those positions.
    """
    index = {name: number for number, name in enumerate(network.names)}
    link_ends = np.array(sorted({(index[link.a], index[link.b]) for link in network.links}))
    positions = [node.position for node in network.nodes if node.position]
    if len(positions) == len(index) and len(set(positions)) > 1:
        # The y axis of SVG points down.
        points = np.array(positions, float) * (1, -1)
    else:
        points = _layout_by_hop_count(len(index), link_ends)
    size = np.array([width, height])
    points = _spread_crowds(_fit_to_box(points, size), size, spacing)
    return _remove_overlaps(points, link_ends, size, spacing)


def meeting_points(ends: Sequence[tuple[complex, complex]], clearance: float) -> list[complex]:
    """Return where the two arrows of each link meet: near its middle, but clear of other links.

    At a crossing, nobody could tell whose marks they are.
    """
    starts, stops = np.array(ends, complex).T
    vectors = stops - starts + 1e-9
    points = starts + vectors / 2
    for link in np.argsort(abs(vectors)).tolist():
        candidates = (starts[link] + _MEETING_FRACTIONS * vectors[link])[:, None]
        nearest = starts + vectors * ((candidates - starts) / vectors).real.clip(0, 1)
        crowding = np.maximum(0, 1 - abs(candidates - nearest) / clearance)
        crowding += np.maximum(0, 2 - abs(candidates - points) / clearance)
        # Links between the same two nodes are drawn apart anyway.
        crowding[:, np.isin(starts, ends[link]) & np.isin(stops, ends[link])] = 0
        best = np.argmin(crowding.sum(1) + 2 * abs(_MEETING_FRACTIONS - 0.5))
        points[link] = candidates[best, 0]
    return list(points.tolist())


def _spread_crowds(points: _Floats, size: _Floats, spacing: float) -> _Floats:
    """Give crowded regions the room of empty ones, such as Europe that of the Atlantic.

    Each coordinate moves towards its rank, no further than most nodes need to keep `spacing`. What
    lay to the west or north of a node still does.
    """
    ranks = np.column_stack([np.unique(axis, return_inverse=True)[1] for axis in points.T])
    even = size * (ranks + 1e-9) / (ranks.max(0) + 2e-9)
    for evenness in _EVENNESS_STEPS:
        spread = points + evenness * (even - points)
        distances = np.linalg.norm(spread[:, None] - spread, axis=2)
        np.fill_diagonal(distances, np.inf)
        if np.quantile(distances.min(1), 0.25) >= 0.95 * spacing:
            break
    return np.asarray(spread)


def _layout_by_hop_count(node_count: int, link_ends: NDArray[np.int64]) -> _Floats:
    """Place the nodes so that their distances follow their hop counts.

    This is classical multidimensional scaling (MDS), followed by stress majorisation. NetworkX has
    such layouts only with SciPy.
    """
    import networkx as nx

    hops = np.zeros((node_count, node_count))
    for source, lengths in nx.all_pairs_shortest_path_length(nx.Graph(link_ends.tolist())):
        hops[source, list(lengths)] = list(lengths.values())
    # Nodes with no path between them count as one hop further apart than any others.
    hops[hops == 0] = hops.max() + 1
    np.fill_diagonal(hops, 0)

    # Classical MDS takes the two largest eigenvalues, which `eigh` returns last.
    squares = hops**2
    centred = squares - squares.mean(0) - squares.mean(1)[:, None] + squares.mean()
    eigenvalues, eigenvectors = np.linalg.eigh(-centred / 2)
    points = eigenvectors[:, :-3:-1] * np.sqrt(np.maximum(eigenvalues[:-3:-1], 0))
    if node_count == 2:
        return np.array([[0.0, 0.0], [1.0, 0.0]])
    # Without noise, nodes with the same neighbours would stay on one spot.
    points += np.random.default_rng(0).normal(0, 0.05, points.shape)

    weights = np.divide(1, squares, out=np.zeros_like(squares), where=squares > 0)
    for _ in range(min(_MAX_STRESS_ITERATIONS, _LAYOUT_BUDGET // node_count**2)):
        offsets = points[:, None] - points
        # targets[i, j] is where node i would be at the right distance from node j.
        targets = points + offsets * (hops / (np.linalg.norm(offsets, axis=2) + 1e-9))[..., None]
        points = (points + (weights[..., None] * targets).sum(1) / weights.sum(1)[:, None]) / 2

    # Rotate the layout so that its principal axis is horizontal.
    points -= points.mean(0)
    _, _, principal_axes = np.linalg.svd(points, full_matrices=False)
    return np.asarray(points @ principal_axes.T)


def _fit_to_box(points: _Floats, size: _Floats) -> _Floats:
    """Scale the points to fill the box, but scale one axis at most three times the other."""
    low, high = points.min(0), points.max(0)
    scales = size / np.maximum(high - low, 1e-9)
    return np.asarray((points - (low + high) / 2) * np.minimum(scales, 3 * scales.min()) + size / 2)


def _remove_overlaps(
    points: _Floats, link_ends: NDArray[np.int64], size: _Floats, spacing: float
) -> _Floats:
    """Push nodes away from each other, and away from links that are not theirs."""
    node_count = len(points)
    # Nudge each node in another direction, by the golden angle, so that no two coincide.
    angles = np.arange(node_count) * math.pi * (3 - math.sqrt(5))
    points = points + 0.01 * np.column_stack([np.cos(angles), np.sin(angles)])
    pair_count = node_count * (node_count + len(link_ends))
    for _ in range(min(_MAX_OVERLAP_ITERATIONS, _LAYOUT_BUDGET // pair_count)):
        starts = points[link_ends[:, 0]]
        links = points[link_ends[:, 1]] - starts
        # Project each node onto each link. A link repels only the nodes alongside its middle part.
        fraction = ((points[:, None] - starts) * links).sum(2) / ((links**2).sum(1) + 1e-9)
        from_links = points[:, None] - starts - fraction[..., None] * links
        from_links[(fraction < 0.05) | (fraction > 0.95)] = 0
        from_nodes = points[:, None] - points
        step = 0.4 * _repulsion(from_nodes, spacing) + 0.25 * _repulsion(from_links, 0.4 * spacing)
        if np.abs(step).max() < 0.05:
            break
        points += step
        # Shrink the layout back into the box. Clipping would stack nodes in its corners.
        low, high = np.minimum(points.min(0), 0), np.maximum(points.max(0), size)
        points = (points - low) * size / (high - low)
    return np.asarray(points)


def _repulsion(offsets: _Floats, reach: float) -> _Floats:
    """Return the total push on each node, given its offset from each obstacle.

    An obstacle pushes by as much as the node is closer to it than `reach`.
    """
    distance = np.linalg.norm(offsets, axis=2, keepdims=True)
    return np.asarray((offsets / (distance + 1e-9) * np.maximum(reach - distance, 0)).sum(1))
