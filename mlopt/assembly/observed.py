"""Terms at observations that have times. A step visits only its own rows of the table."""

from __future__ import annotations

from collections.abc import Iterator
from typing import cast

import numpy as np
import scipy.sparse

from mlopt.assembly.pointwise import coefficients_at, quadrature_on
from mlopt.assembly.timed import TimedTerms
from mlopt.core.bounds import Array
from mlopt.forms.codegen import BLOCK
from mlopt.forms.density import CompiledTerms
from mlopt.forms.observations import Observations
from mlopt.forms.time import Time
from mlopt.linalg.sparse.chains import Csr
from mlopt.linalg.sparse.lifted import transposed_product
from mlopt.spaces.product import ProductSpace

ROUNDED = 1e-6  # of a step: a reading this little after its end belongs to it


class ObservedAssembler:
    """Steps are numbered from 0. A reading at the very start belongs to the first."""

    def __init__(self, compiled: CompiledTerms, spaces: ProductSpace, time: Time) -> None:
        self._terms, self.is_quadratic = TimedTerms(compiled, time.stage_times), compiled.is_quadratic
        quadrature = quadrature_on(spaces.geometry, part := cast(Observations, compiled.over), None)
        steps = np.ceil((np.array(part.times)[quadrature.point_of] - time.start) / time._length - ROUNDED) - 1
        order = np.argsort(steps := steps.clip(0, time.steps - 1), kind="stable")
        self._starts = np.searchsorted(steps[order], np.arange(time.steps + 1))
        given = *coefficients_at(quadrature, list(compiled.terms.coefficients.values()), False), quadrature.weights
        self._given = np.array([np.broadcast_to(values, quadrature.shape)[0, order] for values in given])
        maps = [Csr((0, spaces.size))]
        for field, axis in compiled.terms.variables.values():
            own = quadrature.matrix(spaces[field], axis)[order]
            maps.append(Csr((own.data, own.indices + spaces.starts[field], own.indptr), (order.size, spaces.size)))
        self._count, self._rows = len(maps) - 1, np.empty((compiled.row_count, BLOCK))
        by_entity = np.arange(self._count * order.size).reshape(-1, order.size).T.ravel()
        stacked = scipy.sparse.vstack(maps, format="csr")[by_entity]
        spans = (self._count * self._starts[number : number + 2] for number in range(time.steps))
        self.maps = {number: stacked[a:b] for number, (a, b) in enumerate(spans) if self.has(number)}

    def has(self, number: int) -> bool:
        return bool(self._starts[number + 1] > self._starts[number])

    def evaluate(self, number: int, nodal: Array) -> tuple[float, float, Array]:
        compiled, sums, slopes = self._terms.compiled, np.zeros(2), []
        for count in self._gathered(number, nodal):
            sums += compiled.first(self._rows.ravel(), compiled.constants, count)
            slopes.append(self._rows[compiled.inputs :][: self._count, :count].T.flatten())
        return sums[0], sums[1], transposed_product(self.maps[number], np.concatenate(slopes))

    def hessian(self, number: int, nodal: Array) -> Csr:
        """In the values that the step's map gives."""
        compiled, blocks = self._terms.compiled, []
        for count in self._gathered(number, nodal):
            compiled.second(self._rows.ravel(), compiled.second_constants[True], count)
            blocks.append(own := np.zeros((count, self._count, self._count)))
            for (a, b), values in zip(compiled.pairs, self._rows[compiled.inputs :, :count], strict=False):
                own[:, a, b] = own[:, b, a] = np.nan_to_num(values, posinf=0, neginf=0)
        entries, size = np.concatenate(blocks), self.maps[number].shape[0]
        columns = np.arange(size).reshape(len(entries), 1, -1).repeat(self._count, axis=1)
        return Csr((entries.ravel(), columns.ravel(), self._count * np.arange(size + 1)), (size, size))

    def _gathered(self, number: int, nodal: Array) -> Iterator[int]:
        first, last = self._starts[number : number + 2]
        variables = (self.maps[number] @ nodal).reshape(last - first, self._count).T
        inputs = np.vstack([variables, self._given[:, first:last]])
        self._terms.move_to(number)
        for start in range(0, last - first, BLOCK):
            block = inputs[:, start : start + BLOCK]
            self._rows[: len(block), : block.shape[1]] = block
            yield block.shape[1]
