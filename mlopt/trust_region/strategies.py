"""FM, MF, MR and AF: which levels are minimized in turn, and from where."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from itertools import cycle
from math import inf, isfinite
from typing import Any, Protocol

import numpy as np

from mlopt.core import reductions, tuning
from mlopt.core.bounds import Array, Bounds
from mlopt.core.errors import InputError
from mlopt.core.protocols import Iterate, LevelProblem
from mlopt.core.ranks import current, together
from mlopt.runtime.clock import stopwatch
from mlopt.runtime.interrupts import postponing
from mlopt.runtime.threads import threads
from mlopt.runtime.workspace import recycling
from mlopt.trust_region.budget import Budget
from mlopt.trust_region.monitor import Monitor, Observer
from mlopt.trust_region.objective import Objective, evaluate
from mlopt.trust_region.options import MULTILEVEL_ONLY, Options
from mlopt.trust_region.presets import ALTERNATION, algorithm, measure
from mlopt.trust_region.rmtr import rmtr
from mlopt.trust_region.stopping.criteria import AfterOneStep, Either, RelativeStop, Stop, Tolerance
from mlopt.trust_region.stopping.measures import linearized_decrease
from mlopt.trust_region.stopping.newton_step import NewtonProbe, ShortNewtonStep
from mlopt.trust_region.stopping.saddles import lower_point
from mlopt.trust_region.stopping.termination import Halt, TerminationStatus
from mlopt.trust_region.stopping.unit_free import UnitFree
from mlopt.trust_region.truncated_newton import newton_step


@dataclass(frozen=True)
class Outcome:
    iterate: Iterate
    criticality: float
    status: TerminationStatus
    reached: tuple[int, Array]  # the unknowns of the last level worked on, and the point there
    unknowns: int  # of the finest level
    monitor: Monitor
    seconds: float

    @property
    def message(self) -> str:
        if self.reached[0] == self.unknowns:
            return ": ".join(filter(None, [self.status.value, self.iterate.failure]))
        return f"{self.status.value} before the finest level; the fields come from {self.reached[0]:,} unknowns"


class OuterLoop(Protocol):
    """Changes the levels' objective between minimizations, as the method of multipliers does."""

    def prepare(self, level: Any, start: Iterate, monitor: Monitor) -> Iterate:
        """Called before the work on each level. Returns the start under the objective as it now is."""

    def revise(self, objective: Objective, is_finest: bool) -> Iterate | TerminationStatus:
        """Called after each minimization. Returns where the next one starts, or else how this level ends."""


class LevelRun(Protocol):
    """A minimization on one level with a model of its own, which takes care of the constraints too."""

    level: Any
    iterate: Iterate
    status: TerminationStatus | None
    criticality: float

    def run(self) -> TerminationStatus: ...


Minimizer = Callable[[Any, Iterate, Monitor, Options, bool], LevelRun]  # the last: whether the start is warm


def solve(
    build: Callable[[], LevelProblem],
    options: Options,
    observer: Observer | None = None,
    resumed: tuple[int, Array] | None = None,
    outer: OuterLoop | None = None,
    is_warm: bool = False,
    minimizer: Minimizer | None = None,
) -> Outcome:
    """Minimize on the level that `build` makes. However it ends, Ctrl-C included, the best point comes back.

    `resumed` is what an earlier solve had `reached`. If the start `is_warm`, no coarser level is solved first.
    A `minimizer` takes the place of Newton's method; with an `outer` loop too, only until it fails.
    """
    # Overflow and NaN are a trust region's normal work: the driver checks for them where they matter.
    with threads(options.threads or current().threads), recycling(), np.errstate(all="ignore"), stopwatch() as timer:
        clock, finest = reductions.Clock(options.max_seconds, timer), build()
        finest.report_to(monitor := Monitor(max(finest.unknowns, 1), clock, observer))
        run = _Run(finest, options, monitor, outer, is_warm, minimizer)
        status, iterate = run.through_levels(resumed), run.best_on_finest()
        monitor.callback = None  # it holds the levels, which would then wait for the garbage collector
        criticality, reached = run.criticality(iterate), run.reached or (finest.unknowns, iterate.point)
        seconds = float(reductions.greatest(clock.seconds))
        return Outcome(iterate, criticality, status, reached, finest.unknowns, monitor, seconds)


