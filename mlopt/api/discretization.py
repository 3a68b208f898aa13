"""From an objective of any kind to the finest level that the driver minimizes."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import numpy as np

from mlopt.api.memory import check_fits
from mlopt.assembly.level import level_on
from mlopt.callbacks.functional import Functional, level_of
from mlopt.constraints.augmented import AugmentedLevel, Penalties
from mlopt.control.equation import Equation, Shared
from mlopt.control.reduced import ReducedLevel
from mlopt.core.bounds import Bounds
from mlopt.core.errors import InputError
from mlopt.core.protocols import LevelProblem
from mlopt.forms.density import compile_density
from mlopt.forms.integral import Integral
from mlopt.forms.roles import check_plain, roles_of
from mlopt.trust_region.options import Options


def compiled(objective: Integral | Functional, options: Options | None = None) -> Callable[[], LevelProblem]:
    """Check the objective and generate its kernels. The function that is returned builds the level."""
    options = options or Options()
    if isinstance(objective, Functional):
        check_plain(objective.fields)
        check_fits(objective.domain, 1)
        return partial(level_of, objective, options.chosen_prolongation)
    build = _plain(objective, options) if objective.state is None else _reduced(objective, objective.state)

    def finest() -> LevelProblem:
        if not objective.constraints:
            return build()[0]
        allowed = Bounds(*np.array([constraint.interval for constraint in objective.constraints]).T)
        return AugmentedLevel(build(), Penalties(allowed, *np.zeros((2, len(objective.constraints)))))

    return finest


def _plain(objective: Integral, options: Options) -> Callable[[], list[LevelProblem]]:
    fields, domain = objective.fields, objective.domain
    check_plain(fields)
    laplacians = [field._laplacian for field in fields]
    if any(density.has(*laplacians) for one in objective.integrals[1:] for density in one.densities.values()):
        raise InputError("a constraint cannot hold laplace")
    check_fits(domain, len(fields), len(objective.constraints))
    densities = [compile_density(one, fields) for one in objective.integrals]
    return lambda: [
        level_on(domain, fields, density, options.chosen_prolongation, options.preset == "paper")
        for density in densities
    ]


def _reduced(objective: Integral, state: Integral) -> Callable[[], list[LevelProblem]]:
    roles, integrals = roles_of(objective), [state, *objective.integrals]
    check_fits(objective.domain, len(roles.fields), len(objective.constraints), has_state=True)
    form, *densities = (compile_density(one, roles.fields) for one in integrals)

    def build() -> list[LevelProblem]:
        equation = Equation(Shared(roles, integrals, form), objective.domain)
        return [ReducedLevel(equation, density, number) for number, density in enumerate(densities)]

    return build
