"""The Hessian of the primal–dual Newton method (Chan, Golub and Mulet), for terms such as √(1 + |∇u|²) or |∇u|^1.2.

A concave power φ(b) has the curvature φ′ b″ + φ″ b′ b′ᵀ. Its second part cancels most of the first along b′, so Newton
steps overshoot; without it they are Kačanov's, which are safe but slow. The primal–dual method treats the flux σ as an
unknown of its own, and keeps only the share θ of that part: the flux that the last model predicted, over the true one.
As steps shrink, θ tends to 1. We store θ, one number a quadrature point, in place of the flux.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import sympy

from mlopt.forms.branches import absolute, less, maximum, minimum, where
from mlopt.forms.derivatives import Power

# Their fraction-to-the-boundary rule. Were θ to jump to 1, a term could lose all its curvature, and the steps cycle.
TO_BOUNDARY = sympy.Rational(9, 10)


@dataclass(frozen=True)
class ConcaveTerm:
    """A summand, with −φ″ ∂summand/∂φ and b for each of its concave powers."""

    summand: sympy.Expr
    powers: list[tuple[sympy.Expr, sympy.Expr]]

    @classmethod
    def of(cls, summand: sympy.Expr, variables: Sequence[sympy.Symbol]) -> ConcaveTerm | None:
        powers, value = [], sympy.Dummy(real=True)
        for power in sorted(summand.atoms(sympy.Pow, Power), key=str):
            base, exponent = power.args
            if base.func is absolute:
                base, exponent = base.args[0] ** 2, exponent / 2
            is_concave = bool(0 < exponent < 1) if exponent.is_Number else not exponent.has(*variables)
            if is_concave and any(base.diff(variable).has(*variables) for variable in variables):
                factor = summand.xreplace({power: value}).diff(value).xreplace({value: power})
                curvature = (
                    exponent * (1 - exponent) * (sympy.Pow if exponent == sympy.S.Half else Power)(base, exponent - 2)
                )
                powers += [(maximum(factor * curvature, 0), base)] if factor != 0 else []
        return cls(summand, powers) if powers else None

    def cancelled(self, first: sympy.Symbol, second: sympy.Symbol) -> sympy.Expr:
        """An entry of the semidefinite matrix that the powers take from the curvature."""
        return sum(weight * base.diff(first) * base.diff(second) for weight, base in self.powers)

    def next_share(
        self, share: sympy.Expr, before: dict[sympy.Symbol, sympy.Symbol], target: dict[sympy.Symbol, sympy.Symbol]
    ) -> sympy.Expr:
        """θ at the variables, after the model with θ = `share` at `before` has proposed `target`."""
        own = [variable for variable in before if any(base.has(variable) for _, base in self.powers)]
        overlap = square = sympy.S.Zero
        for row in own:
            flux = self.summand.diff(row)
            change = sum(
                (flux.diff(column) + (1 - share) * self.cancelled(row, column)).xreplace(before)
                * (target[column] - before[column])
                for column in before
            )
            overlap, square = overlap + (flux.xreplace(before) + change) * flux, square + flux**2
        predicted = where(less(overlap, square), where(less(0, overlap), overlap / square, 0), 1)
        return minimum(predicted, share + TO_BOUNDARY * (1 - share))
