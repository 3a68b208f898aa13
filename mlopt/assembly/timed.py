"""Assembly at each of some times. What depends on time alone is a kernel's constant, so nothing is set up again."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from mlopt.assembly.factory import assembler_on
from mlopt.core.bounds import Array, Indices
from mlopt.core.errors import InputError
from mlopt.core.protocols import Duals
from mlopt.forms.density import CompiledTerms
from mlopt.forms.functions import evaluate
from mlopt.forms.time import in_time, varies
from mlopt.linalg.sparse.algebra import joined
from mlopt.linalg.sparse.chains import Csr
from mlopt.linalg.sparse.matrix import make_finite
from mlopt.linalg.sparse.selections import taken
from mlopt.runtime.threads import in_pieces
from mlopt.spaces.product import ProductSpace


class TimedTerms:
    """A copy of compiled terms, whose constants can be set to those of each time."""

    def __init__(self, compiled: CompiledTerms, times: Array) -> None:
        self.compiled, constants = replace(compiled, constants=compiled.constants.copy()), compiled.terms.constants
        self._places = np.flatnonzero([varies(own) for own in constants.values()])
        self._table, self.varies = np.empty((times.size, self._places.size)), bool(self._places.size)
        self._constants = list(filter(varies, constants.values()))
        for column, own in zip(self._table.T, self._constants, strict=True):
            column[:] = evaluate(own, in_time(own, times))

    def check(self, times: Array) -> None:
        for row, column in np.argwhere(np.isnan(self._table))[:1]:
            raise InputError(f"the coefficient {self._constants[column]} is not a number at t = {times[row]:g}")

    def move_to(self, number: int) -> None:
        if self.varies:
            self.compiled.constants[self._places] = self._table[number]
            self.compiled.second_constants[True][self._places] = self._table[number]


class TimedAssembler:
    def __init__(self, density: Sequence[CompiledTerms], spaces: ProductSpace, times: Array) -> None:
        terms, self._spaces = [TimedTerms(compiled, times) for compiled in density], spaces
        self._varying = [own for own in terms if own.varies]
        for own in self._varying:
            own.check(times)
        self._assembler = assembler_on(spaces.domain, [own.compiled for own in terms], len(spaces))
        self.is_quadratic, self.has_duals = self._assembler.is_quadratic, self._assembler.has_duals
        self.varies, self.coupled = bool(self._varying), self._assembler.coupled
        self.is_steady = self.is_quadratic and all(compiled.is_steady for compiled in density)  # its Hessian

    def evaluate(self, number: int, nodal: Array) -> tuple[float, float, Array]:
        """At the time with this number."""
        self._move_to(number)
        return self._assembler.evaluate(nodal)

    def entries(self, number: int, nodal: Array, duals: Duals | None = None) -> Array:
        """Of the Hessian; `pattern` says where each belongs."""
        self._move_to(number)
        return self._assembler.entries(nodal, duals).ravel()

    def hessian(self, entries: Array) -> Csr:
        values, pattern = taken(entries, self._sources), self.pattern
        make_finite(values)
        return Csr((values, pattern.indices, pattern.indptr), pattern.shape)

    @cached_property
    def pattern(self) -> Csr:
        """The Hessian, with the number of each of its entries for a value, from 1 on."""
        assembler, sizes = self._assembler, [space.size for space in self._spaces]
        block, coupled = assembler.blocks_of(assembler.numbered(assembler.entries(np.zeros(sum(sizes))))), self.coupled
        rows = [
            [block(a, b) if (a, b) in coupled else Csr((height, width)) for b, width in enumerate(sizes)]
            for a, height in enumerate(sizes)
        ]
        return joined(rows)

    @cached_property
    def _sources(self) -> Indices:
        sources = np.empty(self.pattern.nnz, dtype=np.int64)
        in_pieces(lambda numbers, out: np.subtract(numbers, 1, out=out, casting="unsafe"), [self.pattern.data, sources])
        return sources

    def _move_to(self, number: int) -> None:
        for terms in self._varying:
            terms.move_to(number)
