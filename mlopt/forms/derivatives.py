"""Symbolic derivatives of a density, in a form that is safe to evaluate."""

from __future__ import annotations

import sympy

from mlopt.core.errors import InputError
from mlopt.forms.branches import where, with_branches

JUMPS = (sympy.sign, sympy.floor, sympy.ceiling, sympy.Mod, sympy.Heaviside)

# A power of |∇u|² has derivatives such as ux² (|∇u|²)^(-1/2), which is 0 × ∞ on a flat field although its limit is
# finite. So kernels put a stand-in for a base of zero. In the gradient it is tiny, and a true singularity stays huge.
# In the Hessian it makes the power vanish: a huge curvature would hold a flat start where it is.
STAND_INS = {"first": "1e-100", "second": "np.inf"}


class LiftedPower(sympy.Function):
    """base ** exponent, with a base of zero replaced by a stand-in if the exponent is negative."""


class Power(sympy.Function):
    """base ** exponent for a given exponent. SymPy would write its derivative as exponent × power / base."""

    def fdiff(self, argindex: int = 1) -> sympy.Expr:
        base, exponent = self.args
        return exponent * Power(base, exponent - 1)


def differentiable(expression: sympy.Expr, variables: set[sympy.Symbol]) -> sympy.Expr:
    """The same function, with its kinks written as branches so that each branch can be differentiated."""
    for jump in expression.atoms(*JUMPS):
        if jump.free_symbols & variables:
            raise InputError(f"the density applies {jump.func.__name__} to the field, so it has no derivative")

    expression = expression.replace(
        lambda expr: expr.is_Pow and not expr.exp.is_Number and not expr.exp.free_symbols & variables,
        lambda expr: Power(*expr.args),
    )
    return with_branches(expression)


def lifted(derivative: sympy.Expr) -> sympy.Expr:
    """The derivative with its singular powers made finite at a base of zero."""
    derivative = with_branches(derivative).replace(Power, LiftedPower)
    return derivative.replace(
        lambda expr: expr.is_Pow and expr.exp.is_Rational and expr.exp.q == 2 and expr.exp < 0,
        lambda expr: LiftedPower(*expr.args),
    )


class Snapped(sympy.Function):
    """The sum of its arguments, or zero if that is within its rounding error."""


def snapped(expression: sympy.Expr, values: set[sympy.Symbol]) -> sympy.Expr:
    """The same function, but where a bound on `values` is the edge of its domain, rounding cannot carry it across.

    SymPy, the compiler and fused multiply-adds all round otherwise than the formula as it was written.
    """

    def in_power(power: sympy.Expr) -> sympy.Expr:
        base, exponent = power.args
        factors = (Snapped(*f.args) if f.is_Add and f.free_symbols & values else f for f in sympy.Mul.make_args(base))
        return power.func(sympy.Mul(*factors), exponent)

    def in_inverse(inverse: sympy.Expr) -> sympy.Expr:
        inside = sympy.Add.make_args(argument := inverse.args[0])
        return inverse.func(where(Snapped(*inside, -1), where(Snapped(*inside, 1), argument, -1), 1))

    expression = expression.replace(lambda e: e.func in _POWERS and not e.args[1].is_Integer, in_power)
    return expression.replace(lambda e: e.func in _INVERSES and bool(e.free_symbols & values), in_inverse)


_POWERS, _INVERSES = (sympy.Pow, Power, LiftedPower), (sympy.asin, sympy.acos, sympy.acosh)
