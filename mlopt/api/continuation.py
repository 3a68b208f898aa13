"""The steps of a continuation or a sweep, each from the answer of the one before."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import astuple, replace
from operator import add
from typing import Any

from mlopt.api.result import Result
from mlopt.core.errors import InputError, Interrupted
from mlopt.forms.integral import Integral
from mlopt.io.result_files.checkpoint import Checkpoint
from mlopt.trust_region.monitor import Work

Solver = Callable[[Integral, Result | None, dict[str, Any]], Result]
SOON = 1e-9  # seconds: a step that has no time left returns its start


def continued(
    objective: Integral, solve: Solver, store: Checkpoint | None, start: Result | None, options: dict[str, Any]
) -> Result:
    """The result of the last step, or of the first that fails. Its time and work are those of all steps of this run."""
    problems, limit = [*objective.study.earlier, objective], options.get("max_seconds")
    steps = store.steps if store else []  # a checkpoint keeps the list, and goes on with the step after those in it
    if not objective.densities:  # a forward solve has no point to go on from
        steps.clear()
    whole: Result | None = None
    for problem in problems[len(steps) :]:
        place = f"step {len(steps) + 1} of {len(problems)}"
        left = {"max_seconds": max(limit - whole.seconds, SOON)} if limit and whole else {}
        try:
            whole = _joined(whole, solve(problem, whole or start, options | left), steps, objective, place)
        except Interrupted as interruption:
            raise Interrupted(_joined(whole, interruption.result, steps, objective, place)) from None
        except (InputError, KeyboardInterrupt) as error:  # before the step had a point of its own
            if whole is None:
                raise
            message = f"{place} could not begin, so this is the one before: {str(error) or 'interrupted'}"
            whole = replace(whole, converged=False, message=message)
            if isinstance(error, KeyboardInterrupt):
                raise Interrupted(whole) from None
        if not whole.converged:
            break
        steps.append(whole.steps[-1])
        if store:
            store.resumed = None
    assert whole is not None
    return whole


def _joined(before: Result | None, result: Result, steps: list[dict[str, Any]], last: Integral, place: str) -> Result:
    step = {"parameters": {name: result.parameters[name] for name in last.study.continued}}
    step |= {key: getattr(result, key) for key in ("value", "outputs", "converged", "seconds")}
    message = result.message if result.converged else f"{result.message}, in {place}"
    if before:
        work = Work(*map(add, astuple(before.work), astuple(result.work)))
        result = replace(result, seconds=before.seconds + result.seconds, work=work)
    return replace(result, steps=[*steps, step], message=message)
