"""From an objective of any kind to the finest level that the driver minimizes."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from mlopt.api.memory import check_fits
from mlopt.assembly.balance import balance
from mlopt.assembly.level import Energy
from mlopt.callbacks.functional import Functional, level_of
from mlopt.constraints.augmented import AugmentedLevel, Penalties
from mlopt.control.equation import Equation, Shared
from mlopt.control.reduced import ReducedLevel
from mlopt.core.bounds import Array, Bounds
from mlopt.core.errors import InputError
from mlopt.core.protocols import LevelProblem
from mlopt.forms.density import compile_density
from mlopt.forms.integral import Integral
from mlopt.forms.roles import check_plain, roles_of
from mlopt.trust_region.options import Options


class Discretization:
    """Making one checks the objective and generates its kernels. The levels are built when they are first used."""

    def __init__(self, objective: Integral | Functional, options: Options | None = None) -> None:
        self._objective, self._options = objective, options or Options()
        self.constraints = objective.constraints if isinstance(objective, Integral) else ()
        self._shared: Shared | None = None
        fields, domain, count = objective.fields, objective.domain, len(self.constraints)
        if isinstance(objective, Integral) and objective.state:
            roles, integrals = roles_of(objective), [objective.state, *objective.integrals]
            check_fits(domain, len(roles.fields), count, has_state=True)
            form, *self._densities = (compile_density(one, roles.fields) for one in integrals)
            self._shared = Shared(roles, integrals, form)
            return
        check_plain(fields)
        laplacians = [field._laplacian for field in fields]
        if any(density.has(*laplacians) for one in self.constraints for density in one.integral.densities.values()):
            raise InputError("a constraint cannot hold laplace")
        check_fits(domain, len(fields), count)
        if isinstance(objective, Integral):
            self._densities = [compile_density(one, fields) for one in objective.integrals]

    @property
    def finest(self) -> LevelProblem:
        return self.augmented or self._levels[0]

    @cached_property
    def augmented(self) -> AugmentedLevel | None:
        if not self.constraints:
            return None
        allowed = Bounds(*np.array([constraint.interval for constraint in self.constraints]).T)
        return AugmentedLevel(self._levels, Penalties(allowed, *np.zeros((2, len(self.constraints)))))

    @cached_property
    def reduced(self) -> list[ReducedLevel]:
        """With a state equation, `_levels`."""
        if self._shared is None:
            return []
        equation = Equation(self._shared, self._objective.domain)
        return [ReducedLevel(equation, density, number) for number, density in enumerate(self._densities)]

    def scale(self, unknowns: int) -> Array | float:
        """The units of a point's entries on the level with so many unknowns."""
        equation = self.reduced[0].equation if self.reduced else None
        while equation and equation.unknowns != unknowns:
            equation = equation.coarser
        return equation.controls.scale if equation else 1.0

    @cached_property
    def _levels(self) -> Sequence[LevelProblem]:
        """The objective's, then each constrained integral's."""
        objective, prolongation = self._objective, self._options.chosen_prolongation
        if isinstance(objective, Functional):
            return [level_of(objective, prolongation)]
        if self.reduced:
            return self.reduced
        (floating, is_possible), limited = balance(objective), self._options.preset == "default"
        energies = [Energy(objective.fields, density, prolongation, limited) for density in self._densities]
        levels = [energy.on(objective.domain) for energy in (replace(energies[0], floating=floating), *energies[1:])]
        levels[0].is_unbalanced = not is_possible
        return levels
