"""Bounds on states, as a term of the augmented Lagrangian at each node."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from mlopt.control.spaces import States, lumped_mass
from mlopt.core import tuning
from mlopt.core.bounds import Array, Bounds
from mlopt.core.penalties import Penalties
from mlopt.core.protocols import Duals
from mlopt.linalg.sparse.chains import Csr
from mlopt.linalg.structured.interpolation import LINEAR
from mlopt.spaces.transfers import on_finer_level


class StateBounds:
    """Arrays hold all nodes of the states, since a control may set their boundary values."""

    def __init__(self, states: States) -> None:
        self.spaces, size = states.spaces, states.start.size
        self.mass = np.concatenate([lumped_mass(space) for space in states.spaces])
        sides = (states.bounds.lower, -np.inf), (states.bounds.upper, np.inf)
        allowed = Bounds(*(np.where(self.mass > 0, side, otherwise) for side, otherwise in sides))
        self.penalties = Penalties(allowed, np.zeros(size), np.zeros(size))

    def sizes(self, states: Array) -> Array:
        """At each node, the range of its state's values and of those allowed that are nearest."""
        both = np.reshape([states, self.penalties.allowed.project(states)], (-1, self.spaces.size))
        sizes = [np.full(own.shape[1], _size(own)) for own in np.split(both, self.spaces.splits, axis=1)]
        return np.tile(np.concatenate(sizes), len(both) // 2)

    def take_multipliers(self, coarse: StateBounds) -> None:
        densities = coarse.spaces.split(coarse.penalties.multipliers / np.where(coarse.mass > 0, coarse.mass, 1.0))
        fields = zip(densities, coarse.spaces, self.spaces, strict=True)
        self.penalties.multipliers = self.mass * np.concatenate([on_finer_level(*own, LINEAR) for own in fields])


def _size(values: Array) -> float:
    return float(max(np.ptp(values), tuning.LEAST_RANGE * np.abs(values).max())) or 1.0


class PenalizedAssembler:
    """An objective's assembler with that term added. Its vectors begin with the states."""

    is_quadratic = False

    def __init__(self, objective: Any, bounds: StateBounds) -> None:
        self._objective, self._bounds, self.has_duals = objective, bounds, objective.has_duals
        self.coupled = objective.coupled

    def narrow(self, wanted: frozenset[tuple[int, int]]) -> None:
        self._objective.narrow(wanted)

    def evaluate(self, nodal: Array) -> tuple[float, float, Array]:
        value, magnitude, gradient = self._objective.evaluate(nodal)
        added, forces = self._bounds.penalties.terms_and_forces(nodal[: self._bounds.mass.size])
        gradient[: forces.size] += forces
        return value + float(added.sum()), magnitude + float(np.abs(added).sum()), gradient

    def blocks(self, nodal: Array, duals: Duals | None = None) -> Callable[[int, int], Csr]:
        """Without the term; see `contact.Contact`."""
        return self._objective.blocks(nodal, duals)
