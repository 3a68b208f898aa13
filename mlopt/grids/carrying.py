"""Linear interpolation of given values to a domain's nodes. Beyond the data, the nearest values hold."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from mlopt.core.bounds import Array
from mlopt.core.errors import InputError
from mlopt.grids.domain import Domain
from mlopt.grids.grid import Grid
from mlopt.grids.mesh import Mesh, RefinedMesh
from mlopt.linalg.structured.interpolation import LINEAR, interpolation

CANDIDATES = (2, 16, 128)  # the cells with the nearest centres that are tried for a point, round by round
BATCH = 200_000  # pairs of a point and a cell


def lineage(mesh: Mesh) -> list[Mesh]:
    """The mesh as it was given, then each refinement up to `mesh`."""
    return [mesh] if mesh.parent is None else [*lineage(mesh.parent), mesh]


def from_lattice(axes: list[Array], values: Array, target: Domain) -> Array:
    inside = [np.clip(position, axis[0], axis[-1]) for position, axis in zip(target.positions(), axes, strict=True)]
    if isinstance(target, Grid):
        for number in reversed(range(target.dimension)):
            values = interpolation(axes[number], inside[number].ravel(), LINEAR).apply(values, number)
        return values
    from scipy.interpolate import RegularGridInterpolator

    return RegularGridInterpolator(axes, values)(np.stack(inside, axis=-1))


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


def from_mesh(source: Mesh, values: Array, target: Domain) -> Array:
    """On the source's own cells, so that nothing is interpolated across a hole or a slit."""
    if isinstance(target, Mesh):
        if np.array_equal(source.points[: target.size], target.points):  # the same mesh, or one it was refined from
            return values[: target.size]
        if any(np.array_equal(source.points, mesh.points) for mesh in lineage(target)):
            assert isinstance(target, RefinedMesh)
            return target.refinement.prolongation @ from_mesh(source, values, target.parent)
    return _locate(source, values, target.points).reshape(target.shape)


def _locate(source: Mesh, values: Array, points: Array) -> Array:
    from scipy.spatial import KDTree

    centres = source.points[source.simplices].mean(axis=1)
    tree, result, waiting = KDTree(centres), np.empty(len(points)), np.arange(len(points))
    for count in CANDIDATES:
        missed = []
        for batch in np.array_split(waiting, 1 + waiting.size * count // BATCH):
            cells = tree.query(points[batch], k=range(1, min(count, len(centres)) + 1))[1]
            offsets = points[batch, None] - centres[cells]
            weights = 1 / (source.dimension + 1) + np.einsum("pcka,pca->pck", source.gradients[0][cells], offsets)
            best = np.arange(batch.size), weights.min(axis=2).argmax(axis=1)  # the cell it is least outside of
            clipped = np.maximum(weights[best], 0)
            result[batch] = (clipped * values[source.simplices[cells[best]]]).sum(axis=1) / clipped.sum(axis=1)
            missed.append(batch[weights[best].min(axis=1) < -1e-9])
        waiting = np.concatenate(missed)
        if not waiting.size:
            break
    return result