def _check_fit(finest: LevelProblem, options: Options) -> None:
    bounds = finest.bounds
    for name in ("cycle", "preset", *MULTILEVEL_ONLY) if finest.is_matrix_free else ():
        if not options.is_default(name):
            raise InputError(
                f"{name} {getattr(options, name)} needs the Hessian's entries; a state equation hides them"
            )
    if options.is_euclidean and not bounds.is_everything:
        bounded = np.isfinite(bounds.lower) | np.isfinite(bounds.upper)
        if reductions.any_of(bounded & (bounds.lower != bounds.upper)):
            raise InputError(f"recursion {options.recursion} is for problems without bounds, and this one has some")
    if options.chosen_model != "galerkin" and not finest.coarsens_in_cycles:
        raise InputError(f"a {options.chosen_model} coarse model is only for scalar linear fields with the vertex rule")
    if options.chosen_model != "galerkin" and finest.coarser() is None:
        raise InputError(
            f"a {options.chosen_model} coarse model needs the objective on a coarser level, and there is none"
        )


def _stages(finest: LevelProblem, tol: float | None, coarsest: float) -> list[tuple[LevelProblem, float | None]]:
    """The levels to minimize on, coarsest first, each with its tolerance: σ times that of the level above."""
    stages = [(finest, tol)]
    while stages[0][0].unknowns > coarsest:
        level, tolerance = stages[0]
        try:
            with together():
                coarser = level.coarser()
        except InputError:  # the data are singular at a node that only this coarse grid has
            break
        if coarser is None:
            break
        stages.insert(0, (coarser, tolerance and tolerance * level.sigma))
    return stages


