"""From an objective of any kind to the finest level that the driver minimizes.

What states, constraints and kinks need is imported where it is used, so that a plain energy does not wait for it.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from math import inf
from typing import TYPE_CHECKING, Any, cast

import numpy as np

from mlopt.api.memory import check_fits, check_layout_fits, memory_for_steps
from mlopt.assembly.balance import balance
from mlopt.assembly.conditions import DirichletConditions, Starts
from mlopt.assembly.element_level import level_on
from mlopt.assembly.level import Energy
from mlopt.assembly.singular import defeats_vertex_rule
from mlopt.callbacks.functional import Functional, level_of
from mlopt.core import tuning
from mlopt.core.bounds import Array, Bounds
from mlopt.core.errors import InputError
from mlopt.core.penalties import Penalties
from mlopt.core.protocols import LevelProblem
from mlopt.core.ranks import ALONE, current
from mlopt.core.reductions import all_of
from mlopt.forms.density import CompiledTerms, compile_density
from mlopt.forms.exactness import ElementScheme, elements_for
from mlopt.forms.field import Field
from mlopt.forms.integral import Integral, arguments_of
from mlopt.forms.kinks import Kink, without_kinks
from mlopt.forms.roles import Roles, check_plain, roles_of
from mlopt.forms.terms import QuadraturePoints
from mlopt.forms.time import Time
from mlopt.trust_region.options import Options
from mlopt.trust_region.strategies import Minimizer, OuterLoop

if TYPE_CHECKING:
    from mlopt.constraints.augmented import AugmentedLevel
    from mlopt.control.equation import Shared
    from mlopt.control.protocol import StateEquation
    from mlopt.forms.separation import Separated


class Discretization:
    """Making one checks the objective and generates its kernels. The levels are built when they are first used."""

    def __init__(
        self, objective: Integral | Functional, options: Options | None = None, starts: Starts | None = None
    ) -> None:
        self._objective, self._options, self._starts = objective, options or Options(), starts
        self.domain: Any = objective.domain  # on several ranks, this one's block of it
        if (ranks := current()) is not ALONE:
            from mlopt.api.distribution import check_distributable
            from mlopt.grids.subgrid import block_of

            check_distributable(objective, self._options)
            self.domain = block_of(self.domain, ranks)
        self.constraints = objective.constraints if isinstance(objective, Integral) else ()
        self._shared: Shared | None = None
        self.elements: ElementScheme | None = None
        self._kinks: list[Kink] = []
        self._densities: list[Any]
        self._has_functions = isinstance(objective, Integral) and any(one.function != 0 for one in objective.integrals)
        self._time = objective.time if isinstance(objective, Integral) else None
        if self._options.memory and not self._time:
            raise InputError("memory is for the steps of a problem with a time, and this one has none")
        if isinstance(objective, Integral) and objective.state:
            from mlopt.control.equation import Shared
            from mlopt.forms.separation import separated
            from mlopt.forms.staging import with_series

            roles, integrals = roles_of(objective), [objective.state, *objective.integrals]
            if self._time:
                self._shared = self._in_time(objective, with_series(roles, integrals), integrals, self._time)
                return
            if apart := separated(objective.state, roles) if roles.is_filtered and objective.densities else None:
                self._shared = self._scaled(apart, roles, integrals)
                return
            if self.domain.partition:
                from mlopt.api.distribution import refusal

                raise refusal("a layout whose weak form is not linear, symmetric and only scaled by the density")
            smooth = self._without_kinks(objective, () if roles.is_filtered else roles.controls)
            form, *self._densities = self._compiled([objective.state, *smooth.integrals], roles.fields, has_state=True)
            self._shared = Shared(roles, integrals, form, starts)
            return
        check_plain(fields := objective.fields, objective.integrals if isinstance(objective, Integral) else ())
        laplacians = [field._laplacian for field in fields]
        others = objective.integrals[1:] if isinstance(objective, Integral) else []
        if any(density.has(*laplacians) for one in others for density in one.densities.values()):
            raise InputError("a constraint cannot hold laplace, nor can a function of integrals")
        if isinstance(objective, Integral):
            self._densities = self._compiled(self._without_kinks(objective, fields).integrals, fields, has_state=False)
        else:
            check_fits(self.domain, len(fields))

    def _without_kinks(self, objective: Integral, unknowns: Sequence[Field]) -> Integral:
        """Kinks are split off only for RMTR∞ with Galerkin models, since they need bounds that change at each step."""
        if self._options.recursion == "rmtr" and self._options.chosen_model == "galerkin" and objective.densities:
            objective, self._kinks = without_kinks(objective, unknowns)
        return objective

    def _compiled(
        self, integrals: list[Integral], fields: Sequence[Field], has_state: bool, count: int = 0
    ) -> list[list[CompiledTerms]]:
        stated = [*integrals, *(kink.weight for kink in self._kinks)]  # the weights share the others' assembler
        domain, self.elements = self.domain, elements_for(stated, fields)
        densities = [compile_density(one, fields, self.elements) for one in integrals]
        has_laplacian = any(own.terms.points is QuadraturePoints.INNER_NODE for one in densities for own in one)
        is_quadratic = not has_laplacian and all(own.is_quadratic for one in densities for own in one)
        constraints = (count or len(integrals) - has_state) - 1
        check_fits(domain, len(fields), constraints, has_state, self.elements, is_quadratic)
        at_vertices = not has_laplacian and (self.elements is None or self.elements.at_vertices)
        if at_vertices and any(defeats_vertex_rule(density, domain, len(fields)) for density in densities):
            self.elements = elements_for(stated, fields, is_singular=True)
            return [compile_density(one, fields, self.elements) for one in integrals]
        return densities

    def _in_time(self, objective: Integral, roles: Roles, integrals: list[Integral], time: Time) -> Shared:
        from mlopt.control.equation import Shared
        from mlopt.control.transient.costs import CompiledCost
        from mlopt.forms.staging import staged

        memory, smooth = (
            memory_for_steps(objective, roles, time, self._options.memory),
            self._without_kinks(objective, roles.controls),
        )
        form, *costs = (staged(one, roles) for one in (integrals[0], *smooth.integrals))
        compiled = self._compiled(
            [form.running, *(own for cost in costs for own in cost[:2])], roles.fields, True, len(costs)
        )
        triples = zip(
            compiled[1::2], compiled[2::2], (self._at_points(cost.observed, roles) for cost in costs), strict=True
        )
        self._densities = list(map(CompiledCost._make, triples))
        return Shared(roles, integrals, compiled[0], self._starts, memory=memory)

    def _at_points(self, observed: Integral, roles: Roles) -> list[CompiledTerms]:
        """They have an assembler of their own, and so leave the other terms on the fast path."""
        return compile_density(observed, roles.fields, elements_for([observed], roles.fields))

    def _scaled(self, apart: Separated, roles: Roles, integrals: list[Integral]) -> Shared:
        from mlopt.assembly.scaled import is_matrix_free
        from mlopt.control.equation import Shared
        from mlopt.control.newton import SETTLED

        elements = self.elements = cast(ElementScheme, elements_for(integrals, roles.fields))
        of_states = replace(elements, degrees=elements.degrees[: len(roles.states)])
        domain = self.domain
        check_layout_fits(domain, of_states, is_matrix_free(apart.scaled, domain, of_states.degrees))
        rest, *self._densities = (compile_density(one, roles.fields, elements) for one in (apart.rest, *integrals[1:]))
        on_parts = compile_density(apart.on_parts, roles.states, of_states) if apart.on_parts else []
        scaled = apart.scaled, on_parts, cast(int, elements.highest)
        tolerance = min(self._options.tol or inf, tuning.LAYOUT_TOLERANCE)
        return Shared(roles, integrals, rest, self._starts, scaled, max(tuning.LAYOUT_ACCURACY * tolerance, SETTLED))

    @property
    def is_filtered(self) -> bool:
        return bool(self._shared and self._shared.roles.is_filtered)

    def outer_loop(self) -> OuterLoop | None:
        if not (self.constraints or self._shared):
            return None
        from mlopt.constraints.multipliers import Multipliers
        from mlopt.constraints.state_multipliers import StateMultipliers

        of_integrals = Multipliers() if self.constraints and not self.is_filtered else None
        has_state_bounds = self._shared and self._shared.roles.has_state_bounds
        return StateMultipliers(lambda: self.reduced[0].equation, of_integrals) if has_state_bounds else of_integrals

    @property
    def minimizer(self) -> Minimizer | None:
        """Moving asymptotes, for a layout. Without a filter, that is a problem with a penalized volume fraction."""
        if not self._shared:
            return None
        from mlopt.constraints.separable import SeparableObjective, UnfilteredObjective
        from mlopt.forms.penalization import penalized

        if self.is_filtered:
            return SeparableObjective
        if self._kinks or self._time or not all(map(self._options.is_default, ("radius_update", "criticality"))):
            return None
        roles, domain = self._shared.roles, self.domain
        if not roles.has_state_bounds and (densities := penalized(cast(Integral, self._objective), roles)):
            bounds = {control: DirichletConditions([control], domain).bounds for control in roles.controls}
            are_fractions = (np.min(bounds[own].lower) >= 0 and np.max(bounds[own].upper) == 1 for own in densities)
            if any(are_fractions) and all(np.isfinite(own.upper - own.lower).all() for own in bounds.values()):
                return UnfilteredObjective
        return None

    @cached_property
    def equation(self) -> StateEquation | None:
        if self._shared is None:
            return None
        if self._time:
            from mlopt.control.transient.evolution import Evolution

            return Evolution(self._shared, self.domain, self._time)
        from mlopt.control.equation import Equation
        from mlopt.control.layout import LayoutEquation

        if self.domain.partition:
            from mlopt.control.distributed_layout import DistributedLayoutEquation

            return cast("StateEquation", DistributedLayoutEquation(self._shared, self.domain))
        return (LayoutEquation if self._shared.scaled else Equation)(self._shared, self.domain)

    @property
    def finest(self) -> LevelProblem:
        return self.augmented or self.levels[0]

    @cached_property
    def augmented(self) -> AugmentedLevel | None:
        if not (self.constraints or self.is_filtered):
            return None
        if self.is_filtered and not all_of(np.isfinite(self.levels[0].bounds.upper - self.levels[0].bounds.lower)):
            raise InputError("in a problem with a filter, every control needs a lower and an upper bound")
        from mlopt.constraints.augmented import AugmentedLevel

        allowed = Bounds(*np.reshape([constraint.interval for constraint in self.constraints], (-1, 2)).T)
        return AugmentedLevel(self.levels, Penalties(allowed, *np.zeros((2, len(self.constraints)))))

    @cached_property
    def reduced(self) -> list[Any]:
        """With a state equation, `levels`, without kinks."""
        if (equation := self.equation) is None:
            return []
        from mlopt.control.reduced import ReducedLevel

        kind: Any = ReducedLevel
        if self._time:
            from mlopt.control.transient.level import TransientLevel

            kind = TransientLevel
        return [kind(equation, density, number) for number, density in enumerate(self._densities)]

    def stored(self, unknowns: int, point: Array) -> Any:
        """As a checkpoint keeps a point of the level with so many unknowns."""
        point = self._scale(unknowns) * point if self._shared else point
        if not self.domain.partition:
            return point
        from mlopt.io.result_files.shared_points import stored_point

        return stored_point(point, self.domain, self._unknown_fields)

    def resumed(self, unknowns: int, stored: Array) -> tuple[int, Array] | None:
        """None if the stored point fits no level."""
        point: Array | None = stored
        if self.domain.partition:
            from mlopt.io.result_files.shared_points import local_block

            point = local_block(stored, self.domain, self._unknown_fields)
        scale = self._scale(unknowns)
        return (unknowns, point / scale) if point is not None and all_of(np.size(scale) in (1, point.size)) else None

    @property
    def _unknown_fields(self) -> Sequence[Field]:
        return self._shared.roles.controls if self._shared else self._objective.fields

    def _scale(self, unknowns: int) -> Array | float:
        """The units of a point's entries on the level with so many unknowns."""
        equation = self.equation
        while equation and equation.unknowns != unknowns:
            equation = equation.coarser
        return equation.controls.scale if equation else 1.0

    @cached_property
    def levels(self) -> Sequence[LevelProblem]:
        """The objective's, then each constrained integral's."""
        own, *others = self._composed
        if self._kinks:
            from mlopt.constraints.kinked import KinkedLevel

            fields = self._shared.roles.fields if self._shared else self._objective.fields
            own = KinkedLevel(own, [(kink, self._weight(kink, fields)) for kink in self._kinks], fields)
        return [own, *others]

    def _weight(self, kink: Kink, fields: Sequence[Field]) -> Any:
        if not (self._time and self._shared):
            return compile_density(kink.weight, fields, self.elements)
        from mlopt.control.transient.costs import CompiledCost
        from mlopt.forms.staging import staged

        running, final = (
            compile_density(own, fields, self.elements) for own in staged(kink.weight, self._shared.roles)[:2]
        )
        return CompiledCost(running, final, [])

    def adjoint_factors(self, point: Array, multipliers: Sequence[float]) -> Array:
        """Of each of `reduced` in the Lagrangian."""
        factors = np.zeros(len(self.reduced))
        factors[: 1 + len(multipliers)] = 1.0, *multipliers
        for factor, level in zip(list(factors), self._composed if self._has_functions else (), strict=False):
            factors[[self.reduced.index(own) for own in level.arguments]] += factor * level.slopes(point)
        return factors

    @cached_property
    def _composed(self) -> Sequence[Any]:
        """If one integral has a function, all get such a level, so that their Hessians are of one kind."""
        levels, count = self._smooth_levels(), 1 + len(self.constraints)
        if not self._has_functions:
            return levels
        from mlopt.constraints.composed import ComposedLevel, OuterFunction

        functions = [one.function for one in cast(Integral, self._objective).integrals[:count]]
        of = dict(zip(arguments_of(*functions), levels[count:], strict=True))
        return [
            ComposedLevel(own, outer, [of[argument] for argument in outer.arguments])
            for own, outer in zip(levels, map(OuterFunction, functions), strict=False)
        ]

    def _smooth_levels(self) -> Sequence[LevelProblem]:
        objective, prolongation = self._objective, self._options.chosen_prolongation
        if isinstance(objective, Functional):
            return [level_of(objective, prolongation, self._starts)]
        if self.reduced:
            return self.reduced
        (floating, is_possible), limited = (
            balance(objective, self.domain, self.elements),
            self._options.preset == "default",
        )
        energies = [
            Energy(objective.fields, density, prolongation, limited, (), self._starts) for density in self._densities
        ]
        energies[0] = replace(energies[0], floating=floating)
        make: Any = level_on
        if self.domain.partition:
            from mlopt.assembly.distributed_levels import level_on_block as make
        levels = [make(energy, self.domain) for energy in energies]
        levels[0].is_unbalanced = not is_possible
        return levels
