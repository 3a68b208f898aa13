"""The states that are Lagrange multipliers, as a flow's pressure is. They are told from the Jacobian.

In an enclosed flow the pressure is free by a constant. Its mean is then zero, and the multiplier of that condition is a
uniform source, which takes up any net flow through the boundary.
"""

from __future__ import annotations

from itertools import accumulate

import numpy as np
import scipy.sparse

from mlopt.control.spaces import States, lumped_mass
from mlopt.core.bounds import Array, Indices, Mask
from mlopt.core.reductions import inner, max_norm, total
from mlopt.linalg.sparse.chains import Chain, Csr

CANCELLED = 1e-10  # a row's sum, as a share of the largest entry


class Pressures:
    def __init__(self, states: States, jacobian: Csr) -> None:
        self._field_of, self.mixed, self.floating = states.field_of, list[int](), list[int]()
        self._weights: list[tuple[Indices, Array]] = []  # of each mean
        has_quadratic = 2 in states.spaces.degrees
        for number, (field, space) in enumerate(zip(states.fields, states.spaces, strict=True)):
            if len(states.fields) == 1 or field._components:
                continue
            if not (own := np.flatnonzero(is_own := states.field_of == number)).size:
                continue
            rows, columns = jacobian[own], jacobian[:, own]
            if not abs(columns[np.flatnonzero(~is_own)]).sum():
                continue
            if has_quadratic and space.degree < 2:
                through = _through_others(jacobian, rows, columns, is_own)
                self.mixed += [number] * bool(np.median(np.abs(jacobian.diagonal()[own]) - through) < 0)
            if all(max_norm(side.sum(axis=1)) < CANCELLED * max_norm(side.data) for side in (columns, rows.T)):
                self.floating.append(number)
                mass = lumped_mass(space)[states.free[own] - states.spaces.starts[number]]
                self._weights.append((own, mass / total(mass)))

    def balanced(self, load: Array) -> Array:
        load = load.copy() if self.floating else load
        for own, weights in self._weights:
            load[own] -= total(load[own]) * weights
        return load

    def centred(self, state: Array) -> Array:
        state = state.copy() if self.floating else state
        for own, weights in self._weights:
            state[own] -= inner(weights, state[own])
        return state

    def masks(self, chain: Chain) -> list[Mask]:
        """On each level, finest first: the entries of the `mixed` ones."""
        return [np.isin(fields, self.mixed) for fields in self._fields_along(chain)]

    def pinned(self, matrix: Csr, chain: Chain, softness: float = 0.0) -> Csr:
        """The Jacobian at the chain's end, for a factorization. On balanced loads the pins exert no force.

        With `softness`, a share of the Schur complement's diagonal, the fluid is compressible and no pivot is zero.
        """
        if not (self.floating or (self.mixed and softness)):
            return matrix
        fields = self._fields_along(chain)[-1]
        is_own, shares = np.isin(fields, [*self.mixed, *self.floating]), softness * np.isin(fields, self.mixed)
        shares[[np.argmax(fields == number) for number in self.floating]] = 1
        diagonal = matrix.diagonal()
        inverse = np.divide(1, diagonal, out=np.zeros_like(diagonal), where=~is_own & (diagonal != 0))
        return Csr(matrix + scipy.sparse.diags_array(shares * (diagonal - matrix.multiply(matrix.T) @ inverse)))

    def _fields_along(self, chain: Chain) -> list[np.ndarray]:
        def below(fields: np.ndarray, prolongation: Csr) -> np.ndarray:
            coarse = np.zeros(prolongation.shape[1], dtype=fields.dtype)
            coarse[prolongation.indices] = np.repeat(fields, np.diff(prolongation.indptr))
            return coarse

        return list(accumulate(chain, below, initial=self._field_of))


def _through_others(jacobian: Csr, rows: Csr, columns: Csr, is_own: Mask) -> Array:
    """The size of what the other fields add to the Schur complement's diagonal."""
    diagonal = np.abs(jacobian.diagonal())
    inverse = np.divide(1, diagonal, out=np.zeros_like(diagonal), where=~is_own & (diagonal > 0))
    return abs(rows.multiply(columns.T)) @ inverse
