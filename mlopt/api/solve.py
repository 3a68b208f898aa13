"""From an objective to its result: build the finest level, run the driver, collect what it found."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import asdict
from os import PathLike
from pathlib import Path
from typing import Any, Unpack, overload

import numpy as np
from threadpoolctl import threadpool_limits

from mlopt.api.black_box import solve_black_box
from mlopt.api.discretization import compiled
from mlopt.api.result import Result
from mlopt.api.search_result import SearchResult
from mlopt.callbacks.functional import Functional
from mlopt.constraints.augmented import AugmentedLevel
from mlopt.constraints.multipliers import Multipliers
from mlopt.control.reduced import ReducedLevel
from mlopt.core.errors import InputError, Interrupted
from mlopt.core.protocols import Iterate, LevelProblem
from mlopt.derivative_free.problem import BlackBox
from mlopt.forms.integral import Integral
from mlopt.io.result_files.checkpoint import Checkpoint
from mlopt.results.findings import findings, statement
from mlopt.runtime.clock import stopwatch
from mlopt.runtime.threads import threads
from mlopt.runtime.workspace import recycling
from mlopt.trust_region import strategies
from mlopt.trust_region.monitor import Monitor, Progress
from mlopt.trust_region.options import Keywords, Options
from mlopt.trust_region.stopping.termination import TerminationStatus


@overload
def minimize(objective: BlackBox, **options: Any) -> SearchResult: ...
@overload
def minimize(
    objective: Integral | Functional,
    *,
    callback: Callable[[Progress], object] | None = None,
    checkpoint: str | PathLike[str] | None = None,
    resume: bool = False,
    **options: Unpack[Keywords],
) -> Result: ...
def minimize(objective: Integral | Functional | BlackBox, **options: Any) -> Result | SearchResult:
    """Find a local minimum of an objective within its bounds and constraints. Check `converged` on the result.

    strategy: "fm" full multilevel, "mf" multilevel on the finest, "mr" mesh refinement, "af" all on the finest.
    cycle: the form of the recursion: "v", "w" or "free".
    preset: "paper" is the published algorithm, with its constants and no additions.
    tol: stop at criticality ≤ tol. Without it, the stop does not depend on the problem's units.
    max_seconds, max_iterations: stop early with the best point so far; iterations count on each level anew.
    threads: the most threads to use.
    callback: called with each row of the history as it arises.
    checkpoint, resume: a file that keeps the point reached while the solve is unfinished, and whether to go on from it.

    These exchange one part of the algorithm:
    recursion: "rmtr", "mgopt", or without bounds "euclidean" or "more-sorensen".
    coarse_model: "galerkin", "second-order" or "first-order".
    prolongation: "linear", "cubic" or "spline", in cycles on a box.
    radius_update: "classical" or "retrospective".
    criticality, weights: "tr"; or the backward error "outer" or "inner", weighted on gradient, lower and upper bounds.

    A black box from `mlopt.problem` takes the options of `mlopt.mdfo`, and `method`: "trfd" or "regularization".
    """
    if isinstance(objective, BlackBox):
        return solve_black_box(objective, **options)
    if not isinstance(objective, Integral | Functional):
        raise InputError(
            f"minimize needs mlopt.integral(density) or mlopt.problem(name), not {type(objective).__name__}"
        )
    with checkpointed(objective, options.pop("checkpoint", None), options.pop("resume", False)) as checkpoint:
        return minimize_with(objective, checkpoint, **options)


@contextmanager
def checkpointed(
    objective: Integral | Functional, path: str | PathLike[str] | None, resume: bool
) -> Iterator[Checkpoint | None]:
    """A finished solve's checkpoint goes only when the block has succeeded, so an unsaved result is not lost."""
    if resume and path is None:
        raise InputError("resume needs the checkpoint to go on from: pass checkpoint=path")
    checkpoint = None if path is None else Checkpoint(Path(path), _identity(objective), resume)
    yield checkpoint
    if checkpoint and not checkpoint.is_kept:
        checkpoint.remove()


def minimize_with(
    objective: Integral | Functional,
    store: Checkpoint | None,
    callback: Callable[[Progress], object] | None = None,
    **options: Any,
) -> Result:
    chosen = Options.from_keywords(options)

    def observe(row: Progress, iterate: Iterate) -> None:
        if store:
            store.offer(row.unknowns, iterate.point)
        if callback:
            callback(row)

    build = compiled(objective, chosen)
    # Overflow and NaN are part of a trust region's normal work: the driver checks for them where they matter.
    with threadpool_limits(1), threads(chosen.threads), recycling(), np.errstate(all="ignore"), stopwatch() as clock:
        level = build()
        monitor = Monitor(max(level.unknowns, 1), clock, chosen.max_seconds, observe)
        outer = Multipliers(level.penalties, monitor) if isinstance(level, AugmentedLevel) else None
        if isinstance(own := level.levels[0] if isinstance(level, AugmentedLevel) else level, ReducedLevel):
            own.equation.report_to(monitor)
        outcome = strategies.solve(level, chosen, monitor, store.resumed if store else None, outer)
        result = _collect(objective, chosen, level, outcome, monitor)
    if store and outcome.status in (
        TerminationStatus.TIME,
        TerminationStatus.ITERATIONS,
        TerminationStatus.INTERRUPTED,
    ):
        store.keep(*outcome.reached)
    if outcome.status is TerminationStatus.INTERRUPTED:
        raise Interrupted(result)
    return result


def _collect(
    objective: Integral | Functional,
    options: Options,
    level: LevelProblem,
    outcome: strategies.Outcome,
    monitor: Monitor,
) -> Result:
    seconds, found = monitor.clock(), findings(objective, level, outcome.iterate)
    return Result(
        problem=objective.name,
        parameters=dict(objective.parameters),
        statement=statement(objective),
        options=asdict(options) | {"weights": options.weights and list(options.weights)},
        converged=outcome.status is TerminationStatus.CONVERGED,
        message=outcome.status.value,
        criticality=outcome.criticality,
        unknowns=level.unknowns,
        seconds=seconds,
        work=monitor.work,
        levels=monitor.levels,
        history=monitor.history_table,
        path=np.array(monitor.path, dtype=np.int64),
        domain=objective.domain,
        **found,
    )


def _identity(objective: Integral | Functional) -> dict[str, Any]:
    """Enough to tell a checkpoint of another problem. Were one missed, it would only be a poor start."""
    domain = objective.domain
    return {
        "parameters": dict(objective.parameters),
        "domain": [domain.description, domain.box],
        **statement(objective),
    }
