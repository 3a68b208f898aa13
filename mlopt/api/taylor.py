"""The Taylor test: whether gradients and Hessian products belong to the values."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from mlopt.api.discretization import Discretization
from mlopt.callbacks.functional import Functional
from mlopt.core.bounds import Array
from mlopt.core.errors import InputError
from mlopt.core.protocols import Iterate, LevelProblem
from mlopt.core.reductions import max_norm
from mlopt.forms.given import forgetting
from mlopt.forms.integral import Integral
from mlopt.trust_region.acceptance import noise

STEPS: Array = np.logspace(-1, -20, 20, base=2)
CLEAR = 10  # a remainder this many times its rounding error is measured
SLACK = 0.25  # in an order


@dataclass(frozen=True)
class TaylorTest:
    """For each of `steps`, what is left of the change in value after the gradient's share, and after the Hessian's too.

    These remainders fall with the orders 2 and 3 if the derivatives are right. An order is infinite if its remainders
    are all rounding, as the second are for a quadratic objective.
    """

    steps: Array
    gradient_remainders: Array
    hessian_remainders: Array
    gradient_order: float
    hessian_order: float

    @property
    def passed(self) -> bool:
        return self.gradient_order > 2 - SLACK and self.hessian_order > 3 - SLACK

    def __repr__(self) -> str:
        orders = f"{self.gradient_order:.2f} and {self.hessian_order:.2f}"
        return f"<Taylor test {'passed' if self.passed else 'FAILED'}: orders {orders}, where 2 and 3 are due>"


@forgetting()
def check_gradient(objective: Integral | Functional, seed: int = 0) -> TaylorTest:
    """The Taylor test of an objective, along a random direction, at a random feasible point near its start.

    With a state equation it tests the adjoint. Constraints are left out; test their integrals as objectives.

    Parameters
    ----------
    objective : Integral or Functional
        As `minimize` takes it.
    seed : int
        Of the point and the direction.

    Returns
    -------
    TaylorTest
        With `passed`, `gradient_order`, `hessian_order`, `steps`, `gradient_remainders` and `hessian_remainders`.

    Examples
    --------
    >>> mlopt.check_gradient(mlopt.problem("dssc", cells=8)).passed
    True
    """
    if not isinstance(objective, Integral | Functional):
        raise InputError(f"check_gradient needs an integral or a functional, not {type(objective).__name__}")
    if isinstance(objective, Integral) and not objective.densities:
        raise InputError("a forward solve has no objective whose gradient could be checked")
    level = Discretization(replace(objective, constraints=()) if isinstance(objective, Integral) else objective).finest
    with np.errstate(all="ignore"):
        here, direction = _line(level, np.random.default_rng(seed))
        hessian, product = level.hessian(here.point).accurate(), np.zeros_like(direction)
        hessian.add_product(direction, product)
        values, errors = np.array(
            [(t.value, noise(t)) for t in (level.evaluate(here.point + h * direction) for h in STEPS)]
        ).T
        first = values - here.value - STEPS * (here.gradient @ direction)
        second = first - STEPS**2 / 2 * (direction @ product)
    least = CLEAR * (errors + noise(here))
    return TaylorTest(STEPS.copy(), np.abs(first), np.abs(second), _order(first, least), _order(second, least))


def _line(level: LevelProblem, rng: np.random.Generator) -> tuple[Iterate, Array]:
    """A point off the start, where many terms may vanish, and a direction. Both lead toward random feasible points."""
    start = level.start()
    if not (here := level.evaluate(start)).is_finite:
        raise InputError(
            f"the objective has no finite value and gradient at the start{here.failure and ': '}{here.failure}"
        )
    sizes = np.concatenate([np.full(field.size, max_norm(field) or 1.0) for field in np.split(start, level.splits)])
    above, below = (np.minimum(room, sizes) for room in (level.bounds.upper - start, start - level.bounds.lower))
    reach = np.where(above >= below, above, -below)
    reach[level.fixed] = 0
    offset, direction = reach * rng.uniform(0.1, 0.5, (2, start.size))
    for share in 0.1 ** np.arange(8):
        if (here := level.evaluate(start + share * offset)).is_finite:
            return here, share * direction
    raise InputError("the objective is not finite at any point near the start")


def _order(remainders: Array, least: Array) -> float:
    """The median over the last three halvings that rounding does not hide."""
    if not np.isfinite(remainders[-1]):
        return float("nan")
    clear = np.abs(remainders[np.abs(remainders) > least][-4:]), STEPS[np.abs(remainders) > least][-4:]
    if clear[0].size < 2:
        return float("inf")
    return float(np.median(np.diff(np.log(clear[0])) / np.diff(np.log(clear[1]))))