class _Run:
    def __init__(
        self,
        finest: LevelProblem,
        options: Options,
        monitor: Monitor,
        outer: OuterLoop | None,
        is_warm: bool,
        minimizer: Minimizer | None,
    ) -> None:
        _check_fit(finest, options)
        self._finest, self._options, self._monitor, self._outer = finest, options, monitor, outer
        self._algorithm, self._minimizer, self._is_warm = algorithm(options, finest.is_matrix_free), minimizer, is_warm
        is_staged = minimizer and not outer and options.refines and not is_warm  # spares a solve on the finest level
        first = _stages(finest, None, tuning.SMALLEST_STAGE)[0][0] if is_staged else finest
        start = self._own_start(first)
        if start.failure:
            raise InputError(f"the state equation cannot be solved at the start: {start.failure}")
        if not start.is_finite:
            what = f"objective is {start.value}" if not isfinite(start.value) else "gradient is not finite"
            raise InputError(f"the {what} at the start; give a start or bounds where the density is defined")
        self._start_value = inf if outer or minimizer else start.value  # values of different objectives do not compare
        self._start_size = reductions.max_norm(start.point)
        self._start_gradient = linearized_decrease(start, Bounds())
        self._coarsest: float = tuning.SMALLEST_START if self._algorithm.takes_newton_steps else -1  # unknowns, at most
        if finest.is_matrix_free or outer:
            self._coarsest = tuning.SMALLEST_STAGE
        if (
            is_warm
            or not options.refines
            or (finest.is_matrix_free and self._start_gradient == 0 and not (outer or minimizer))
        ):
            self._coarsest = inf
        self._start = start if finest.unknowns <= self._coarsest else None  # rarely needed again, and large
        self._latest: Objective | LevelRun | None = None
        self._resumed: tuple[LevelProblem, Iterate] | None = None

    @property
    def reached(self) -> tuple[int, Array] | None:
        return (self._latest.level.unknowns, self._latest.iterate.point) if self._latest else None

    def criticality(self, iterate: Iterate) -> float:
        if not self._minimizer:
            return measure(self._options)(iterate, self._finest.bounds)
        return self._latest.criticality if self._latest and self._latest.level is self._finest else inf

    def through_levels(self, resumed: tuple[int, Array] | None) -> TerminationStatus:
        if self._finest.is_unbalanced:
            return TerminationStatus.UNBALANCED
        try:
            with postponing(), together():
                stages = _stages(self._finest, self._options.tol, self._coarsest)
                skips_levels = self._finest.is_matrix_free and self._algorithm.takes_newton_steps
                if skips_levels and not (self._outer or self._minimizer or resumed):
                    stages = [stages[0], *stages[: 0 : -tuning.CONTROL_STRIDE][::-1]]
                if resumed and any(level.unknowns == resumed[0] for level, _ in stages):
                    stages = [stage for stage in stages if stage[0].unknowns >= resumed[0]]
                    self._resume(stages[0][0], resumed[1])
                for (level, tolerance), finer in zip(stages, [*(stage[0] for stage in stages[1:]), None], strict=True):
                    if (status := self._minimize(level, tolerance, finer)) is TerminationStatus.TIME:
                        break
            return status
        except KeyboardInterrupt:
            return TerminationStatus.INTERRUPTED
        except Halt:
            return TerminationStatus.HALTED

    def _resume(self, level: LevelProblem, point: Array) -> None:
        """Fixed nodes and bounds are this problem's, whatever the point says."""
        start = level.start()
        if point.shape == start.shape:
            point[level.fixed] = start[level.fixed]
            if (iterate := evaluate(level, level.bounds.project(point), self._monitor)).is_finite:
                self._resumed = level, iterate

    def _minimize(self, level: LevelProblem, tolerance: float | None, finer: LevelProblem | None) -> TerminationStatus:
        start = self._start_on(level)
        if start is None:
            return TerminationStatus.NOT_FINITE
        if self._minimizer:
            is_warm = self._is_warm or self._latest is not None
            self._latest = own = self._minimizer(level, start, self._monitor, self._options, is_warm)
            status = own.run()
            is_stopped = status is TerminationStatus.ITERATIONS and self._options.max_iterations
            if not self._outer or is_stopped or status in (TerminationStatus.CONVERGED, TerminationStatus.TIME):
                return status
            self._minimizer, start = None, own.iterate
        start = self._outer.prepare(level, start, self._monitor) if self._outer else start
        stop = self._stop_on(level, tolerance)
        objective = self._latest = Objective(level, start, self._algorithm.policy, stop, self._monitor)
        self._start = start = None
        budget = Budget(objective, finer) if finer and self._algorithm.safeguards and not self._outer else None
        status = self._descend(objective)
        while budget and status is TerminationStatus.ITERATIONS and budget.renew(self._algorithm.policy.max_iterations):
            status = self._descend(objective)
        if budget and budget.is_misleading:
            self._latest = None
        while self._outer:
            revised = self._outer.revise(objective, level is self._finest)
            if isinstance(revised, TerminationStatus):
                if finer and revised is TerminationStatus.INFEASIBLE:  # its answer would only mislead
                    self._latest = None
                return revised
            objective.restart(revised, AfterOneStep(self._stop_on(level, tolerance)))
            self._descend(objective)
        return status

    def _descend(self, objective: Objective) -> TerminationStatus:
        while True:
            rmtr(objective, self._algorithm.method, cycle(ALTERNATION))
            assert objective.status is not None
            checked = self._algorithm.safeguards and (objective.level is self._finest or objective.iterations == 0)
            lower = lower_point(objective) if checked and objective.status is TerminationStatus.CONVERGED else None
            if lower is None:
                return objective.status
            objective.restart(lower)

    def _stop_on(self, level: LevelProblem, tolerance: float | None) -> Stop:
        """A rough solution is start enough for the next level, but would give an outer loop wrong multipliers."""
        reduction = self._algorithm.start_reduction if level is not self._finest and not self._outer else 0.0
        trusts_steps = level is self._finest or self._algorithm.takes_newton_steps or not tolerance
        by_step = level.is_fourth_order and trusts_steps
        probe = None if self._algorithm.takes_newton_steps else NewtonProbe(newton_step("v", level.is_matrix_free))
        if by_step or (level.is_matrix_free and not tolerance):
            also = Tolerance(tolerance) if tolerance and level is self._finest else None
            return ShortNewtonStep(also, probe, self._start_size, tuning.START_STEP_SHARE if reduction else 0.0)
        stop: Stop = Tolerance(tolerance) if tolerance else UnitFree(self._start_size, self._start_gradient, probe)
        return Either(stop, RelativeStop(reduction, 1.0)) if reduction else stop

    def best_on_finest(self) -> Iterate:
        if self._latest is not None and self._latest.level is self._finest:
            return self._latest.iterate
        iterate = self._start_on(self._finest)
        assert iterate is not None
        return iterate

    def _own_start(self, level: LevelProblem) -> Iterate:
        start = evaluate(level, level.start(), self._monitor)
        if start.is_finite or (point := level.extended_start()) is None:
            return start
        return extended if (extended := evaluate(level, point, self._monitor)).is_finite else start

    def _start_on(self, level: LevelProblem) -> Iterate | None:
        """The last level's answer, interpolated; or the user's start where that is no use.

        A coarse grid may have no minimum where a finer one has, so its failure decides nothing.
        """
        latest, resumed, self._resumed = self._latest, self._resumed, None
        if resumed and resumed[0] is level:
            return resumed[1]
        if latest is not None and latest.status is not TerminationStatus.UNBOUNDED:
            iterate = evaluate(level, level.interpolate(latest.level, latest.iterate.point), self._monitor)
            worse = self._algorithm.safeguards and level is self._finest and iterate.value > self._start_value
            if iterate.is_finite and not worse:
                return iterate
        if self._start is not None:
            return self._start
        try:
            with together():
                iterate = self._own_start(level)
        except InputError:
            return None
        return iterate if iterate.is_finite else None
