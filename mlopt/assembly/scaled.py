"""A weak form whose element matrices only scale with the controls. They are computed once; on a box, for one cell."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from math import prod

import numpy as np
import sympy

from mlopt.assembly.elements import ElementAssembler
from mlopt.assembly.pointwise import coefficients_at
from mlopt.core.bounds import Array
from mlopt.forms.density import CompiledTerms
from mlopt.forms.field import Field
from mlopt.forms.functions import evaluate
from mlopt.forms.given import PerCell
from mlopt.forms.separation import Bilinear
from mlopt.linalg.sparse.blocks import BlockSparse
from mlopt.runtime.compiled import kernel
from mlopt.spaces.product import ProductSpace
from mlopt.spaces.quadrature import Quadrature

Scaled = Sequence[tuple[sympy.Expr, Bilinear]]


class ScaledAssembler:
    """Vectors hold `fields`: the states, then the controls, then the test functions."""

    is_quadratic = False

    def __init__(
        self,
        scaled: Scaled,
        densities: tuple[Sequence[CompiledTerms], Sequence[CompiledTerms]],
        fields: Sequence[Field],
        spaces: tuple[ProductSpace, ProductSpace],
        highest: int,
    ) -> None:
        """`densities` are the rest and the energy on parts; `spaces` are those of all fields and of the states."""
        self._fields, (self._spaces, self._states) = fields, spaces
        self._rest, self._factors = ElementAssembler(densities[0], self._spaces), [factor for factor, _ in scaled]
        self._slopes = [{f: c.diff(f) for f in fields if c.has(f)} for c in self._factors]
        self._matrices = [self._element_matrices(form, highest) for _, form in scaled]
        self._by_cell = {s: s.at_cells(self._spaces.domain).ravel() for c in self._factors for s in c.atoms(PerCell)}
        self._on_parts = np.zeros(0, dtype=np.int64), np.zeros(0)
        if densities[1]:
            entries = ElementAssembler(densities[1], self._states).hessian(np.zeros(self._states.size), True).blocks
            self._on_parts = (places := np.flatnonzero(entries)), entries.ravel()[places]

    def evaluate(self, point: Array) -> tuple[float, float, Array]:
        value, magnitude, gradient = self._rest.evaluate(point)
        size, nodes, known = self._states.size, self._states.nodes.table, self._known(point)
        state, test = (own.reshape(len(self._states), -1) for own in (point[:size], point[-size:]))
        by_field, energies = dict(zip(self._fields, self._spaces.split(gradient), strict=True)), np.empty(len(nodes))
        for factor, slopes, matrices in zip(self._factors, self._slopes, self._matrices, strict=True):
            scales = np.ones(len(nodes)) * evaluate(factor, known)
            _add_products(nodes, matrices, scales, state, test, gradient[-size:].reshape(state.shape), energies)
            if test.any():
                _add_products(nodes, matrices, scales, test, state, gradient[:size].reshape(state.shape), energies)
                value, magnitude = value + scales @ energies, magnitude + np.abs(scales * energies).sum()
                for field, slope in slopes.items():
                    by_field[field] += evaluate(slope, known) * energies
        return float(value), float(magnitude), gradient

    def jacobian(self, point: Array) -> BlockSparse:
        graph, count, known = self._states.nodes.graph, len(self._states), self._known(point)
        entries = np.zeros(graph.columns.size * count**2)
        entries[self._on_parts[0]] = self._on_parts[1]
        for factor, matrices in zip(self._factors, self._matrices, strict=True):
            _add_blocks(
                graph.places, matrices, np.ones(len(graph.places)) * evaluate(factor, known), entries, (0,) * count
            )
        return BlockSparse(graph.starts, graph.columns, entries.reshape(-1, count, count))

    def _known(self, point: Array) -> dict[sympy.Symbol, Array]:
        return dict(zip(self._fields, self._spaces.split(point), strict=True)) | self._by_cell

    def _element_matrices(self, form: Bilinear, highest: int) -> Array:
        """[cell or kind of cell, node × states + state, the same]."""
        geometry, element, domain = self._spaces.geometry, self._states[0].element, self._spaces.domain
        is_even = not any(given.free_symbols for given in form.values())
        lost = not domain.is_whole and all(a[1] and b[1] for a, b in form)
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


@kernel
def _add_products(
    nodes: np.ndarray, matrices: Array, scales: Array, vector: Array, other: Array, out: Array, energies: Array
) -> None:
    """out += Σ scale × matrix × vector, and each cell's otherᵀ × matrix × vector. Vectors are [state, node]."""
    count, size = len(vector), matrices.shape[1]
    own = np.empty(size)
    for cell in range(len(nodes)):
        kind, energy = cell % len(matrices), 0.0
        for k in range(nodes.shape[1]):
            for a in range(count):
                own[k * count + a] = vector[a, nodes[cell, k]]
        for k in range(nodes.shape[1]):
            for a in range(count):
                total = 0.0
                for column in range(size):
                    total += matrices[kind, k * count + a, column] * own[column]
                out[a, nodes[cell, k]] += scales[cell] * total
                energy += other[a, nodes[cell, k]] * total
        energies[cell] = energy


@kernel
def _add_blocks(places: np.ndarray, matrices: Array, scales: Array, entries: Array, states: tuple[int, ...]) -> None:
    count, size, values = len(states), matrices.shape[1], matrices.ravel()
    for cell in range(len(places)):
        first, scale = cell % len(matrices) * size * size, scales[cell]
        for k in range(places.shape[1]):
            for m in range(places.shape[1]):
                target, source = (
                    np.uint64(places[cell, k, m] * count * count),
                    np.uint64(first + (k * size + m) * count),
                )
                for a in range(count):
                    for b in range(count):
                        entries[target + np.uint64(a * count + b)] += scale * values[source + np.uint64(a * size + b)]
