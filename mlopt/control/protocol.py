"""What the rest of the package sees of a state equation, with a time or without, and of an integral under it."""

from __future__ import annotations

from typing import Any, Protocol, Self

import numpy as np

from mlopt.control import newton
from mlopt.control.equation import Shared
from mlopt.control.state_bounds import StateBounds
from mlopt.core.bounds import Array, Indices
from mlopt.core.protocols import LevelProblem
from mlopt.forms.time import Time
from mlopt.trust_region.monitor import Monitor

BLUR = 100 * newton.ACCURACY  # the relative error that a gradient may have, with room to spare


class StateEquation(Protocol):
    """On one level. A point holds the controls' unknowns."""

    shared: Shared
    controls: Any  # with `size`, `bounds`, `splits`, `scale`, `mass` and `start()`
    state_unknowns: int  # a linear solve for all of them is the unit of work
    unknowns: int

    @property
    def time(self) -> Time | None: ...
    @property
    def state_bounds(self) -> StateBounds | None: ...
    @property
    def coarser(self) -> Self | None: ...

    def solved(self, point: Array, keep: bool = False) -> Any:
        """Raises Unsolvable. With `keep`, the solution stays known while others are tried."""

    def nodal_states(self, point: Array) -> Array:
        """In the order of `state_bounds`."""

    def forget_adjoints(self) -> None:
        """The objective has changed."""

    def interpolate(self, coarse: Self, point: Array) -> Array: ...

    def net_flow(self, point: Array) -> str:
        """See `StateLevels.net_flow`."""


class ControlLevel(LevelProblem):
    """Its values come with the adjoint's gradient, and its Hessian with a surrogate."""

    is_matrix_free = True
    fixed: Indices = np.empty(0, dtype=np.int64)

    def __init__(self, equation: Any, density: Any, number: int) -> None:
        """Several integrals may share the equation; `number` tells their adjoints apart."""
        self.equation, self._density, self._number = equation, density, number
        self.unknowns, self.bounds, self.splits = equation.unknowns, equation.controls.bounds, equation.controls.splits

    def start(self) -> Array:
        return self.equation.controls.start()

    def coarser(self) -> Self | None:
        """Cycles do not coarsen the controls; the Hessian's surrogate coarsens the state."""
        return type(self)(self.equation.coarser, self._density, self._number) if self.equation.coarser else None

    def interpolate(self, coarse: Self, point: Array) -> Array:
        return self.equation.interpolate(coarse.equation, point)

    def report_to(self, monitor: Monitor) -> None:
        shared, size = self.equation.shared, self.equation.state_unknowns
        shared.monitor, monitor.solves = monitor, lambda: shared.solved_unknowns / size
