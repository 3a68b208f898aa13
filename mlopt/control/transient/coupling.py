"""U, which takes all controls to the loads on the coarse states and multipliers; see `mlopt.control.surrogate`.

As a matrix it would be several times as large as the controls. So time-dependent ones are first averaged over each
group, and groups share what acts alike on the others.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np
import scipy.sparse

from mlopt.control.transient.galerkin import CoarseSteps, GroupPart
from mlopt.control.transient.schedule import StepLayout
from mlopt.core.bounds import Array
from mlopt.linalg.sparse.chains import Csr
from mlopt.linalg.sparse.lifted import transposed_product


class Coupling:
    __array_ufunc__ = None  # so that NumPy leaves `vector @ self` to this class

    def __init__(self, coarse: CoarseSteps, border: Array) -> None:
        """The rows of `border` come last."""
        self._controls, self.border, counts = coarse.equation.controls, border, np.diff(coarse.edges)
        self._groups = StepLayout(self._controls.sizes, self._controls.are_varying, counts.size)
        self._means = Csr((np.repeat(1 / counts, counts), np.arange(coarse.edges[-1]), coarse.edges))
        self._spreads, self.size = self._means.T.tocsr(), 2 * coarse.edges.size * coarse.size
        self._varying = self._of_varying(coarse)  # transposed, for the means
        distinct, firsts = [Csr((0, self._controls.local_size))], {}
        rows, columns = [np.zeros(0, dtype=int)], [np.zeros(0, dtype=int)]
        for group, part in ((group, part) for group, own in coarse.parts.items() for part in own if part.constant.nnz):
            if id(part) not in firsts:
                firsts[id(part)] = 3 * coarse.size * (len(distinct) - 1)
                distinct.append(part.constant)
            used = np.flatnonzero(np.diff(part.constant.indptr))
            rows.append(coarse.places(group)[used])
            columns.append(firsts[id(part)] + used)
        self._constant = Csr(scipy.sparse.vstack(distinct, format="csr"))
        places = np.concatenate(rows), np.concatenate(columns)
        self._copies = Csr((np.ones(places[0].size), places), (self.size, self._constant.shape[0]))
        self._gram: tuple[Array, Csr] | None = None

    def __matmul__(self, vector: Array) -> Array:
        loads = transposed_product(self._varying, self._controls.mapped(vector, self._means))
        if self._copies.nnz:
            loads += self._copies @ (self._constant @ self._controls.local(vector, 0))
        return np.concatenate([loads, self.border @ vector])

    def __rmatmul__(self, coarse: Array) -> Array:
        vector = self._groups.mapped(self._varying @ coarse[: self.size], self._spreads)
        if self._copies.nnz:
            self._controls.add(vector, 0, self._to_constant(coarse[: self.size]))
        if len(self.border):
            vector += coarse[self.size :] @ self.border
        return vector

    def gram(self, weights: Array) -> Callable[[Array], Array]:
        """U diag(weights) Uᵀ without the border. Its matrix is updated where the weights differ from the last."""
        means = self._controls.mapped(weights, self._means.power(2))
        before, matrix = self._gram or (0.0, Csr((self.size, self.size)))
        rows = self._varying[changed := np.flatnonzero(means != before)]
        scaled = rows.data * np.repeat((means - before)[changed], np.diff(rows.indptr))
        matrix = matrix + rows.T.tocsr() @ Csr((scaled, rows.indices, rows.indptr), rows.shape)
        self._gram, local = (means, matrix), self._controls.local(weights, 0)
        if not self._copies.nnz:
            return matrix.__matmul__
        return lambda coarse: matrix @ coarse + self._copies @ (self._constant @ (local * self._to_constant(coarse)))

    def formed(self) -> Csr:
        controls, eye = self._controls, scipy.sparse.eye_array
        pairs = zip(controls.sizes, controls.are_varying, strict=True)
        means = scipy.sparse.block_diag([scipy.sparse.kron(self._means, eye(n)) if own else eye(n) for n, own in pairs])
        local = np.arange(controls.local_size)
        first = Csr(
            (np.ones(local.size), (local, controls.indices(local, np.zeros(1, int)))), (local.size, controls.size)
        )
        whole = self._varying.T @ means + self._copies @ self._constant @ first
        return Csr(scipy.sparse.vstack([Csr(whole), Csr(self.border)], format="csr"))

    def _to_constant(self, coarse: Array) -> Array:
        return transposed_product(self._constant, transposed_product(self._copies, coarse))

    def _of_varying(self, coarse: CoarseSteps) -> Csr:
        def rows(parts: Sequence[GroupPart], name: str, group: int, own: slice) -> Csr:
            matrices = [matrix for part in parts if (matrix := getattr(part, name)).nnz]
            if (key := (own.start, *map(id, matrices))) not in sums:
                sums[key] = sum(matrices[1:], matrices[0])[own] if matrices else Csr((own.stop - own.start, 1))
            matrix = sums[key]
            return Csr((matrix.data, coarse.places(group)[matrix.indices], matrix.indptr), (matrix.shape[0], self.size))

        blocks, sums, last = [], dict[tuple[int, ...], Csr](), self._groups.steps
        for own, is_varying in zip(self._groups.local_parts, self._groups.are_varying, strict=True):
            for group in range(1, last + 1) if is_varying else ():
                block = rows(coarse.parts[group], "now", group, own)
                for later in (1, 2) if group == 1 else (group + 1,):  # the first step looks back to itself
                    if later <= last and coarse.equation.stages.looks_back:
                        block = block + rows(coarse.parts[later], "earlier", later, own)
                blocks.append(block)
            blocks += [Csr((own.stop - own.start, self.size))] * (not is_varying)
        return Csr(scipy.sparse.vstack(blocks, format="csr"))
