"""A problem as functions of plain arrays, for other optimizers."""

from __future__ import annotations

from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse.linalg import LinearOperator

from mlopt.api.discretization import Discretization
from mlopt.core.bounds import Array
from mlopt.core.errors import InputError
from mlopt.core.protocols import Iterate, Operator
from mlopt.forms.given import forgetting
from mlopt.forms.integral import Integral
from mlopt.forms.roles import roles_of
from mlopt.results.findings import of_reduced
from mlopt.trust_region.options import Options

if TYPE_CHECKING:
    from scipy.optimize import Bounds, NonlinearConstraint

ACCURATE = Options(tol=1e-12)  # a layout's states are solved as far as the tolerance needs


class ReducedObjective:
    """What `mlopt.reduced` returns. A point holds the unknowns of each control in turn, in the problem's own units.

    Attributes
    ----------
    x0 : numpy.ndarray
        The start.
    mass : numpy.ndarray
        The lumped mass matrix. A gradient divided by it is that in L², which does not depend on the cells' sizes.

    Examples
    --------
    >>> line = mlopt.Grid([(0, 1)], 16)
    >>> T, q = mlopt.Field(line, "T", boundary=0), mlopt.Variable(line, "q")
    >>> heat = mlopt.integral(mlopt.dot(mlopt.grad(T), mlopt.grad(mlopt.test(T))) - q * mlopt.test(T))
    >>> f = mlopt.reduced(mlopt.integral(T**2, at=0.5).subject_to(state=heat))
    >>> round(f.value([8.0]), 6), f.gradient([8.0]).round(6), f.hessp([8.0], [32.0]).round(6)
    (1.0, array([0.25]), array([1.]))
    >>> sorted(f.fields([8.0]))
    ['T', 'T_adjoint', 'q']
    """

    def __init__(self, problem: Integral) -> None:
        self._problem, self._discretization = problem, Discretization(problem, ACCURATE)
        self._levels, self._controls = self._discretization.levels, self._discretization.reduced[0].equation.controls
        self.x0, self.mass = self._controls.scale * self._controls.start(), self._controls.mass.copy()
        self._point, self._terms = self._controls.start(), dict[int, Iterate]()
        self._hessian: Operator | None = None

    def __repr__(self) -> str:
        return f"<Reduced objective of {self._problem.name}, in {self.x0.size:,} unknowns>"

    @property
    def bounds(self) -> Bounds:
        """Those of the controls, for SciPy."""
        from scipy.optimize import Bounds

        own, scale = self._controls.bounds, self._controls.scale
        return Bounds(*(np.broadcast_to(scale * side, self.x0.shape).copy() for side in (own.lower, own.upper)))

    @property
    def constraints(self) -> list[NonlinearConstraint]:
        """The constraints on integrals, with their gradients, for SciPy."""
        from scipy.optimize import NonlinearConstraint

        return [
            NonlinearConstraint(partial(self._value, number), *one.interval, jac=partial(self._gradient, number))
            for number, one in enumerate(self._problem.constraints, 1)
        ]

    def value(self, x: ArrayLike) -> float:
        """The objective. It is infinite where the state equation has no solution, so that a line search turns back.

        Parameters
        ----------
        x : array_like
            The controls.
        """
        return self._value(0, x)

    def gradient(self, x: ArrayLike) -> Array:
        """The partial derivatives. At the point of the last value they cost nothing.

        Parameters
        ----------
        x : array_like
            The controls.
        """
        return self._gradient(0, x)

    def hessp(self, x: ArrayLike, direction: ArrayLike) -> Array:
        """The Hessian's product with a direction, by two linear solves.

        Parameters
        ----------
        x, direction : array_like
            The controls, and a change of them.
        """
        scale = self._controls.scale
        self._solved(x)
        with np.errstate(all="ignore"):
            self._hessian = self._hessian or self._levels[0].hessian(self._point).accurate()
            self._hessian.add_product(self._scaled(direction), product := np.zeros(self.x0.size))
        return product / scale

    def hessian(self, x: ArrayLike) -> LinearOperator:
        """The Hessian as an operator, for `scipy.sparse.linalg.eigsh` and the like.

        Parameters
        ----------
        x : array_like
            The controls.
        """
        product = partial(self.hessp, np.array(x, dtype=float))
        return LinearOperator((self.x0.size,) * 2, product, product, dtype=float)

    def fields(self, x: ArrayLike) -> dict[str, Any]:
        """States, controls and adjoints by name, as in a result; variables are numbers.

        Parameters
        ----------
        x : array_like
            The controls.
        """
        iterate = self._solved(x)
        with np.errstate(all="ignore"):
            factors = self._discretization.adjoint_factors(iterate.point, [0.0] * len(self._problem.constraints))
            found = of_reduced(self._discretization.reduced, list(factors), iterate)
        return found["fields"] | found["variables"]

    def _solved(self, x: ArrayLike) -> Iterate:
        if failure := (iterate := self._term(0, x)).failure:
            raise InputError(f"the state equation cannot be solved at this point: {failure}")
        return iterate

    def _value(self, number: int, x: ArrayLike) -> float:
        return float(np.nan_to_num(self._term(number, x).value, nan=np.inf, posinf=np.inf, neginf=-np.inf))

    def _gradient(self, number: int, x: ArrayLike) -> Array:
        return self._term(number, x).gradient / self._controls.scale

    def _term(self, number: int, x: ArrayLike) -> Iterate:
        if not np.array_equal(point := self._scaled(x), self._point):
            self._point, self._terms, self._hessian = point, {}, None
        if number not in self._terms:
            with np.errstate(all="ignore"):
                self._terms[number] = self._levels[number].evaluate(self._point)
        return self._terms[number]

    def _scaled(self, x: ArrayLike) -> Array:
        if (vector := np.ravel(x)).size != self.x0.size or vector.dtype.kind not in "fiu":
            raise InputError(f"a point or a direction needs {self.x0.size} real numbers, as x0 has")
        return vector / self._controls.scale


@forgetting()
def reduced(problem: Integral) -> ReducedObjective:
    """An objective under a state equation as a function of the controls alone, on plain arrays.

    Parameters
    ----------
    problem : Integral
        From `subject_to(state=...)` or `mlopt.problem`. Of a continuation, the last step is taken.

    Returns
    -------
    ReducedObjective
        With `value`, `gradient`, `hessp`, `hessian`, `fields`, `x0`, `bounds`, `constraints` and `mass`.

    Examples
    --------
    >>> from scipy.optimize import minimize
    >>> line = mlopt.Grid([(0, 1)], 16)
    >>> T, q = mlopt.Field(line, "T", boundary=0), mlopt.Variable(line, "q")
    >>> heat = mlopt.integral(mlopt.dot(mlopt.grad(T), mlopt.grad(mlopt.test(T))) - q * mlopt.test(T))
    >>> f = mlopt.reduced(mlopt.integral((T - 1) ** 2, at=0.5).subject_to(state=heat))
    >>> minimize(f.value, f.x0, jac=f.gradient).x.round(2)
    array([8.])
    """
    if not (isinstance(problem, Integral) and problem.state and problem.densities):
        raise InputError("reduced needs an objective that is subject to a state equation")
    if roles_of(problem).has_state_bounds:
        raise InputError("the reduced objective has no place for bounds on states; leave them out, or call minimize")
    return ReducedObjective(problem)
