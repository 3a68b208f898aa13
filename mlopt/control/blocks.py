"""The sparse pieces of a reduced Hessian."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from mlopt.core.bounds import Array
from mlopt.core.reductions import is_finite
from mlopt.linalg.sparse.algebra import by_rows
from mlopt.linalg.sparse.chains import Csr
from mlopt.linalg.sparse.matrix import Sparse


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
        """A model without curvature where it is not finite is still a valid one."""
        for block in self:
            if not is_finite(block.data):
                np.nan_to_num(block.data, copy=False, posinf=0, neginf=0)
        return self

    @property
    def is_convex(self) -> bool:
        """Whether W and R are diagonally dominant, and C is zero."""
        return not self.mixed.nnz and all(
            np.all(by_rows(_absolute_sums, block) <= (2 + 1e-12) * Sparse(block).diagonal)
            for block in (self.state, self.control)
        )


def _absolute_sums(matrix: Csr) -> Array:
    return abs(matrix).sum(axis=1)
