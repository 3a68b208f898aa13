"""What a level and its final iterate say about the problem that was stated: fields, variables and constraints."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from mlopt.callbacks.functional import Functional
from mlopt.core.bounds import Array
from mlopt.core.protocols import Iterate, LevelProblem
from mlopt.core.text import printable
from mlopt.forms.integral import Integral
from mlopt.grids.domain import Domain
from mlopt.results.fields import of_controls, of_fields
from mlopt.results.solution import Constrained

if TYPE_CHECKING:
    from mlopt.constraints.augmented import AugmentedLevel


def findings(
    objective: Integral | Functional,
    domain: Domain,
    iterate: Iterate,
    level: LevelProblem,
    augmented: AugmentedLevel | None,
    reduced: Sequence[Any],
    adjoint_factors: Callable[[Array, Sequence[float]], Array],
) -> dict[str, Any]:
    """Members of a `Solution`."""
    point, value, constraints = iterate.point, iterate.value, []
    if augmented and isinstance(objective, Integral):
        value, constraints = augmented.terms(point)[0].value, _constrained(objective, augmented, point)
        iterate = augmented.evaluate(point)  # a layout's iterate is the objective's alone
    factors = [1.0, *(constraint.multiplier for constraint in constraints)]
    if reduced:
        if (bounds := reduced[0].equation.state_bounds) and iterate.is_finite:
            value -= bounds.penalties.terms_and_forces(reduced[0].equation.nodal_states(point))[0].sum()
        nodal = of_reduced(reduced, list(adjoint_factors(point, factors[1:])), iterate)
    else:
        terms = augmented.terms(point) if augmented else [iterate]
        nodal = of_fields(objective, domain, level, iterate, list(zip(factors, terms, strict=True)))
    return {"value": float(value), "constraints": constraints} | nodal


def of_reduced(levels: Sequence[Any], factors: Sequence[float], iterate: Iterate) -> dict[str, Any]:
    if not levels[0].equation.time:
        return of_controls(levels, factors, iterate)
    from mlopt.results.trajectories import of_evolution

    return of_evolution(levels, factors, iterate)


def _constrained(objective: Integral, level: AugmentedLevel, point: Array) -> list[Constrained]:
    values = np.array([term.value for term in level.terms(point)[1:]])
    forces = level.penalties.gaps_and_forces(values)[1]
    triples = zip(objective.constraints, values, forces, strict=True)
    return [
        Constrained(printable(str(one.name or f"constraint {number}")), float(value), *one.interval, float(multiplier))
        for number, (one, value, multiplier) in enumerate(triples, 1)
    ]
