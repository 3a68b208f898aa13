"""Measured values as symbols, interpolated linearly to the nodes of each level."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from math import prod

import numpy as np
from numpy.typing import ArrayLike

from mlopt.core.bounds import Array
from mlopt.core.errors import InputError, warn_of_input
from mlopt.forms.given import CellData, Measured
from mlopt.grids import carrying
from mlopt.grids.domain import Domain
from mlopt.grids.grid import Grid
from mlopt.runtime.launcher import is_rank

LEAST_COVER = 0.5  # of the domain's extent along each axis; less suggests other units or another part
MOST_COVER = 10  # and so does more, although a survey may well be that much larger


def from_nodal_array(name: str, domain: Domain, values: ArrayLike) -> Measured:
    """On a box, values at equally spaced points that span it. On a mesh, at its nodes or those it was refined from."""
    return from_domain(name, domain, *domain.source_of(finite(values)))


def from_domain(name: str, domain: Domain, source: Domain, values: ArrayLike) -> Measured:
    """Values at the nodes of another grid or mesh."""
    values = finite(values).reshape(source.shape)
    check_cover(name, source.box, domain)
    return _symbol(name, domain, partial(source.carried, values), values)


def from_cell_array(name: str, domain: Domain, values: ArrayLike) -> CellData:
    """On a box, values on any number of equal cells that fill it. On a mesh, as in `from_nodal_array`."""
    values = finite(values)
    if source := next((own for own in domain.lineage if own.cell_shape == values.shape), None):
        return CellData(name, source, values)
    if not (domain.is_structured and values.ndim == domain.dimension and values.size):
        wanted = " or ".join(str(own.cell_shape[: domain.dimension]) for own in domain.lineage)
        raise InputError(f"an array with a value for each cell has the shape {wanted}, not {values.shape}")
    if values.shape[::-1] == domain.cell_shape[: domain.dimension] != values.shape:
        raise InputError(f"the array's shape {values.shape} is the cells' reversed; x comes first, so transpose it")
    cell_type = ("line", "quadrilateral", "hexahedron")[domain.dimension - 1]
    return CellData(name, Grid(domain.box, values.shape, cell_type=cell_type), values)


def from_cells(name: str, domain: Domain, source: Domain, values: ArrayLike) -> CellData:
    """Values on the cells of another grid or mesh."""
    check_cover(name, source.box, domain)
    return CellData(name, source, finite(values))


def from_points(name: str, domain: Domain, points: ArrayLike, values: ArrayLike) -> Measured:
    """Values at any points. A full lattice is interpolated along its axes, and other points on their triangulation."""
    points, values = finite(points), finite(values)
    points = points[:, None] if points.ndim == 1 else points
    if values.ndim != 1 or points.shape != (values.size, domain.dimension) or not values.size:
        wanted = f"(n, {domain.dimension}) and (n,)"
        raise InputError(f"points and values must have the shapes {wanted}, not {points.shape} and {values.shape}")
    distinct, first, which = np.unique(points, axis=0, return_index=True, return_inverse=True)
    if (clash := values != values[first][which.ravel()]).any():
        raise InputError(f"the point {tuple(points[clash.argmax()].tolist())} is listed with two different values")
    check_cover(name, [(axis.min(), axis.max()) for axis in distinct.T], domain)
    axes, values = [np.unique(axis) for axis in distinct.T], values[first]
    if prod(map(len, axes)) == len(distinct):
        lattice = values.reshape([len(axis) for axis in axes])
        return _symbol(name, domain, partial(_on_lattice, axes, lattice), lattice)
    return _symbol(name, domain, carrying.Scattered(distinct, values), values)


def from_lattice(name: str, domain: Domain, axes: Sequence[ArrayLike], values: ArrayLike) -> Measured:
    """Values as [ix, iy, iz] at the positions along each axis, which may come in any order."""
    positions, values = [finite(axis) for axis in axes], finite(values)
    orders = [np.argsort(axis) for axis in positions]
    positions = [axis[order] for axis, order in zip(positions, orders, strict=True)]
    if any(axis.size < 2 or not np.diff(axis).all() for axis in positions):
        raise InputError("each axis needs at least two positions, and none of them twice")
    check_cover(name, [axis[[0, -1]] for axis in positions], domain)
    values = values[np.ix_(*orders)]
    return _symbol(name, domain, partial(_on_lattice, positions, values), values)


def _on_lattice(axes: list[Array], values: Array, level: Domain) -> Array:
    return level.from_lattice(axes, values)


class _LastKept:
    """A level may ask for its values several times in a row."""

    def __init__(self, at_nodes: Callable[[Domain], Array]) -> None:
        self._at_nodes = at_nodes
        self._last: tuple[Domain, Array] | None = None

    def __call__(self, level: Domain) -> Array:
        if (last := self._last) is None or last[0] is not level:
            last = self._last = level, self._at_nodes(level)
        return last[1]

    def __reduce__(self) -> tuple[type, tuple[object]]:
        return type(self), (self._at_nodes,)


def _symbol(name: str, domain: Domain, at_nodes: Callable[[Domain], Array], values: Array) -> Measured:
    symbol = Measured(name, _LastKept(at_nodes), domain.dimension)
    symbol.values = values
    return symbol


def finite(values: ArrayLike) -> Array:
    """A copy. But an MPI rank leaves an array that is mapped from a file unread, and later checks its block."""
    if np.ma.is_masked(values):
        raise InputError("the data have masked entries; fill them in or leave those points out")
    array = np.asarray(values)
    if array.dtype.kind not in "biuf":
        raise InputError(f"data must be real numbers, not {array.dtype}")
    if isinstance(values, np.memmap) and is_rank():
        return values
    if not np.isfinite(array).all():
        index = np.argwhere(~np.isfinite(array))[0].tolist()
        raise InputError(f"data must be finite, but entry {index} is {array[tuple(index)]}")
    return np.array(array, dtype=float, order="C")


def check_cover(name: str, box: ArrayLike, domain: Domain) -> None:
    box = np.asarray(box)
    if len(box) != domain.dimension:
        raise InputError(f"the data have {len(box)} dimensions, but the domain has {domain.dimension}")
    for axis, (low, high), (start, end) in zip(domain.coordinates, box, domain.box, strict=True):
        if min(high, end) - max(low, start) < LEAST_COVER * (end - start):
            raise InputError(
                f"the data span {axis} = {low:g} to {high:g}, less than half of the domain's {start:g} to {end:g}; "
                "are the units the same?"
            )
    ratios = np.ptp(box, axis=1) / np.ptp(domain.box, axis=1)
    if ratios.min() >= MOST_COVER * (1 - 1e-9):
        message = f"{name}: the data span {ratios.min():.4g} times the domain or more; are the units the same?"
        warn_of_input(message)
