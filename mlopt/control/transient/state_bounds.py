"""Bounds on states at the end of every step, and at the start where controls set it."""

from __future__ import annotations

import numpy as np
import scipy.sparse

from mlopt.control.state_bounds import StateBounds
from mlopt.control.transient.costs import Cost
from mlopt.control.transient.schedule import interpolation
from mlopt.control.transient.stages import Stages, TimeStep
from mlopt.core.bounds import Array, Bounds, Mask, at
from mlopt.core.penalties import Penalties
from mlopt.core.protocols import Duals
from mlopt.forms.time import varies
from mlopt.linalg.sparse.chains import Csr
from mlopt.linalg.sparse.lifted import Lifted, transposed_product
from mlopt.linalg.structured.interpolation import LINEAR
from mlopt.spaces.transfers import on_finer_level


class BoundsInTime(StateBounds, Cost):
    """Arrays hold all nodes of the states, time after time."""

    is_quadratic = False

    def __init__(self, stages: Stages, is_controlled: Mask) -> None:
        """The mask marks the free nodes whose initial values hold controls."""
        super().__init__(states := stages.states)
        self._stages, time = stages, stages.time
        mass = np.tile(time._length * self.mass, (time.steps + 1, 1))
        mass[0, np.setdiff1d(np.arange(states.start.size), states.free[is_controlled])] = 0
        moves = any(varies(side) for state in states.fields for side in (state._lower, state._upper))
        moves = moves or stages.has_moving_given
        sides = np.array([stages.state_bounds(moment) for moment in range(1 - moves, 2 + moves * (time.steps - 1))])
        lower, upper = (np.where(mass > 0, sides[:, side], sign * np.inf).ravel() for side, sign in ((0, -1), (1, 1)))
        self.mass, self.penalties = mass.ravel(), Penalties(Bounds(lower, upper), *np.zeros((2, mass.size)))

    def take_multipliers(self, coarse: BoundsInTime) -> None:  # type: ignore[override]
        densities = coarse.penalties.multipliers / np.where(coarse.mass > 0, coarse.mass, 1.0)
        rows = densities.reshape(-1, coarse.spaces.size)
        if coarse.spaces.domain is not self.spaces.domain:
            fields = (zip(coarse.spaces.split(row), coarse.spaces, self.spaces, strict=True) for row in rows)
            rows = np.array([np.concatenate([on_finer_level(*own, LINEAR) for own in row]) for row in fields])
        in_time = interpolation(coarse._stages.time.times, self._stages.time.times)
        self.penalties.multipliers = self.mass * (in_time @ rows).ravel()

    def at(self, moment: int) -> Penalties:
        own, whole = slice(moment * self.spaces.size, (moment + 1) * self.spaces.size), self.penalties
        allowed = Bounds(at(whole.allowed.lower, own), at(whole.allowed.upper, own))
        return Penalties(allowed, whole.multipliers[own], whole.weights[own])

    def acts_on(self, number: int) -> bool:
        return True

    def evaluate(self, step: TimeStep) -> tuple[float, float, Array]:
        value, magnitude, gradient = 0.0, 0.0, np.zeros(step.unknowns.size)
        for is_after in self._sides(step):
            added, forces = self.at(step.number + is_after).terms_and_forces(step.states(is_after))
            value, magnitude = value + float(added.sum()), magnitude + float(np.abs(added).sum())
            gradient += transposed_product(self._stages.state_lift(step.number, is_after), forces)
        return value, magnitude, gradient

    def hessian(self, step: TimeStep, duals: Duals | None = None) -> Lifted | None:
        weights, lifts = [], [self._stages.state_lift(step.number, is_after) for is_after in self._sides(step)]
        for is_after in self._sides(step):
            penalties = self.at(step.number + is_after)
            weights.append(penalties.weights * (penalties.gaps_and_forces(step.states(is_after))[1] != 0))
        if not (diagonal := np.concatenate(weights)).any():
            return None
        lift = lifts[0] if len(lifts) == 1 else Csr(scipy.sparse.vstack(lifts, format="csr"))
        places = np.arange(diagonal.size + 1, dtype=np.int32)
        return Lifted(Csr((diagonal, places[:-1], places)), lift, lift)

    def _sides(self, step: TimeStep) -> tuple[bool, ...]:
        return (True,) if step.number else (False, True)
