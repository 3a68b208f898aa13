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
from mlopt.linalg.multigrid import Smoothed
from mlopt.linalg.sparse import triangles
from mlopt.linalg.sparse.chains import Csr

POWER_ITERATIONS, MARGIN = 6, 1.1


class _Uzawa:
    def __init__(self, matrix: Csr, is_pressure: Mask) -> None:
        self._own, self._pressures = np.flatnonzero(~is_pressure), np.flatnonzero(is_pressure)
        upper, lower = matrix[self._own], matrix[self._pressures]
        self._a, self._g = triangles.Triangles.of(upper[:, self._own]), upper[:, self._pressures]
        self._b, self._c = lower[:, self._own], lower[:, self._pressures]
        schur = self._c - self._b @ scipy.sparse.diags_array(self._a.inverse_diagonal) @ self._g
        self._schur, mode = triangles.Triangles.of(Csr(schur)), np.sin(np.arange(self._pressures.size) ** 1.5)
        for _ in range(POWER_ITERATIONS):
            mode /= norm(mode)
            mode = _swept(self._schur, self._c @ mode - self._b @ _swept(self._a, self._g @ mode))
        self._damping = 1 / (MARGIN * norm(mode))

    def __call__(self, load: Array) -> Array:
        own, step = load[self._own], np.empty_like(load)
        pressure = self._damping * _swept(
            self._schur, load[self._pressures] - self._b @ (first := _swept(self._a, own))
        )
        step[self._own], step[self._pressures] = _swept(self._a, own - self._g @ pressure, first), pressure
        return step


@dataclass(frozen=True)
class SaddleSmoothed(Smoothed):
    prolongation: Csr
    is_pressure: Mask

    @cached_property
    def _smooth(self) -> _Uzawa:
        return _Uzawa(self.matrix, self.is_pressure)

    def around(self, load: Array, below: Callable[[Array], Array]) -> Array:
        solution = self._smooth(load)
        solution += self.prolongation @ below((load - self.matrix @ solution) @ self.prolongation)
        return solution + self._smooth(load - self.matrix @ solution)


def _swept(split: triangles.Triangles, load: Array, start: Array | None = None) -> Array:
    """Forward and backward. A `start` is overwritten."""
    if start is None:
        triangles.sweep_forward(split.lower, split.inverse_diagonal, load, start := np.empty_like(load))
    else:
        triangles.subtract_product(load, split.upper, start, rest := np.empty_like(load))
        triangles.sweep_forward(split.lower, split.inverse_diagonal, rest, start)
    triangles.sweep_backward(*split, load, start)
    return start
