"""A block smoother for saddle points [[A, G], [B, C]], as flows have them.

It is the symmetric inexact Uzawa method (Zulehner, 2002): a block LU factorization, in which symmetric Gauss–Seidel
stands for A, and for the Schur complement as C − B diag(A)⁻¹G approximates it. That has viscosity and drag in it, place
by place. The pressure's step is damped by the largest eigenvalue that it meets.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.sparse

from mlopt.core.bounds import Array, Mask
from mlopt.core.reductions import norm
from mlopt.core.vectors import add_scaled
from mlopt.linalg.multigrid import Smoothed
from mlopt.linalg.sparse.algebra import multiplied
from mlopt.linalg.sparse.chains import Csr
from mlopt.linalg.sparse.matrix import times
from mlopt.linalg.sparse.selections import picked, put, taken
from mlopt.linalg.sparse.triangles import Triangles
from mlopt.runtime import workspace
from mlopt.runtime.workspace import computed

POWER_ITERATIONS, MARGIN = 6, 1.1


class _Uzawa:
    def __init__(self, matrix: Csr, is_pressure: Mask) -> None:
        self._own, self._pressures = np.flatnonzero(~is_pressure), np.flatnonzero(is_pressure)
        self._a = Triangles(picked(matrix, self._own, self._own))
        self._g, self._b = picked(matrix, self._own, self._pressures), picked(matrix, self._pressures, self._own)
        self._c = picked(matrix, self._pressures, self._pressures)
        schur = self._c - multiplied(
            self._b, multiplied(scipy.sparse.diags_array(self._a.inverse_diagonal, format="csr"), self._g)
        )
        self._schur, mode = Triangles(Csr(schur)), np.sin(np.arange(self._pressures.size) ** 1.5)
        for _ in range(POWER_ITERATIONS):
            mode /= norm(mode)
            mode = _swept(self._schur, self._c @ mode - times(self._b, _swept(self._a, times(self._g, mode))))
        self._damping = 1 / (MARGIN * norm(mode))

    def __call__(self, load: Array) -> Array:
        own, step = taken(load, self._own), workspace.empty(load.size)
        pressure = self._damping * _swept(
            self._schur, _residual(load[self._pressures], self._b, first := _swept(self._a, own))
        )
        put(step, self._own, _swept(self._a, _residual(own, self._g, pressure), first))
        return put(step, self._pressures, pressure)


@dataclass(frozen=True)
class SaddleSmoothed(Smoothed):
    is_pressure: Mask

    @cached_property
    def _smooth(self) -> _Uzawa:
        return _Uzawa(self.matrix, self.is_pressure)

    def around(self, load: Array, below: Callable[[Array], Array]) -> Array:
        solution = self._smooth(load)
        self._correct(solution, _residual(load, self.matrix, solution), below)
        add_scaled(solution, 1.0, self._smooth(_residual(load, self.matrix, solution)))
        return solution


def _residual(load: Array, matrix: Csr, vector: Array) -> Array:
    return computed(np.subtract, load, times(matrix, vector))


def _swept(split: Triangles, load: Array, start: Array | None = None) -> Array:
    """Forward and backward."""
    solution = split.forward(load if start is None else computed(np.add, load, split.upper_residual(start)))
    split.backward(load, solution)
    return solution
