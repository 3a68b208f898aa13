"""Find a rectangular hole from the state it causes: Δy = 1 in (−1, 1)² less the hole, and y = 0 on both boundaries."""

from __future__ import annotations

from functools import cache, partial
from math import nan
from typing import Literal

import numpy as np
import skfem
from skfem.models import laplace, mass, unit_load

from mlopt.derivative_free.problem import BlackBox, DesignState, DesignVariable

START, TARGET = (-0.5, 0.5, 0.5, -0.5), (-0.75, 0.25, -0.25, -0.25)
BLOCK_CELLS = (2, 4, 8, 16, 32)  # along each side of the eight blocks around the hole
MARGIN = 0.02  # no block may be thinner
_THIRDS = np.linspace(-1, 1, 4)


def shape(*, data: Literal["finest", "own"] = "finest") -> BlackBox:
    """The corners of a hole, recovered from the state around it; black box"""
    corners = zip(("left", "top", "right", "bottom"), START, strict=True)
    return BlackBox(
        variables={name: DesignVariable(start, MARGIN - 1, 1 - MARGIN) for name, start in corners},
        levels=[partial(misfit, cells, cells if data == "own" else BLOCK_CELLS[-1]) for cells in BLOCK_CELLS],
        costs=[cells**2 for cells in BLOCK_CELLS],
        state=_state,
    )


def misfit(cells: int, data_cells: int, corners: np.ndarray) -> float:
    """½∫(y − y_d)² over the reference mesh, whose nodes move with the corners, so that it is smooth in them."""
    left, top, right, bottom = corners
    if min(right - left, top - bottom) < MARGIN:
        return nan
    gap = _solve(cells, corners)[1] - _target(cells, data_cells)
    return float(gap @ _mass(cells) @ gap / 2)


@cache
def _reference(cells: int) -> tuple[skfem.MeshTri, np.ndarray]:
    """With the middle third as the hole; and its boundary nodes."""
    line = np.linspace(-1, 1, 3 * cells + 1)
    square = skfem.MeshTri.init_tensor(line, line)
    mesh = square.restrict(square.elements_satisfying(lambda x: np.abs(x).max(axis=0) > 1 / 3))
    return mesh, mesh.boundary_nodes()


@cache
def _mass(cells: int) -> np.ndarray:
    return mass.assemble(skfem.Basis(_reference(cells)[0], skfem.ElementTriP1()))


@cache
def _target(cells: int, data_cells: int) -> np.ndarray:
    """The target state of the mesh with `data_cells`, at the nodes that this mesh shares with it."""
    if cells == data_cells:
        return _solve(cells, np.array(TARGET))[1]
    here, there = (np.rint((_reference(n)[0].p + 1) * 1.5 * data_cells).astype(int) for n in (cells, data_cells))
    lattice = np.zeros((3 * data_cells + 1,) * 2)
    lattice[*there] = _target(data_cells, data_cells)
    return lattice[*here]


def _solve(cells: int, corners: np.ndarray) -> tuple[skfem.MeshTri, np.ndarray]:
    (reference, boundary), (left, top, right, bottom) = _reference(cells), corners
    x = np.interp(reference.p[0], _THIRDS, [-1, left, right, 1])
    y = np.interp(reference.p[1], _THIRDS, [-1, bottom, top, 1])
    mesh = skfem.MeshTri(np.array([x, y]), reference.t)
    basis = skfem.Basis(mesh, skfem.ElementTriP1(), intorder=1)
    return mesh, skfem.solve(*skfem.condense(laplace.assemble(basis), -unit_load.assemble(basis), D=boundary))


def _state(corners: np.ndarray) -> DesignState:
    mesh, state = _solve(BLOCK_CELLS[-1], corners)
    left, top, right, bottom = TARGET
    target = np.array([(left, bottom), (right, bottom), (right, top), (left, top), (left, bottom)])
    fields = {"state": state, "misfit": state - _target(BLOCK_CELLS[-1], BLOCK_CELLS[-1])}
    return DesignState(mesh.p.T, mesh.t.T, fields, {"target": target})
