"""The sparse pieces of a reduced Hessian."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from mlopt.core.bounds import Array
from mlopt.linalg.sparse.algebra import by_rows
from mlopt.linalg.sparse.chains import Csr
from mlopt.linalg.sparse.matrix import Sparse, make_finite


class Blocks(NamedTuple):
    """The second derivatives of the Lagrangian: W in the state, C in state and control, R in the control."""

    state: Csr
    mixed: Csr
    control: Csr

    def plus(self, other: Blocks) -> Blocks:
        return Blocks(
            *(
                own + more if own.nnz and more.nnz else more if more.nnz else own
                for own, more in zip(self, other, strict=True)
            )
        )

    def times(self, factor: float) -> Blocks:
        return self if factor == 1 else Blocks(*(factor * block for block in self))

    def made_finite(self) -> Blocks:
        for block in self:
            make_finite(block.data)
        return self

    @property
    def is_convex(self) -> bool:
        """Whether W and R are diagonally dominant, and C is zero."""
        return not self.mixed.nnz and is_dominant(self.state) and is_dominant(self.control)


def is_dominant(matrix: Csr) -> bool:
    return bool(np.all(by_rows(_absolute_sums, matrix) <= (2 + 1e-12) * Sparse(matrix).diagonal))


def _absolute_sums(matrix: Csr) -> Array:
    return abs(matrix).sum(axis=1)
