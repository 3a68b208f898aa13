"""The steps of a continuation or a sweep, each from the answer of the one before."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import astuple, replace
from typing import Any

import numpy as np

from mlopt.api.result import Result
from mlopt.core.errors import Interrupted
from mlopt.forms.integral import Integral
from mlopt.io.result_files.checkpoint import Checkpoint
from mlopt.trust_region.monitor import Work

Solver = Callable[[Integral, Result | None, dict[str, Any]], Result]
SOON = 1e-9  # seconds: a step that has no time left returns its start


def continued(
    objective: Integral, solve: Solver, store: Checkpoint | None, result: Result | None, options: dict[str, Any]
) -> Result:
    """The result of the last step, or of the first that fails. Its time and work are those of all steps of this run."""
    problems, seconds, work = [*objective.study.earlier, objective], 0.0, np.zeros(len(astuple(Work(0, 0, 0, 0))))
    steps = store.steps if store else []  # a checkpoint keeps the list, and goes on with the step after those in it
    if store and steps and not objective.densities:  # a forward solve has no point to go on from
        steps.clear()
    for problem in problems[len(steps) :]:
        limit, interruption = options.get("max_seconds"), None
        try:
            result = solve(problem, result, options | ({"max_seconds": max(limit - seconds, SOON)} if limit else {}))
        except Interrupted as raised:
            result, interruption = raised.result, raised
        seconds, work = seconds + result.seconds, work + astuple(result.work)
        parameters = {name: problem.parameters[name] for name in objective.study.continued}
        step = {"parameters": parameters} | {
            key: getattr(result, key) for key in ("value", "outputs", "converged", "seconds")
        }
        message = (
            result.message if result.converged else f"{result.message}, in step {len(steps) + 1} of {len(problems)}"
        )
        whole = replace(result, steps=[*steps, step], seconds=seconds, work=Work(*work.tolist()), message=message)
        if interruption:
            raise Interrupted(whole)
        if not result.converged or problem is objective:
            break
        steps.append(step)
        if store:
            store.resumed = None
    return whole
