"""Linear interpolation between unstructured points. Beyond the data, the nearest values hold."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from mlopt.core.bounds import Array
from mlopt.core.errors import InputError
from mlopt.grids.domain import Domain

CANDIDATES = (2, 16, 128)  # the cells with the nearest centres that are tried for a point, round by round
BATCH = 200_000  # pairs of a point and a cell


def from_scattered(points: Array, values: Array) -> Callable[[Domain], Array]:
    from scipy.interpolate import LinearNDInterpolator, NearestNDInterpolator
    from scipy.spatial import QhullError

    try:
        linear, nearest = LinearNDInterpolator(points, values), NearestNDInterpolator(points, values)
    except QhullError:
        raise InputError(
            "the points lie on one line or plane, so they cannot be interpolated over the domain"
        ) from None

    def at_nodes(target: Domain) -> Array:
        nodes = target.points
        nodal = linear(nodes)
        nodal[np.isnan(nodal)] = nearest(nodes[np.isnan(nodal)])
        return nodal.reshape(target.shape)

    return at_nodes


def from_cells(source: Domain, gradients: Array, values: Array, points: Array) -> Array:
    """Within the cells of `source`, whose hat functions have these gradients."""
    from scipy.spatial import KDTree

    centres = source.points[source.simplices].mean(axis=1)
    tree, result, waiting = KDTree(centres), np.empty(len(points)), np.arange(len(points))
    for count in CANDIDATES:
        missed = []
        for batch in np.array_split(waiting, 1 + waiting.size * count // BATCH):
            cells = tree.query(points[batch], k=range(1, min(count, len(centres)) + 1))[1]
            offsets = points[batch, None] - centres[cells]
            weights = 1 / (source.dimension + 1) + np.einsum("pcka,pca->pck", gradients[cells], offsets)
            best = np.arange(batch.size), weights.min(axis=2).argmax(axis=1)  # the cell it is least outside of
            clipped = np.maximum(weights[best], 0)
            result[batch] = (clipped * values[source.simplices[cells[best]]]).sum(axis=1) / clipped.sum(axis=1)
            missed.append(batch[weights[best].min(axis=1) < -1e-9])
        waiting = np.concatenate(missed)
        if not waiting.size:
            break
    return result
