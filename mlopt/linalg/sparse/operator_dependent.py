"""Levels for a Hessian on which the usual ones fail. They cost more to set up, and follow its entries."""

from __future__ import annotations

from copy import deepcopy
from itertools import combinations

import numpy as np
import scipy.sparse

from mlopt.core.bounds import Array
from mlopt.core.protocols import NodalLayout
from mlopt.linalg.sparse.algebraic import algebraic_prolongations
from mlopt.linalg.sparse.chains import Chain, Csr

# Neither draws random numbers. The first keeps the cycles on a solid from growing in number, for twice the set-up.
_ENERGY_MINIMIZING = {
    "smooth": ("energy", {"krylov": "cg", "maxiter": 3, "weighting": "local"}),
    "improve_candidates": [("block_gauss_seidel", {"sweep": "symmetric", "iterations": 2}), None],
    "strength": ("symmetric", {"theta": 0.05}),
}
_JACOBI = {"smooth": ("jacobi", {"omega": 4 / 3, "weighting": "local"}), "improve_candidates": None}


def robust_prolongations(matrix: Csr, geometry: NodalLayout | None) -> Chain:
    """Smoothed aggregation with the rigid-body modes if the fields are a displacement, and otherwise Ruge–Stüben."""
    size, fields = matrix.shape[0], geometry.fields if geometry else 1
    is_free = matrix.diagonal() != 0
    if geometry and (modes := _rigid_body_modes(matrix, geometry)) is not None:
        return _by_aggregation(matrix, is_free, modes, fields, geometry.displacement is not None)
    free, splits = np.flatnonzero(is_free).astype(np.int32), geometry.splits if geometry else ()
    field_of = np.searchsorted(splits, np.arange(size), side="right") if splits else np.arange(size) // (size // fields)
    chain = algebraic_prolongations(matrix[free][:, free], field_of[free], careful=True)
    return [scipy.sparse.eye_array(size, format="csc")[:, free].tocsr() @ chain[0], *chain[1:]] if chain else []


def _rigid_body_modes(matrix: Csr, geometry: NodalLayout) -> Array | None:
    """(modes, fields, nodes), for a vector field; or if there is a field for each axis, and they are coupled."""
    first, dimension = geometry.displacement, geometry.dimension
    if geometry.splits or (first is None and not geometry.fields == dimension > 1):
        return None
    points, axes = (geometry.points() - geometry.points().mean(axis=0)).T, np.eye(geometry.fields)
    points = points / np.abs(points).max()
    modes = [np.outer(axis, np.ones_like(points[0])) for axis in axes]
    axes = axes[first or 0 :]
    modes += [np.outer(axes[a], points[b]) - np.outer(axes[b], points[a]) for a, b in combinations(range(dimension), 2)]
    if first is None and matrix[: points.shape[1]][:, points.shape[1] :].count_nonzero() <= matrix.shape[0]:
        return None
    return np.array(modes)


def _by_aggregation(matrix: Csr, is_free: np.ndarray, modes: Array, fields: int, is_declared: bool) -> Chain:
    from pyamg import smoothed_aggregation_solver

    by_node = np.arange(matrix.shape[0], dtype=np.int32).reshape(fields, -1).T.ravel()
    whole = scipy.sparse.csr_matrix(matrix + scipy.sparse.diags_array(1.0 * ~is_free))[by_node][:, by_node]
    whole.indices, whole.indptr = whole.indices.astype(np.int32), whole.indptr.astype(np.int32)
    solver = smoothed_aggregation_solver(
        whole.tobsr((fields, fields)),
        (is_free * modes.reshape(len(modes), -1)).T[by_node],
        **deepcopy(_ENERGY_MINIMIZING if is_declared else _JACOBI),
        max_coarse=10,
        max_levels=30,
    )
    chain, above = [], np.ones(matrix.shape[0])
    for level in solver.levels[:-1]:
        # Coarse unknowns get the size of the fine values that they move, so that one trust region suits all levels.
        prolongation = scipy.sparse.diags_array(above) @ Csr(level.P.tocsr())
        above = abs(prolongation).max(axis=0).toarray().ravel()
        chain.append(prolongation @ scipy.sparse.diags_array(1 / np.where(above > 0, above, 1.0)))
    if chain:
        chain[0] = scipy.sparse.diags_array(1.0 * is_free) @ chain[0][np.argsort(by_node)]
    return [Csr(prolongation) for prolongation in chain]
