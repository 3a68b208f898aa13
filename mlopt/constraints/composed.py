"""A level's objective plus a function of other integrals; see `mlopt.core.protocols.LevelProblem`."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import sympy

from mlopt.constraints.wrapped import WrappedLevel
from mlopt.core.bounds import Array
from mlopt.core.protocols import Duals, Hessian, Iterate
from mlopt.core.reductions import inner
from mlopt.forms.functions import evaluate
from mlopt.forms.integral import arguments_of
from mlopt.linalg.low_rank import LowRankTransfer
from mlopt.trust_region.acceptance import noise

ROUNDED = 1e-14  # an eigenvalue, as a share of the largest


class OuterFunction:
    def __init__(self, function: sympy.Expr) -> None:
        self.arguments, self._function = arguments_of(function), function
        self._slopes = [function.diff(argument) for argument in self.arguments]
        self._curvatures = [slope.diff(argument) for slope in self._slopes for argument in self.arguments]

    def value_and_slopes(self, integrals: Sequence[Iterate]) -> tuple[float, Array]:
        found = self._at([self._function, *self._slopes], integrals)
        return float(found[0]), found[1:]

    def curvatures(self, integrals: Sequence[Iterate]) -> Array:
        found = np.nan_to_num(self._at(self._curvatures, integrals), posinf=0, neginf=0)
        return found.reshape(len(integrals), len(integrals))

    def _at(self, expressions: Sequence[sympy.Expr], integrals: Sequence[Iterate]) -> Array:
        values = {argument: np.float64(own.value) for argument, own in zip(self.arguments, integrals, strict=True)}
        return np.array([evaluate(expression, values) for expression in expressions])


class ComposedLevel(WrappedLevel):
    def __init__(self, own: Any, function: OuterFunction, arguments: Sequence[Any]) -> None:
        super().__init__(own, arguments)
        self._function, self.arguments = function, arguments

    def evaluate(self, point: Array) -> Iterate:
        own, *integrals = terms = self.terms(point)
        value, slopes = self._function.value_and_slopes(integrals)
        factors = np.append(1.0, slopes)
        sizes = np.abs(factors) @ [(term.magnitude, term.cancelled, term.resolution) for term in terms]
        errors = np.array([noise(term) for term in integrals])  # at an exact fit, they alone promise a decrease
        return Iterate(
            point,
            own.value + value,
            _summed(factors, [term.gradient for term in terms]),
            float(sizes[0]),
            float(sizes[1]) + abs(value),
            float(sizes[2] + errors @ np.abs(self._function.curvatures(integrals)) @ errors),
            next((term.failure for term in terms if term.failure), ""),
            None if own.reactions is None else _summed(factors, [term.reactions for term in terms]),
        )

    def slopes(self, point: Array) -> Array:
        return self._function.value_and_slopes(self.terms(point)[1:])[1]

    def hessian(self, point: Array, exact: bool = True, duals: Duals | None = None) -> Hessian:
        """Gauss–Newton's leaves out the function's negative curvature."""
        hessian, integrals = self.own.hessian(point, exact, duals), self.terms(point)[1:]
        for slope, level in zip(self.slopes(point), self.arguments, strict=True):
            hessian = hessian.combined(1.0, level.hessian(point, exact), float(slope))
        gradients = np.reshape([term.gradient for term in integrals], (-1, point.size))
        vectors, weights = _diagonalized(gradients, self._function.curvatures(integrals))
        kept = (np.abs(weights) if exact else weights) > ROUNDED * np.abs(weights).max(initial=0)
        return hessian.with_low_rank(vectors[kept], weights[kept])

    def transfer(self, hessian: Hessian, adapted: bool) -> Any:
        transfer = self.own.transfer(base := hessian.without_low_rank(), adapted)
        return LowRankTransfer(transfer) if transfer and base is not hessian else transfer

    def coarser(self) -> ComposedLevel | None:
        own, *arguments = levels = [level.coarser() for level in (self.own, *self.arguments)]
        return ComposedLevel(own, self._function, arguments) if all(levels) else None

    @property
    def plain(self) -> Any:
        return self.own


def _summed(factors: Array, vectors: Sequence[Any]) -> Array:
    return np.sum([factor * vector for factor, vector in zip(factors, vectors, strict=True)], axis=0)


def _diagonalized(gradients: Array, curvatures: Array) -> tuple[Array, Array]:
    """GᵀCG as Σ weight × vector vectorᵀ. The vectors are orthonormal, so that no large terms cancel."""
    gram = np.reshape([inner(gradients, gradient) for gradient in gradients], curvatures.shape)
    lengths = np.where(gram.diagonal() > 0, np.sqrt(gram.diagonal()), 1.0)
    squares, axes = np.linalg.eigh(gram / np.outer(lengths, lengths))
    roots, axes = np.sqrt(squares[squares > ROUNDED]), axes[:, squares > ROUNDED]
    spanned = lengths[:, None] * axes * roots
    weights, turn = np.linalg.eigh(spanned.T @ curvatures @ spanned)
    return (axes / lengths[:, None] / roots @ turn).T @ gradients, weights
