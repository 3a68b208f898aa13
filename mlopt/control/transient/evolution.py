"""A state equation with a time on one level: the trajectory for any controls. A coarser level halves the steps too."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property, partial

import numpy as np

from mlopt.control.equation import Shared
from mlopt.control.spaces import Controls, States
from mlopt.control.state_levels import StateLevels
from mlopt.control.transient.checkpoints import in_reverse
from mlopt.control.transient.initial import InitialValues
from mlopt.control.transient.schedule import Schedule
from mlopt.control.transient.stages import Stages, TimeStep
from mlopt.control.transient.state_bounds import BoundsInTime
from mlopt.control.transient.stepper import Stepper
from mlopt.core import tuning
from mlopt.core.bounds import Array
from mlopt.core.errors import InputError
from mlopt.core.reductions import equal, is_finite, total
from mlopt.forms.time import Time
from mlopt.grids.domain import Domain
from mlopt.linalg.direct import Unsolvable
from mlopt.linalg.lanczos import Factored
from mlopt.linalg.sparse.chains import Chain
from mlopt.runtime import workspace
from mlopt.spaces.coarsening import Coarsening


@dataclass
class Trajectory:
    """The free states at each time. If they do not fit in memory, all but the first are recomputed."""

    stepper: Stepper
    point: Array
    states: Array
    slots: int  # for checkpoints
    # By the number of their integral: its gradient in the initial states, and then each step's multiplier.
    adjoints: dict[int, Array] = field(default_factory=dict)

    def after(self, number: int, before: Array) -> Array:
        return self.states[number + 1] if len(self.states) > 1 else self.stepper.advance(number, before, self.point)

    def forward(self) -> Iterator[TimeStep]:
        after, stages = self.states[0], self.stepper.stages
        for number in range(stages.time.steps):
            before, after = after, self.after(number, after)
            yield stages.step(number, before, after, self.point)

    def backward(self) -> Iterator[TimeStep]:
        stages = self.stepper.stages
        for number, before, after in in_reverse(self.states[0], self.after, stages.time.steps, self.slots):
            yield stages.step(number, before, after, self.point)


@dataclass
class SurrogateNeeds:
    """What the surrogates of a level have shown. A finer level begins with it."""

    resolution: tuple[int, int, int] = (0, 0, 0)  # the states, groups and spans that have proved necessary
    factorizes_faces: bool = False  # whether conjugate gradients are too slow on them
    rank: int | None = tuning.LOW_RANK // 4  # of what passes through the state, as last found; None if it is high
    is_true: bool = False  # whether coarse states will not do for that part
    factored: Factored | None = None  # the true one
    products: int = 0  # with true Hessians, since it was found


class Evolution:
    """See `mlopt.control.protocol.StateEquation`."""

    def __init__(self, shared: Shared, domain: Domain, time: Time) -> None:
        roles, first = shared.roles, time.stage_times[0]
        self.shared, self.domain, self.time = shared, domain, time
        self.states = states = States(roles.states, domain, shared.starts, time.times[1])
        spatial = Controls(roles.controls, shared.integrals, roles.states, domain, shared.starts, first)
        self.controls = Schedule(spatial, time, bool(shared.starts))
        self.state_unknowns = states.size * time.steps
        self.unknowns = self.state_unknowns + self.controls.size
        # Two trajectories are known, each with an adjoint for every integral; a third is on its way, or a tangent.
        kept = 8 * self.state_unknowns * (3 + 2 * (len(shared.integrals) - 1))
        self.keeps = bool(shared.integrals[1].densities) and (kept <= shared.memory or roles.has_state_bounds)
        self.spare_bytes = max(shared.memory - kept, 0) if self.keeps else 0.0
        vectors = shared.memory / (8 * states.size)
        self.slots = 2 * time.steps if self.keeps else max(int(vectors), tuning.FEWEST_CHECKPOINTS)
        self.stages = Stages(roles, states, self.controls, self.keeps)
        self._coarsening = Coarsening(domain, 2 in self.stages.spaces.degrees)
        self.levels, self.initial = StateLevels(states, self._coarsening), InitialValues(states, self.controls)
        self.stepper = Stepper(
            shared.form,
            self.stages,
            self.levels,
            partial(shared.count_solve, self.unknowns, states.size),
            self.spare_bytes / 2,
        )
        self.state_bounds = BoundsInTime(self.stages, self.initial.is_controlled) if roles.has_state_bounds else None
        self.needs, self.working_bytes = SurrogateNeeds(), max(shared.memory, tuning.LEAST_WORKING_BYTES)
        self._leakiest: tuple[float, TimeStep] | None = None
        self._latest: Trajectory | None = None
        self._anchor: Trajectory | None = None  # the last one that a model was built on

    def solved(self, point: Array, keep: bool = False) -> Trajectory:
        """Raises Unsolvable; if the steps are recomputed, that happens when they are visited."""
        known = (own for own in (self._latest, self._anchor) if own and (own.point is point or equal(own.point, point)))
        solved = next(known, None) or self._solve(point)
        self._latest, self._anchor = solved, solved if keep else self._anchor
        return solved

    def nodal_states(self, point: Array) -> Array:
        steps = self.solved(point).forward()
        first = next(steps)
        return np.concatenate([first.states(False), first.states(), *(step.states() for step in steps)])

    def forget_adjoints(self) -> None:
        for solved in filter(None, (self._latest, self._anchor)):
            solved.adjoints = {}

    def interpolate(self, coarse: Evolution, point: Array) -> Array:
        self.needs = replace(coarse.needs, factorizes_faces=False, factored=None)
        coarse._latest = coarse._anchor = None
        return self.controls.interpolated(coarse.controls, point)

    def note_net_flow(self, step: TimeStep, residual: Array) -> None:
        """From a step of the result, with its residual at all nodes."""
        floating = self.levels.known_pressures.floating if self.levels.known_pressures else ()
        net = sum(abs(total(self.states.spaces.split(residual)[number])) for number in floating)
        if net > (self._leakiest[0] if self._leakiest else 0):
            self._leakiest = net, step

    def net_flow(self, point: Array) -> str:
        """On the step where it is largest."""
        if not self._leakiest:
            return ""
        step = self._leakiest[1]

        def residual(share: float) -> Array:
            (unknowns := step.unknowns.copy())[: self.stages.now.start] *= share
            return self.stepper.nodal_residual(TimeStep(self.stages, step.number, unknowns))

        reason = self.levels.net_flow(residual)
        return reason and f"at t = {self.time.stage_times[step.number]:g}, {reason}"

    @cached_property
    def control_chains(self) -> list[Chain]:
        """In space, for each control."""
        below = self.domain.algebraic_prolongations()
        return self.controls.spatial.chains(partial(self._coarsening.chain, below=below))

    @cached_property
    def coarser(self) -> Evolution | None:
        """Where space can be coarsened no further, time goes on alone."""
        time = self.time._coarser()
        for domain in filter(None, (self.domain.coarser(), None if time is self.time else self.domain)):
            try:
                return Evolution(self.shared, domain, time)
            except InputError:  # too coarse to have an unknown, or a part
                continue
        return None

    def _solve(self, point: Array) -> Trajectory:
        """Each step starts from the change that it made on the last trajectory, unless it needs no start."""
        near = None if self.stepper.is_direct else self._latest or self._anchor
        self._latest = None
        states = workspace.empty(1 + self.time.steps * self.keeps, self.states.size)
        states[0] = self.initial.at(point)
        if not is_finite(states[0]):
            raise Unsolvable("its initial value is not finite")
        for number in range(len(states) - 1):
            guess = near.states[number + 1] + (states[number] - near.states[number]) if near else None
            states[number + 1] = self.stepper.advance(number, states[number], point, guess)
        return Trajectory(self.stepper, point, states, self.slots)
