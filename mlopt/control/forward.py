"""The solve of a state equation alone, with any controls at their starts."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np

from mlopt.control.equation import Equation
from mlopt.core import reductions, tuning
from mlopt.core.bounds import Array
from mlopt.core.errors import InputError
from mlopt.core.protocols import Iterate
from mlopt.linalg.direct import Unsolvable
from mlopt.runtime.clock import stopwatch
from mlopt.runtime.interrupts import postponing
from mlopt.runtime.threads import threads
from mlopt.runtime.workspace import recycling
from mlopt.trust_region.monitor import Monitor
from mlopt.trust_region.options import Options
from mlopt.trust_region.stopping.termination import TerminationStatus
from mlopt.trust_region.strategies import Outcome


def solve(build: Callable[[], Any], options: Options, run: Callable[[Any, Array], float]) -> Outcome:
    """`run` solves an equation for a point, and returns the residual's 1-norm, which stands for the criticality."""
    if given := [
        name for name in Options.table if name not in ("strategy", "threads", "memory") and not options.is_default(name)
    ]:
        raise InputError(f"{given[0]} does not apply to a forward solve, which has nothing to minimize")
    with threads(options.threads), recycling(), stopwatch() as timer:
        clock, finest = reductions.Clock(None, timer), build()
        shared, size, point = finest.shared, finest.state_unknowns, finest.controls.start()
        monitor = shared.monitor = Monitor(finest.unknowns, clock)
        monitor.solves = lambda: shared.solved_unknowns / size
        status, failure, criticality = TerminationStatus.CONVERGED, "", np.inf
        try:
            with postponing():
                criticality = run(finest, point)
        except Unsolvable as reason:
            status, failure = TerminationStatus.UNSOLVED, str(reason)
        except KeyboardInterrupt:
            status = TerminationStatus.INTERRUPTED
        iterate, reached = Iterate(point, 0.0, np.zeros_like(point), 0.0, failure=failure), (finest.unknowns, point)
        return Outcome(iterate, criticality, status, reached, finest.unknowns, monitor, clock.seconds)


def stationary(equation: Equation, point: Array, from_coarser: bool) -> float:
    """Newton's method may start from the answers of coarser levels."""
    if from_coarser and not equation.shared.roles.is_linear:
        _start_from_coarser(equation)
    return float(reductions.total(np.abs(equation.residual(point, equation.solved(point).state)[equation.states.free])))


def _start_from_coarser(equation: Equation) -> None:
    """A coarse level may have no solution where a finer one has, so its failure decides nothing."""
    if equation.unknowns > tuning.SMALLEST_STAGE and (coarse := equation.coarser):
        _start_from_coarser(coarse)
        with suppress(Unsolvable):
            equation.interpolate(coarse, coarse.solved(coarse.controls.start()).point)
            equation.solved(equation.controls.start())
        equation.forget_guess()
