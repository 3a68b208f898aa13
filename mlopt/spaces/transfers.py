"""Functions from one space to another: on the same domain, on a finer level of it, or on any other."""

from __future__ import annotations

from functools import reduce
from typing import TYPE_CHECKING, cast

import numpy as np
import scipy.sparse

from mlopt.core.bounds import Array
from mlopt.grids.domain import Domain
from mlopt.linalg.sparse.chains import Csr
from mlopt.spaces.locating import locate
from mlopt.spaces.space import Space, space_on

if TYPE_CHECKING:
    from mlopt.grids.grid import Grid
    from mlopt.grids.mesh import Mesh


def from_linear(space: Space) -> Csr:
    """The interpolation of a function of degree 1 on the same cells."""
    domain = space.domain
    if space.degree == 1:
        return scipy.sparse.eye_array(domain.size, format="csr")
    if space.degree == 2 and not domain.is_structured:
        return cast("Mesh", domain).halving.prolongation
    linear, somewhere = space_on(domain, 1), np.empty(space.size, dtype=np.int64)
    somewhere[space.cell_nodes.ravel()] = np.arange(space.cell_nodes.size)
    cells, places = np.divmod(somewhere, space.cell_nodes.shape[1])
    columns, weights = linear.cell_nodes[cells], linear.element.values(space.element.nodes)[places]
    starts = np.arange(0, columns.size + 1, columns.shape[1], dtype=np.int32)
    matrix = Csr((weights.ravel(), columns.ravel(), starts), (space.size, domain.size))
    matrix.eliminate_zeros()
    return matrix


def on_finer_level(values: Array, source: Space, target: Space, order: int) -> Array:
    """Between spaces of one degree; on a box by polynomials of at most this order."""
    if source.degree == 0:
        return by_cell(values, source.domain, target.domain).ravel()
    values = source.completed(values)
    if source.degree == 1 or source.domain.is_structured:
        return source.support.interpolated(values, target.support, order)
    meshes = cast("Mesh", target.domain).lineage[len(source.domain.lineage) :]
    return reduce(_on_refined, meshes, values)


def carried(values: Array, source: Space, target: Space) -> Array:
    """To any space. Beyond the source's domain, the nearest values hold."""
    if source.degree == target.degree and _are_alike(source.domain, target.domain):
        return values.ravel()
    if source.degree == 0:
        near, values = _near(values, source.domain, target.domain)
        source = space_on(near, 0)
        return values.ravel()[_cells_at(source.domain, target.nodes.points)]
    return target.nodes.nodal_data(lambda level: source.support.carried(values.reshape(source.shape), level)).ravel()


def by_cell(values: Array, source: Domain, target: Domain) -> Array:
    """Each cell of the target takes the value at its centroid."""
    source, values = _near(values, source, target)
    values, count = values.ravel(), space_on(target, 0).size
    if any(_are_alike(source, own) for own in target.lineage):
        values = values.repeat(count // values.size)
    elif any(_are_alike(own, target) for own in source.lineage):
        values = values.reshape(count, -1)[:, -1]
    elif source.has_cubes and target.has_cubes and source.whole.box == target.whole.box:
        cells = (first + np.arange(count) for first, count in zip(target.origin, target.cell_shape, strict=False))
        axes = zip(cells, source.whole.cell_shape, target.whole.cell_shape, source.origin, strict=False)
        values = values.reshape(source.cell_shape)[
            np.ix_(*((2 * own + 1) * old // (2 * new) - first for own, old, new, first in axes))
        ]
    else:
        values = values[_cells_at(source, space_on(target, 0).nodes.points)]
    return values.reshape(target.cell_shape)


def _near(values: Array, source: Domain, target: Domain) -> tuple[Domain, Array]:
    """Between the blocks of ranks, only the cells that reach over the target count."""
    if not (source.is_structured and (source.partition or target.partition)):
        return source, values
    from mlopt.grids.subgrid import covering

    return covering(cast("Grid", source), values.reshape(source.cell_shape), target, by_cell=True)


def _cells_at(domain: Domain, points: Array) -> np.ndarray:
    if domain.has_cubes or domain.dimension == 1:
        (low, high), counts = np.transpose(domain.whole.box), np.array(domain.whole.cell_shape)
        indices = np.floor((points - low) / (high - low) * counts).clip(0, counts - 1).astype(int)
        return np.ravel_multi_index(tuple((indices - domain.origin[: len(counts)]).T), domain.cell_shape, "clip")
    found, cells = locate(space_on(domain, 1), points), np.empty(len(points), dtype=int)
    cells[found.point] = found.cell
    return cells


def _are_alike(one: Domain, other: Domain) -> bool:
    if one.partition and other.partition:  # by what all ranks know
        return one.partition == other.partition and _are_alike(one.whole, other.whole)
    if one is other or one.is_structured or other.is_structured or one.cell_shape != other.cell_shape:
        return one is other or (one.shape, one.cell_shape, one.box) == (other.shape, other.cell_shape, other.box)
    return np.array_equal(one.simplices, other.simplices) and np.array_equal(one.points, other.points)


def _on_refined(values: Array, mesh: Mesh) -> Array:
    assert mesh.parent is not None
    return np.concatenate([values, mesh.parent.halving.quadratic_at(values, mesh.halving.ends)])
