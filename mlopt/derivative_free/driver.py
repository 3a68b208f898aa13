"""From a black box to its result: check it, run a method through the evaluator, collect what was found."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from math import nan
from typing import Any

import numpy as np

from mlopt.core.errors import InputError
from mlopt.core.tables import LevelTable
from mlopt.derivative_free import finite_differences, multilevel, published
from mlopt.derivative_free.evaluation.evaluator import Answer, Evaluator, Surroundings
from mlopt.derivative_free.factory import Searches
from mlopt.derivative_free.options import SearchOptions
from mlopt.derivative_free.problem import BlackBox
from mlopt.derivative_free.termination import SearchStatus, Terminate
from mlopt.runtime import blas
from mlopt.runtime.interrupts import postponing

Members = dict[str, Any]


def check(problem: BlackBox, options: SearchOptions) -> None:
    if problem.returns != "value" and options.chosen_model != "least-change" and options.method == "mdfo":
        raise InputError(
            f"{problem.returns} have models of their own, and cannot have the {options.chosen_model} model"
        )
    if problem.elements is not None and options.geometry != "newton":
        raise InputError(f"elements have a geometry of their own, and cannot have the {options.geometry} geometry")
    if options.max_cost is not None and options.max_cost < 1:
        raise InputError(f"max_cost counts finest evaluations, so it must be at least 1, not {options.max_cost:g}")


def search(problem: BlackBox, options: SearchOptions, surroundings: Surroundings) -> tuple[Members, SearchStatus]:
    """The members of the result. However the run ends, a keyboard interrupt included, the best point is among them."""
    if surroundings.journal:
        options = options.replace(batch=surroundings.journal.batch)
    with _own_numerics() as as_found:
        evaluator = Evaluator(problem, options, replace(surroundings, as_found=as_found))
        try:
            with postponing():
                status = _within_budget(problem, options, evaluator)
        except KeyboardInterrupt:
            status = SearchStatus.INTERRUPTED
        evaluator.adopt_journal()
    return _collect(problem, options, evaluator, status), status


def _within_budget(problem: BlackBox, options: SearchOptions, evaluator: Evaluator) -> SearchStatus:
    try:
        return _run(problem, options, evaluator)
    except Terminate as halt:
        if halt.status is SearchStatus.COST and not evaluator.calls[-1]:  # the evaluator has kept room for this
            evaluator.value(evaluator.finest, _best(evaluator)[1].point)
        return halt.status


def _run(problem: BlackBox, options: SearchOptions, evaluator: Evaluator) -> SearchStatus:
    if not evaluator.start.size:
        has_failed = np.isnan(evaluator.value(evaluator.finest, evaluator.start))
        return SearchStatus.NO_VALUE if has_failed else SearchStatus.CONVERGED
    if options.method != "mdfo":
        return finite_differences.minimize(problem, options, evaluator)
    searches = Searches(problem, options, evaluator)
    if options.is_published or options.strategy == "mr":
        return published.level_by_level(searches)
    if options.strategy == "fm":
        return multilevel.full_multilevel(searches)
    return multilevel.alone(searches, list(range(evaluator.finest)) if options.strategy == "mf" else [])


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


def _best(evaluator: Evaluator) -> tuple[int, Answer]:
    """On the finest level that has a value."""
    for level, samples in reversed(list(enumerate(evaluator.samples))):
        if len(samples):
            lowest = Answer(samples.points[samples.values.argmin()], float(samples.values.min()))
            return level, evaluator.answers.get(level, lowest)
    return evaluator.finest, Answer(evaluator.start, nan)


def _collect(problem: BlackBox, options: SearchOptions, evaluator: Evaluator, status: SearchStatus) -> dict[str, Any]:
    (level, answer), evaluations, message = _best(evaluator), evaluator.evaluations, status.value
    if status is SearchStatus.NO_VALUE:
        message += ": " + next(e.failure for e in evaluations if e.level == evaluator.finest and e.failure)
    if level != evaluator.finest:
        message += f"; the point and value are those of level {level}, since the finest has none"
    columns = [("level", np.int64), ("x", float, (evaluator.free.size,)), ("value", float), ("seconds", float)]
    counts = zip(evaluator.calls.tolist(), evaluator.samples, evaluator.reported_costs.tolist(), strict=True)
    return {
        "x": evaluator.whole(answer.point),
        "fun": answer.value,
        "success": status.is_success,
        "status": status.code,
        "message": message,
        "nfev": int(evaluator.calls[-1]),
        "nit": evaluator.iterations,
        "cost": evaluator.cost,
        "noise": answer.noise,
        "seconds": evaluator.clock.seconds,
        "levels": LevelTable({"evaluations": n, "failures": len(own.failed), "cost": cost} for n, own, cost in counts),
        "evaluations": np.array([(e.level, e.point, e.value, e.seconds) for e in evaluations], dtype=columns),
        "failures": {row: evaluation.failure for row, evaluation in enumerate(evaluations) if evaluation.failure},
        "problem": problem.name,
        "variables": {name: tuple(map(float, variable)) for name, variable in problem.variables.items()},
        "parameters": dict(problem.parameters),
        "statement": dict(problem.statement),
        "options": dict(vars(options)),
    }
