"""U, which takes all controls to the loads on the coarse states and multipliers; see `mlopt.control.surrogate`.

As a matrix it would be several times as large as the controls. So time-dependent ones are first averaged over each
group, and groups share the matrices that are alike.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
import scipy.sparse

from mlopt.control.transient.galerkin import CoarseSteps
from mlopt.control.transient.schedule import StepLayout
from mlopt.core.bounds import Array
from mlopt.linalg.sparse.chains import Csr
from mlopt.linalg.sparse.lifted import transposed_product
from mlopt.linalg.sparse.repeated_rows import RepeatedRows

PIECE = 50_000  # rows, which stay in the cache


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
        loads = self._varying.transposed_times(self._controls.mapped(vector, self._means))
        if self._copies.nnz:
            loads += self._copies @ (self._constant @ self._controls.local(vector, 0))
        return np.concatenate([loads, self.border @ vector])

    def __rmatmul__(self, coarse: Array) -> Array:
        vector = self._groups.mapped(self._varying.times(coarse[: self.size]), self._spreads)
        if self._copies.nnz:
            self._controls.add(vector, 0, self._to_constant(coarse[: self.size]))
        if len(self.border):
            vector += coarse[self.size :] @ self.border
        return vector

    def gram(self, weights: Array) -> Callable[[Array], Array]:
        """U diag(weights) Uᵀ without the border. Its matrix is updated where the weights differ from the last."""
        means = self._controls.mapped(weights, self._means.power(2))
        before, matrix = self._gram or (np.broadcast_to(0.0, means.shape), Csr((self.size, self.size)))
        terms, changed = [matrix.tocoo()], np.flatnonzero(means != before)
        for some in np.array_split(changed, 1 + changed.size // PIECE):
            rows = self._varying.rows(some)
            scaled = rows.data * np.repeat(means[some] - before[some], np.diff(rows.indptr))
            terms.append((rows.T.tocsr() @ Csr((scaled, rows.indices, rows.indptr), rows.shape)).tocoo())
        values, *places = (np.concatenate([getattr(term, own) for term in terms]) for own in ("data", "row", "col"))
        matrix = Csr((values, places), matrix.shape)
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
        whole = self._varying.rows(np.arange(self._groups.size)).T @ means + self._copies @ self._constant @ first
        return Csr(scipy.sparse.vstack([Csr(whole), Csr(self.border)], format="csr"))

    def _to_constant(self, coarse: Array) -> Array:
        return transposed_product(self._constant, transposed_product(self._copies, coarse))

    def _of_varying(self, coarse: CoarseSteps) -> RepeatedRows:
        """A group's means act on its own rows, and on the next group's if steps look back; the first's to itself."""
        blocks, shifts, known = [], [], dict[object, Csr]()
        for own, is_varying in zip(self._groups.local_parts, self._groups.are_varying, strict=True):
            for group in range(1, self._groups.steps + 1) if is_varying else (1,):
                terms = [(part.now, 1) for part in coarse.parts[group]]
                terms += [(part.earlier, 1) for part in coarse.parts[1] if group == 1]
                terms += [(part.earlier, 2) for part in coarse.parts.get(group + 1, ())]
                terms = [(matrix, like) for matrix, like in terms if is_varying and matrix.nnz]
                if (key := (own.start, *((id(matrix), like) for matrix, like in terms))) not in known:
                    shape = own.stop - own.start, self.size
                    rows = ((matrix[own], coarse.places(like)) for matrix, like in terms)
                    known[key] = sum(
                        (Csr((m.data, places[m.indices], m.indptr), shape) for m, places in rows), Csr(shape)
                    )
                blocks.append(known[key])
                shifts.append((group - 1) * coarse.size)
        return RepeatedRows(blocks, shifts, self.size)
