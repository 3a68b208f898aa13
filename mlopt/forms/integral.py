"""Objectives: sums of integrals over a domain and over parts of it, and what they are subject to."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from functools import cached_property
from math import inf, isfinite
from numbers import Real
from operator import mul, truediv
from typing import Any, Self

import sympy

from mlopt.core.errors import InputError
from mlopt.forms.data import as_expression, check_symbols
from mlopt.forms.field import Field, Rate, TestFunction, fields_in, initial_controls
from mlopt.forms.functions import check_functions
from mlopt.forms.given import NORMAL, Distinct, Region
from mlopt.forms.observations import Observations, Reading
from mlopt.forms.parts import At, Part, checked_part, checked_points
from mlopt.forms.study import Study
from mlopt.forms.time import FINAL, Time
from mlopt.grids.domain import Domain
from mlopt.spaces.rules import HIGHEST


@dataclass(frozen=True)
class Integral:
    """An objective, as `mlopt.integral` returns it. Integrals and numbers combine by +, −, *, /, ** and `apply`.

    Examples
    --------
    A Rayleigh quotient, whose minimum is about π²:

    >>> u = mlopt.Field(mlopt.Grid([(0, 1)], 64), boundary=0, start=1)
    >>> quotient = mlopt.integral(mlopt.grad(u)[0] ** 2) / mlopt.integral(u**2)
    >>> round(mlopt.minimize(quotient).value, 2)
    9.87
    """

    densities: Mapping[Part | None, sympy.Expr]  # None stands for the domain itself
    fields: tuple[Field, ...]
    name: str = "integral"
    parameters: Mapping[str, float] = field(default_factory=dict)
    state: Integral | None = None  # a weak form
    constraints: tuple[Constraint, ...] = ()
    quadrature: int | None = None
    study: Study = field(default_factory=Study, compare=False)
    function: sympy.Expr = sympy.S.Zero  # of `Argument`s; it adds to the integrals of the densities
    time: Time | None = None  # over which all its integrals are taken too

    def __post_init__(self) -> None:
        names = [one._label for one in self.fields if one._components[:1] in ((), (one,))]
        if len(set(names)) < len(names):
            raise InputError(f"the fields of a problem need different names, but they are {', '.join(names)}")
        if any(unknown._domain is not self.fields[0]._domain for unknown in self.fields):
            raise InputError(f"the fields {', '.join(names)} must all be on the same Grid or Mesh object")

    def __repr__(self) -> str:
        limits = ["a state equation"] if self.state else []
        if self.constraints:
            limits.append(f"{len(self.constraints)} constraint(s)")
        steps = f" and {self.time.steps:,} time steps" if self.time else ""
        subject_to = f", subject to {' and '.join(limits)}" if limits else ""
        return f"<{self._terms} on {self.domain.description}{steps}{subject_to}>"

    @property
    def domain(self) -> Domain:
        return self.fields[0]._domain

    @property
    def integrals(self) -> list[Integral]:
        """This one, those that are constrained, and then the arguments of their functions."""
        stated = [self, *(constraint.integral for constraint in self.constraints)]
        return [*stated, *(argument.integral for argument in arguments_of(*(one.function for one in stated)))]

    def apply(self, function: Callable[[sympy.Expr], sympy.Expr]) -> Integral:
        """A smooth function of this integral's value.

        Parameters
        ----------
        function : callable
            From a SymPy expression to another.

        Examples
        --------
        >>> u = mlopt.Field(mlopt.Grid([(0, 1)], 8), start=1)
        >>> round(mlopt.minimize(mlopt.integral(2 + u**2).apply(sympy.log)).value, 4)
        0.6931
        """
        return self._combined(function)

    def subject_to(
        self, *, state: Integral | None = None, constraints: Sequence[Constraint] = (), time: Time | None = None
    ) -> Integral:
        """This objective under a state equation, or with more constraints on integrals.

        Parameters
        ----------
        state : Integral, optional
            A weak form, which is to be zero for all test functions. The fields whose `mlopt.test` it holds are the
            states, and all others are the controls.
        constraints : sequence of Constraint
            They add to any that the objective has already.
        time : Time, optional
            The weak form then holds at all times, and the objective and the constraints are integrated over it.

        Examples
        --------
        The uniform source q for which the solution of −T″ = q is 1 in the middle:

        >>> line = mlopt.Grid([(0, 1)], 16)
        >>> T, q = mlopt.Field(line, "T", boundary=0), mlopt.Variable(line, "q")
        >>> heat = mlopt.integral(mlopt.dot(mlopt.grad(T), mlopt.grad(mlopt.test(T))) - q * mlopt.test(T))
        >>> result = mlopt.minimize(mlopt.integral((T - 1) ** 2, at=0.5).subject_to(state=heat))
        >>> round(result.variables["q"], 4)
        8.0
        """
        if not isinstance(time, Time | None):
            raise InputError(f"time must be an mlopt.Time(end, steps), not {type(time).__name__}")
        if time and not (state or self.state):
            raise InputError("a time needs a state equation to step through it")
        if state is not None:
            _check_bare(state, "the state")
            if state.function != 0:
                raise InputError("a weak form must be a sum of integrals, and no other function of them")
            if self.state is not None:
                raise InputError("the objective has a state equation already; add the weak forms of a system")
        constraints = (constraints,) if isinstance(constraints, Constraint) else constraints
        if not (isinstance(constraints, Sequence) and all(isinstance(one, Constraint) for one in constraints)):
            raise InputError("constraints must be a list of mlopt.Constraint(integral, lower=, upper=, equal=)")
        fields = [*self.fields, *(field for one in constraints for field in one.integral.fields)]
        if state is not None:
            fields += [field.state if isinstance(field, TestFunction) else field for field in state.fields]
        if state or self.state:
            fields = [field.field if isinstance(field, Rate) else field for field in fields]
            fields += [driver for field in fields for driver in (*field._boundary_controls, *initial_controls(field))]
        changed: dict[str, Any] = {"state": state or self.state, "time": time or self.time}
        return replace(
            self, fields=tuple(dict.fromkeys(fields)), constraints=(*self.constraints, *constraints), **changed
        )

    def __add__(self, other: Integral | float) -> Integral:
        if isinstance(other, Real) and other == 0:  # with which `sum` begins
            return self
        if not isinstance(other, Integral | Real):
            return NotImplemented
        _check_bare(self, "a term of a sum")
        if not isinstance(other, Integral):
            return self._with(self.densities, self.function + other)
        _check_bare(other, "a term of a sum")
        parts = {**self.densities, **other.densities}
        summed = {part: self.densities.get(part, 0) + other.densities.get(part, 0) for part in parts}
        fields, quadrature = fields_in(*self.fields, *other.fields), shared_quadrature([self, other])
        return Integral(summed, fields, quadrature=quadrature, function=self.function + other.function)

    __radd__ = __add__

    def __mul__(self, factor: Integral | float) -> Integral:
        if not isinstance(factor, Real):
            return self._combined(mul, factor)
        _check_bare(self, "a factor")
        return self._with({part: factor * density for part, density in self.densities.items()}, factor * self.function)

    __rmul__ = __mul__

    def __truediv__(self, divisor: Integral | float) -> Integral:
        if not isinstance(divisor, Real):
            return self._combined(truediv, divisor)
        if divisor == 0:
            raise ZeroDivisionError("an integral cannot be divided by zero")
        _check_bare(self, "a dividend")
        return self._with({part: own / divisor for part, own in self.densities.items()}, self.function / divisor)

    def __rtruediv__(self, dividend: float) -> Integral:
        return self._combined(lambda own, other: other / own, dividend)

    def __pow__(self, exponent: float) -> Integral:
        return self._combined(pow, exponent)

    def __neg__(self) -> Integral:
        return self * -1

    def __sub__(self, other: Integral | float) -> Integral:
        return self + -other

    def __rsub__(self, other: float) -> Integral:
        return -self + other

    def _with(self, densities: Mapping[Part | None, sympy.Expr], function: sympy.Expr) -> Integral:
        return Integral(densities, self.fields, quadrature=self.quadrature, function=function)

    def _combined(self, function: Callable[..., sympy.Expr], *others: object) -> Integral:
        if not all(isinstance(other, Integral | Real) for other in others):
            return NotImplemented
        integrals = [one for one in (self, *others) if isinstance(one, Integral)]
        for one in integrals:
            _check_bare(one, "the argument of a function")
        value = function(*(one._value if isinstance(one, Integral) else one for one in (self, *others)))
        fields = fields_in(*(field for one in integrals for field in one.fields))
        return replace(function_of_integrals(value, fields), quadrature=shared_quadrature(integrals))

    @cached_property
    def _value(self) -> sympy.Expr:
        plain = self._with(self.densities, sympy.S.Zero)
        return self.function + (Argument(plain) if any(own != 0 for own in self.densities.values()) else 0)

    @property
    def _terms(self) -> str:
        shown = {part: own for part, own in self.densities.items() if own != 0 or self.function == 0}
        terms = [f"∫({density})" + (f" over {part}" if part is not None else "") for part, density in shown.items()]
        return " + ".join(terms + [str(self.function)] * (self.function != 0))


class Argument(Distinct):
    """The value of a sum of integrals, as a symbol."""

    def __new__(cls, integral: Integral) -> Self:
        self = super().__new__(cls, integral._terms if list(integral.densities) == [None] else f"({integral._terms})")
        self.integral = integral
        return self


def arguments_of(*functions: sympy.Expr) -> list[Argument]:
    return sorted(set().union(*(own.atoms(Argument) for own in functions)), key=lambda own: own._serial)


def function_of_integrals(value: object, fields: tuple[Field, ...]) -> Integral:
    function = as_expression(value, "a function of integrals")
    check_functions(function, "a function of integrals")
    if others := sorted(map(str, function.free_symbols - set(arguments_of(function)))):
        raise InputError(f"a function of integrals can hold only them and numbers, but it holds {others[0]}")
    return Integral({None: sympy.S.Zero}, fields, function=function)


@dataclass(frozen=True)
class Constraint:
    """Limits on an integral, for `Integral.subject_to`.

    Parameters
    ----------
    integral : Integral
        The integral to limit.
    lower, upper : float, optional
        Its least and its greatest value.
    equal : float, optional
        Its exact value, in place of those.
    name : str, optional
        Its label in results.

    Examples
    --------
    >>> u = mlopt.Field(mlopt.Grid([(0, 1)], 8))
    >>> mean = mlopt.Constraint(mlopt.integral(u), equal=3, name="mean")
    >>> result = mlopt.minimize(mlopt.integral(u**2).subject_to(constraints=[mean]))
    >>> round(result.value, 4), round(result.multipliers[0], 4)
    (9.0, -6.0)
    """

    integral: Integral
    _: KW_ONLY
    lower: float | None = None
    upper: float | None = None
    equal: float | None = None
    name: str | None = None

    def __post_init__(self) -> None:
        _check_bare(self.integral, "what a constraint limits")
        if (self.equal is None) == (self.lower is None and self.upper is None):
            raise InputError("a constraint needs lower, upper or both; or else equal")
        for key in ("lower", "upper", "equal"):
            if (value := getattr(self, key)) is not None:
                if not (number := as_expression(value, key)).is_comparable:
                    raise InputError(f"{key} must be one number, not {value}")
                object.__setattr__(self, key, float(number))
        low, high = self.interval
        if not (low <= high and low < inf and high > -inf):
            raise InputError(f"no number lies between {low:g} and {high:g}")
        if not (isfinite(low) or isfinite(high)):
            raise InputError("a constraint needs a finite limit")

    @property
    def interval(self) -> tuple[float, float]:
        if self.equal is not None:
            return self.equal, self.equal
        return -inf if self.lower is None else self.lower, inf if self.upper is None else self.upper


def _check_bare(value: object, what: str) -> None:
    if not isinstance(value, Integral):
        raise InputError(f"{what} must come from mlopt.integral, but it is of type {type(value).__name__}")
    if value.state is not None or value.constraints:
        raise InputError(f"{what} has a state equation or constraints, which would be lost; call subject_to last")


def integral(
    density: Any,
    over: Part | None = None,
    *,
    at: Sequence[float] | At | None = None,
    quadrature: int | None = None,
    final: bool = False,
) -> Integral:
    """The integral of an expression of fields, their gradients and the coordinates.

    Parameters
    ----------
    density : sympy.Expr
    over : str or condition, optional
        A part such as "right", or "all" of the boundary, in place of the domain. There it may hold `mlopt.normal`.
    at : point or Observations, optional
        The value at this point instead, as for a point load; or the sum of those at `mlopt.observations`.
    quadrature : int, optional
        The degree that is integrated exactly, in the whole problem. Without it, linear fields on simplices get the
        vertex rule, and all others a Gauss rule that suits the density.
    final : bool
        In a problem with a time, take it at the end alone, rather than integrated over the time.

    Examples
    --------
    A bar that is clamped on the left and pulled on the right:

    >>> u = mlopt.Field(mlopt.Grid([(0, 1)], 8), boundary={"left": 0})
    >>> energy = mlopt.integral(mlopt.grad(u)[0] ** 2 / 2) - mlopt.integral(3 * u, over="right")
    >>> round(mlopt.minimize(energy).value, 6)
    -4.5
    """
    density = as_expression(density, "the density")
    fields = fields_in(density)
    if not fields:
        nan = " is not a number (NaN), and" if density.has(sympy.nan) else ""
        raise InputError(f"the density{nan} holds no Field")
    if at is not None:
        if over is not None:
            raise InputError("give either over or at, not both")
        over = point_part(at, fields[0]._domain)
    return replace(
        integral_on(fields, FINAL * density if final else density, over), quadrature=checked_quadrature(quadrature)
    )


def point_part(position: object, domain: Domain) -> At:
    if isinstance(position, Observations):
        if position.dimension != domain.dimension:
            raise InputError(f"the {position} are for a domain of another dimension")
        return position
    if (points := checked_points(position, domain.dimension)).size != domain.dimension:
        raise InputError("at takes one point; for several, pass mlopt.observations(domain, points)")
    return At(tuple(points.ravel().tolist()))


def checked_quadrature(degree: Any) -> int | None:
    if degree is not None and (isinstance(degree, bool) or degree not in range(HIGHEST + 1)):
        raise InputError(f"quadrature must be a whole number from 0 to {HIGHEST}, not {degree!r}")
    return None if degree is None else int(degree)


def shared_quadrature(integrals: Iterable[Integral]) -> int | None:
    if len(degrees := sorted({one.quadrature for one in integrals if one.quadrature is not None})) > 1:
        raise InputError(f"a problem has one quadrature, but its integrals ask for {degrees[0]} and {degrees[1]}")
    return degrees[0] if degrees else None


def integral_on(fields: tuple[Field, ...], density: sympy.Expr, over: Part | None) -> Integral:
    """As `integral`, for a density that need not hold all of the fields."""
    domain = fields[0]._domain
    readings = density.atoms(Reading)
    if other := [own for own in readings if not isinstance(over, At) or own.position != over.position]:
        raise InputError(f"{other[0]} is a column of observations, so it can stand only in an integral at their points")
    plain = density.xreplace(dict.fromkeys(readings, domain.coordinates[0]))
    check_pointwise(plain, fields, "the density", on_facets=not isinstance(over, At | None))
    if over is not None and density.has(*(unknown._laplacian for unknown in fields)):
        raise InputError("laplace can stand only in an integral over the domain")
    return Integral({over if isinstance(over, At | None) else checked_part(over, domain): density}, fields)


def check_pointwise(expression: sympy.Basic, fields: Sequence[Field], what: str, on_facets: bool) -> None:
    domain, regions = fields[0]._domain, expression.atoms(Region)
    for entry in expression if expression.is_Matrix else [expression]:
        check_functions(entry, what)
    if any(region.mesh is not getattr(domain, "given", None) for region in regions):
        raise InputError(f"{what} uses the regions of another mesh")
    derivatives = (derivative for unknown in fields for derivative in (*unknown._derivatives, unknown._laplacian))
    normal = NORMAL[: domain.dimension * on_facets]
    check_symbols(expression, {*fields, *derivatives, *regions, *normal, *domain.coordinates}, what)
