"""A weak form whose element matrices only scale with the controls. They are computed once; on a box, for one cell."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import cache, partial
from math import prod
from typing import Any, cast

import numpy as np
import sympy

from mlopt.assembly.element_sums import AssembledSum, ElementSum
from mlopt.assembly.element_transfers import ElementTransfers
from mlopt.assembly.elements import ElementAssembler
from mlopt.assembly.matrix_free import MatrixFreeSum
from mlopt.assembly.pointwise import coefficients_at
from mlopt.core import tuning
from mlopt.core.bounds import Array
from mlopt.core.reductions import absolute_dot, dot
from mlopt.core.vectors import add_product
from mlopt.forms.density import CompiledTerms
from mlopt.forms.field import Field
from mlopt.forms.functions import evaluate
from mlopt.forms.given import PerCell
from mlopt.forms.separation import Bilinear
from mlopt.grids.domain import Domain
from mlopt.grids.grid import Grid
from mlopt.linalg.sparse.chains import Csr
from mlopt.linalg.sparse.pieces import in_spans
from mlopt.runtime import workspace
from mlopt.spaces.product import ProductSpace
from mlopt.spaces.quadrature import Quadrature

Scaled = Sequence[tuple[sympy.Expr, Bilinear]]
POWER_WORK = 8  # for a cell's scale, over that in a sum of vectors


class ScaledAssembler:
    """Vectors hold `fields`: the states, then the controls, then the test functions."""

    is_quadratic = False

    def __init__(
        self,
        scaled: Scaled,
        densities: tuple[Sequence[CompiledTerms], Sequence[CompiledTerms]],
        fields: Sequence[Field],
        spaces: ProductSpace,
        transfers: ElementTransfers,
        highest: int,
    ) -> None:
        """`densities` are the rest and the energy on parts. The transfers are those of the states."""
        self._fields, self._spaces, self._states = fields, spaces, transfers.spaces
        self._rest, self._factors = ElementAssembler(densities[0], self._spaces), [factor for factor, _ in scaled]
        self._slopes = [{f: c.diff(f) for f in fields if c.has(f)} for c in self._factors]
        self._by_cell = {s: s.at_cells(self._spaces.domain).ravel() for c in self._factors for s in c.atoms(PerCell)}
        constant = None
        if densities[1]:
            constant = ElementAssembler(densities[1], self._states).hessian(np.zeros(self._states.size), True).matrix
            constant.eliminate_zeros()
        matrices = [self._element_matrices(form, highest) for _, form in scaled]
        self._assembled = cache(partial(AssembledSum, matrices, constant, self._states, transfers.fixed))
        self._sum: ElementSum
        grid = cast(Grid, spaces.domain)
        self.is_matrix_free = is_matrix_free(scaled, grid, self._states.degrees) and bool(transfers.levels)
        if self.is_matrix_free:
            self._sum = MatrixFreeSum(np.concatenate(matrices), constant, grid, transfers.fixed, transfers.levels[0])
        else:
            self._sum = self._assembled()

    def evaluate(self, point: Array) -> tuple[float, float, Array]:
        value, magnitude, gradient = self._rest.evaluate(point)
        size, known = self._states.size, self._known(point)
        state, test, scales = point[:size], point[-size:], self._scales(known)
        if state.any():
            self._sum.add_product(scales, state, gradient[-size:])
        if test.any():
            self._sum.add_product(scales, test, gradient[:size])
            by_field = dict(zip(self._fields, self._spaces.split(gradient), strict=True))
            for own, slopes, energies in zip(scales, self._slopes, self._sum.energies(test, state), strict=True):
                value, magnitude = value + dot(own, energies), magnitude + absolute_dot(own, energies)
                for field, slope in slopes.items():
                    add_product(by_field[field], _on_cells(slope, known, workspace.empty(own.size)), energies)
        return float(value), float(magnitude), gradient

    def operator(self, point: Array) -> Any:
        """The Jacobian without the fixed entries, for multigrid."""
        return self._sum.operator(self._scales(self._known(point)))

    def matrix(self, point: Array) -> Csr:
        """The same, assembled."""
        return self._assembled().operator(self._scales(self._known(point))).matrix

    def _scales(self, known: dict[sympy.Symbol, Array]) -> Array:
        cells = prod(self._spaces.domain.cell_shape)
        scales = workspace.empty(len(self._factors), cells)
        for factor, own in zip(self._factors, scales, strict=True):
            _on_cells(factor, known, own)
        return scales

    def _known(self, point: Array) -> dict[sympy.Symbol, Array]:
        return dict(zip(self._fields, self._spaces.split(point), strict=True)) | self._by_cell

    def _element_matrices(self, form: Bilinear, highest: int) -> Array:
        """[cell or kind of cell, node × states + state, the same]."""
        geometry, element, domain = self._spaces.geometry, self._states[0].element, self._spaces.domain
        is_even = not any(given.free_symbols for given in form.values())
        lost = not domain.has_cubes and all(a[1] and b[1] for a, b in form)
        quadrature = Quadrature.on_cells(
            geometry, min(highest, 2 * (element.degree - lost)) if is_even and geometry.degree == 1 else highest
        )
        if is_even and domain.is_structured:
            kinds = slice(prod(domain.cell_shape[domain.dimension :]))
            quadrature = replace(quadrature, cells=quadrature.cells[kinds], table_of=quadrature.table_of[kinds])
        basis, count = quadrature.basis(element), len(self._states)
        matrices = np.zeros((basis.shape[3], basis.shape[2], count, basis.shape[2], count))
        for ((a, left), (b, right)), given in zip(
            form, coefficients_at(quadrature, list(form.values()), False), strict=True
        ):
            weighted = basis[:, left] * (quadrature.weights * given)[:, None]
            matrices[:, :, a, :, b] += np.einsum("qke,qme->ekm", weighted, basis[:, right])
        return matrices.reshape(len(matrices), basis.shape[2] * count, -1)


def _on_cells(expression: sympy.Expr, known: dict[sympy.Symbol, Array], out: Array) -> Array:
    symbols = list(known.keys() & expression.free_symbols)

    def fill(start: int, stop: int) -> None:
        out[start:stop] = evaluate(expression, {symbol: known[symbol][start:stop] for symbol in symbols})

    in_spans(fill, out.size, POWER_WORK * out.size)
    return out


def is_matrix_free(scaled: Scaled, domain: Domain, degrees: Sequence[int]) -> bool:
    """That takes a box whose cells all have the same element matrices."""
    is_plain = domain.has_cubes and not domain.periodic and min(domain.whole.cell_shape) > 1 and set(degrees) == {1}
    are_alike = all(given.is_number for _, form in scaled for given in form.values())
    return is_plain and are_alike and len(degrees) * domain.whole.size > tuning.LAYOUT_DIRECT
