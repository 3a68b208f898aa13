"""From a black box to its result: check it, run a method through the evaluator, collect what was found."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from mlopt.core.errors import InputError
from mlopt.derivative_free import findings, finite_differences, multilevel, multistart, start
from mlopt.derivative_free.evaluation.evaluator import Evaluator, Surroundings
from mlopt.derivative_free.factory import Searches
from mlopt.derivative_free.options import PAPERS_BEST, SearchOptions
from mlopt.derivative_free.problem import BlackBox
from mlopt.derivative_free.published import davar, negash, pekmen
from mlopt.derivative_free.termination import NoiseDetected, SearchStatus, Terminate
from mlopt.runtime import blas
from mlopt.runtime.interrupts import postponing


class SearchOutcome(NamedTuple):
    members: dict[str, Any]  # of the result
    status: SearchStatus
    error: Exception | None


def checked(problem: BlackBox, options: SearchOptions) -> SearchOptions:
    """With the published version that the preset stands for."""
    if options.preset == "paper" and options.method == "mdfo" and not _is_negashs(problem, options):
        options = options if options.is_published else options.replace(version=PAPERS_BEST)
    allowed = {"residuals": ("least-change", "regression"), "elements": ("least-change",)}.get(problem.returns)
    if allowed and options.chosen_model not in allowed and options.method == "mdfo":
        raise InputError(
            f"{problem.returns} have models of their own, and cannot have the {options.chosen_model} model"
        )
    if problem.elements is not None and options.geometry != "newton":
        raise InputError(f"elements have a geometry of their own, and cannot have the {options.geometry} geometry")
    if options.max_cost is not None and options.max_cost < 1:
        raise InputError(f"max_cost counts finest evaluations, so it must be at least 1, not {options.max_cost:g}")
    if options.starts and _is_negashs(problem, options):
        raise InputError("the published regression method has one start")
    if problem.constraints:
        _check_constraints(problem, options)
    return options


def _check_constraints(problem: BlackBox, options: SearchOptions) -> None:
    nonlinear = [constraint.name for constraint in problem.constraints if callable(constraint.function)]
    if options.method != "mdfo" and nonlinear:
        raise InputError(f"{options.method} takes only linear constraints, and {nonlinear[0]} is not one; use dfo")
    if problem.projections:
        raise InputError("give either constraints or projections, not both")
    if problem.elements is not None:
        raise InputError("with elements there can be bounds, but no other constraints")
    is_published = options.is_published or _is_negashs(problem, options)
    if is_published or options.cycle or options.strategy == "mf":
        raise InputError("constraints need the default version, with strategy fm, mr or af and no cycle")


def _is_negashs(problem: BlackBox, options: SearchOptions) -> bool:
    is_single = len(problem.levels) == 1 or options.strategy == "af"
    return options.preset == "paper" and options.chosen_model == "regression" and is_single and not options.is_published


def search(problem: BlackBox, options: SearchOptions, surroundings: Surroundings) -> SearchOutcome:
    """However the run ends, by a keyboard interrupt or an exception too, the best point is in the result."""
    if surroundings.journal:
        options = options.replace(batch=surroundings.journal.batch)
    with _own_numerics() as as_found:
        evaluator, error = Evaluator(problem, options, replace(surroundings, as_found=as_found)), None
        try:
            with postponing():
                status = _to_the_end(problem, options, evaluator)
        except KeyboardInterrupt:
            status = SearchStatus.INTERRUPTED
        except Exception as raised:
            if not any(map(len, evaluator.samples)):
                raise
            status, error = SearchStatus.RAISED, raised
        evaluator.adopt_journal()
        return SearchOutcome(findings.collect(problem, options, evaluator, status), status, error)


def _to_the_end(problem: BlackBox, options: SearchOptions, evaluator: Evaluator) -> SearchStatus:
    try:
        status = _run(problem, options, evaluator)
        if not status.is_success:
            evaluator.rule_out_outage()
    except Terminate as halt:
        status = halt.status
        if status is SearchStatus.COST and not evaluator.calls[-1]:  # the evaluator has kept room for this
            with suppress(Terminate):
                evaluator.value(evaluator.finest, findings.best(evaluator, options, status)[1].point)
    finest = evaluator.samples[-1]
    if status.is_success and len(finest) > 1 and not (np.ptp(finest.values) or problem.constraints):
        status = SearchStatus.CONSTANT
    if len(finest) and status is not SearchStatus.HALTED:
        with suppress(Terminate):
            evaluator.report(*findings.best(evaluator, options, status)[1][:2], if_new=True)
    return status


def _run(problem: BlackBox, options: SearchOptions, evaluator: Evaluator) -> SearchStatus:
    if not evaluator.start.size:
        if np.isnan(evaluator.value(evaluator.finest, evaluator.start)):
            return SearchStatus.NO_VALUE
        return SearchStatus.INFEASIBLE if (evaluator.samples[-1].constraints > 0).any() else SearchStatus.CONVERGED
    scaling = start.first_scaling(evaluator, options.radius)
    evaluator.start = start.within_linear_constraints(evaluator, scaling)
    scaling = scaling.at(evaluator.start)
    if options.method == "trfd" and options.preset == "paper":
        return davar.minimize(problem, options, evaluator)
    if options.method != "mdfo":
        return finite_differences.minimize(problem, options, evaluator, scaling)
    if _is_negashs(problem, options):
        return negash.minimize(options, evaluator, scaling)
    searches = Searches(problem, options, evaluator, scaling)
    while True:
        try:
            return _from_best_start(searches)
        except NoiseDetected as detected:
            searches.noisy_levels.add(detected.level)


def _from_best_start(searches: Searches) -> SearchStatus:
    evaluator, options = searches.evaluator, searches.options
    if options.starts in (None, 1):
        return _by_strategy(searches)
    levels = list(range(evaluator.finest * (options.strategy == "af"), evaluator.finest + 1))
    first, evaluator.start = evaluator.start, multistart.best_start(searches, levels)
    try:
        with evaluator.set_aside(*levels[:-1]):
            return _by_strategy(searches)
    finally:
        evaluator.start = first


def _by_strategy(searches: Searches) -> SearchStatus:
    options, finest = searches.options, searches.evaluator.finest
    if options.is_published or options.strategy == "mr":
        return pekmen.level_by_level(searches)
    if options.strategy == "fm":
        return multilevel.full_multilevel(searches)
    return multilevel.alone(searches, list(range(finest)) if options.strategy == "mf" else [])


@contextmanager
def _own_numerics() -> Iterator[Any]:
    """Overflow is normal work here, and threads only slow such small matrices. Users' functions get what they had."""
    errors = np.geterr()

    @contextmanager
    def as_found() -> Iterator[None]:
        with blas.as_found(), np.errstate(**errors):
            yield

    with blas.one_thread(), np.errstate(all="ignore"):
        yield as_found
