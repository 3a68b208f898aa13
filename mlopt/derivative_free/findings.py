"""What a run has found, as the members of its result."""

from __future__ import annotations

from math import nan
from typing import Any, cast

import numpy as np

from mlopt.core.tables import LevelTable
from mlopt.derivative_free.evaluation.calls import Evaluation
from mlopt.derivative_free.evaluation.evaluator import Answer, Evaluator
from mlopt.derivative_free.options import SearchOptions
from mlopt.derivative_free.problem import BlackBox
from mlopt.derivative_free.termination import SearchStatus


def best(evaluator: Evaluator, options: SearchOptions, status: SearchStatus) -> tuple[int, Answer]:
    """On the finest level that has a value. A run that fails at an infeasible point gives its best feasible one."""
    for level, samples in reversed(list(enumerate(evaluator.samples))):
        if len(samples):
            row = samples.best(options.tol)
            lowest = Answer(samples.points[row], float(samples.values[row]))
            answer = evaluator.answers.get(level, lowest)
            violations = samples.violations[[row, cast(int, samples.row(answer.point))]]
            is_safer = not status.is_success and violations[0] <= options.tol < violations[1]
            return level, lowest if is_safer else answer
    return evaluator.finest, Answer(evaluator.start, nan)


def collect(problem: BlackBox, options: SearchOptions, evaluator: Evaluator, status: SearchStatus) -> dict[str, Any]:
    (level, answer), evaluations = best(evaluator, options, status), evaluator.evaluations
    x = evaluator.whole(answer.point)
    final = next((one for one in evaluations if one.level == level and np.array_equal(one.point, x)), None)
    counts = zip(evaluator.calls.tolist(), evaluator.samples, evaluator.reported_costs.tolist(), strict=True)
    pairs = zip(problem.constraints, final.constraints if final else (), strict=False)
    return {
        "x": x,
        "fun": answer.value,
        "success": status.is_success,
        "status": status.code,
        "message": _message(problem, evaluator, status, level, answer),
        "nfev": int(evaluator.calls[-1]),
        "nit": evaluator.iterations,
        "cost": evaluator.cost,
        "noise": answer.noise,
        "maxcv": _violation(evaluator, final) if final and not final.failure else 0.0,
        "constraints": {constraint.name: values.squeeze().tolist() for constraint, values in pairs},
        "outputs": dict(final.outputs) if final else {},
        "folder": _kept_folder(problem.levels[level], x),
        "seconds": evaluator.clock.seconds,
        "levels": LevelTable({"evaluations": n, "failures": len(own.failed), "cost": cost} for n, own, cost in counts),
        "evaluations": _table(problem, evaluator, list(final.outputs) if final else []),
        "failures": {row: evaluation.failure for row, evaluation in enumerate(evaluations) if evaluation.failure},
        "problem": problem.name,
        "variables": {name: tuple(map(float, variable)) for name, variable in problem.variables.items()},
        "parameters": dict(problem.parameters),
        "statement": dict(problem.statement),
        "options": dict(vars(options)),
    }


def _message(problem: BlackBox, evaluator: Evaluator, status: SearchStatus, level: int, answer: Answer) -> str:
    message, failures = status.value, [one for one in evaluator.evaluations if one.failure]
    if status is SearchStatus.NO_VALUE:
        message += ": " + next((one for one in failures if one.level == evaluator.finest), failures[-1]).failure
    if status is SearchStatus.OUTAGE:
        message += ": " + failures[-1].failure
    if status is SearchStatus.CONSTANT:
        hint = "; is the last number that the simulator prints its result?" * (problem.statement.keys() >= {"command"})
        message += f", {answer.value:.12g}" + hint * (not problem.objective)
    if status is SearchStatus.INFEASIBLE:
        excess = evaluator.constraints(level, [answer.point])[0]
        worst = [f"{evaluator.inequalities.names[i]} by {excess[i]:.3g}" for i in np.argsort(-excess) if excess[i] > 0]
        message += "; it misses " + ", and ".join(worst[:3])
    names = np.array(list(problem.variables))[evaluator.free]
    for is_inert, words in (
        (True, "never changed the value from this point"),
        (False, "does not change the value near this point"),
    ):
        if status.is_success and (own := [names[i] for i, kind in sorted(evaluator.flat.items()) if kind == is_inert]):
            message += f"; {', '.join(own)} {words if len(own) == 1 else words.replace('does', 'do')}"
    if level != evaluator.finest:
        message += f"; the point and value are those of level {level}, since the finest has none"
    return message


def _violation(evaluator: Evaluator, evaluation: Evaluation) -> float:
    return nan if evaluation.failure else float(evaluator.inequalities.excess(evaluation).max(initial=0))


def _kept_folder(function: Any, x: np.ndarray) -> str | None:
    folder = function.kept_folder(x) if hasattr(function, "kept_folder") else None
    return str(folder) if folder else None


def _table(problem: BlackBox, evaluator: Evaluator, outputs: list[str]) -> np.ndarray:
    columns = [("level", np.int64), ("x", float, (evaluator.free.size,)), ("value", float), ("seconds", float)]
    rows: list[tuple[Any, ...]] = [(one.level, one.point, one.value, one.seconds) for one in evaluator.evaluations]
    if problem.constraints:
        columns.append(("maxcv", float))
        rows = [(*row, _violation(evaluator, one)) for row, one in zip(rows, evaluator.evaluations, strict=True)]
    if outputs:
        columns.append(("outputs", float, (len(outputs),)))
        numbers = [[one.outputs.get(name, nan) for name in outputs] for one in evaluator.evaluations]
        rows = [(*row, own) for row, own in zip(rows, numbers, strict=True)]
    return np.array(rows, dtype=columns)
