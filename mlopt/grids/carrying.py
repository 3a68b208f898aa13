"""Linear interpolation between unstructured points. Beyond the data, the nearest values hold."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from mlopt.core.bounds import Array
from mlopt.core.errors import InputError
from mlopt.grids.domain import Domain

CANDIDATES = (2, 16, 128)  # the cells with the nearest centres that are tried for a point, round by round
BATCH = 200_000  # pairs of a point and a cell
ON_FACET = 1e-9  # of a cell's size


class Scattered:
    """Called with a domain, gives the values at its nodes, from the points' Delaunay triangulation."""

    def __init__(self, points: Array, values: Array) -> None:
        from scipy.interpolate import LinearNDInterpolator, NearestNDInterpolator
        from scipy.spatial import QhullError

        # Triangulating squares the coordinates, so far from the origin it would lose the digits that tell them apart.
        self._given, self._centre = (points, values), points.mean(axis=0)
        near = points - self._centre
        self._rounding = 16 * np.finfo(float).eps * np.abs(points).max() / np.ptp(points, axis=0).min()
        try:
            self._linear, self._nearest = LinearNDInterpolator(near, values), NearestNDInterpolator(near, values)
        except QhullError:
            raise InputError(
                "the points lie on one line or plane, so they cannot be interpolated over the domain"
            ) from None

    def __call__(self, target: Domain) -> Array:
        nodes = target.points - self._centre
        nodal = self._linear(nodes)
        outside = np.isnan(nodal)  # perhaps only by the rounding of a node on the hull
        nodal[outside] = self._linear(nodes[outside] * (1 - self._rounding))
        nodal[np.isnan(nodal)] = self._nearest(nodes[np.isnan(nodal)])
        return nodal.reshape(target.shape)

    def __reduce__(self) -> tuple[type, tuple[Array, Array]]:
        return type(self), self._given


def from_cells(source: Domain, gradients: Array, values: Array, points: Array) -> Array:
    """Within the cells of `source`, whose hat functions have these gradients."""
    from scipy.spatial import KDTree

    centres, _ = _bounding_balls(source)
    tree, result, waiting = KDTree(centres), np.empty(len(points)), np.arange(len(points))

    def barycentric(own: np.ndarray, cells: np.ndarray) -> Array:
        offsets = points[own] - centres[cells]
        return 1 / (source.dimension + 1) + np.einsum("...ka,...a->...k", gradients[cells], offsets)

    for count in CANDIDATES:
        missed = []
        for batch in np.array_split(waiting, 1 + waiting.size * count // BATCH):
            cells = tree.query(points[batch], k=range(1, min(count, len(centres)) + 1))[1]
            weights = barycentric(batch[:, None], cells)
            best = np.arange(batch.size), weights.min(axis=2).argmax(axis=1)  # the cell it is least outside of
            clipped = np.maximum(weights[best], 0)
            result[batch] = (clipped * values[source.simplices[cells[best]]]).sum(axis=1) / clipped.sum(axis=1)
            missed.append(batch[weights[best].min(axis=1) < -ON_FACET])
        waiting = np.concatenate(missed)
        if not waiting.size:
            return result
    for rows, cells in within_reach(source, points[waiting]):
        weights = barycentric(own := waiting[rows], cells)
        inside = weights.min(axis=1) >= -ON_FACET
        result[own[inside]] = (weights * values[source.simplices[cells]])[inside].sum(axis=1)
    return result


def within_reach(domain: Domain, points: Array) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Batches of pairs of a point and a cell that may hold it. A stretched cell's centre may be far away."""
    from scipy.spatial import KDTree

    tree, (centres, radii) = KDTree(points), _bounding_balls(domain)
    reach = radii * (1 + ON_FACET)
    near = np.flatnonzero(np.linalg.norm(centres - centres.clip(tree.mins, tree.maxes), axis=1) <= reach)
    counts = tree.query_ball_point(centres[near], reach[near], return_length=True)
    near, counts = near[counts > 0], counts[counts > 0]
    for batch in np.array_split(np.arange(near.size), min(1 + counts.sum() // BATCH, near.size)) if near.size else ():
        cells = near[batch]
        yield np.concatenate(tree.query_ball_point(centres[cells], reach[cells])), cells.repeat(counts[batch])


def _bounding_balls(domain: Domain) -> tuple[Array, Array]:
    """The centre of each cell, and the distance from it to the farthest corner."""
    if _bounding_balls not in domain.derived:
        centres = (corners := domain.points[domain.simplices]).mean(axis=1)
        domain.derived[_bounding_balls] = centres, np.linalg.norm(corners - centres[:, None], axis=2).max(axis=1)
    return domain.derived[_bounding_balls]
