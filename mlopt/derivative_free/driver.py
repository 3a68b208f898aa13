"""From a black box to its result: check it, run a method through the gate, collect what was found."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict, replace
from functools import cache
from math import nan
from typing import Any

import numpy as np
from threadpoolctl import ThreadpoolController

from mlopt.core.errors import InputError
from mlopt.core.tables import Levels
from mlopt.derivative_free import finite_differences, multilevel, published
from mlopt.derivative_free.evaluation.evaluator import Answer, Gate, Surroundings
from mlopt.derivative_free.factory import Searches
from mlopt.derivative_free.options import SearchOptions
from mlopt.derivative_free.problem import BlackBox
from mlopt.derivative_free.termination import Ending, Halt
from mlopt.runtime.interrupts import postponing

_STATUSES = {
    Ending.CONVERGED: 0,
    Ending.NOISE: 0,
    Ending.EVALUATIONS: 1,
    Ending.ITERATIONS: 1,
    Ending.COST: 1,
    Ending.TIME: 1,
    Ending.UNBOUNDED: 3,
    Ending.NO_VALUE: 4,
    Ending.HALTED: 99,
    Ending.INTERRUPTED: 130,
}
_NO_PROGRESS = 2


def check(box: BlackBox, options: SearchOptions) -> None:
    if box.returns != "value" and options.chosen_model != "least-change" and options.method == "mdfo":
        raise InputError(f"{box.returns} have models of their own, and cannot have the {options.chosen_model} model")
    if box.elements is not None and options.geometry != "newton":
        raise InputError(f"elements have a geometry of their own, and cannot have the {options.geometry} geometry")
    if options.max_cost is not None and options.max_cost < 1:
        raise InputError(f"max_cost counts finest evaluations, so it must be at least 1, not {options.max_cost:g}")


def search(box: BlackBox, options: SearchOptions, surroundings: Surroundings) -> tuple[dict[str, Any], Ending]:
    """The members of the result. However the run ends, a keyboard interrupt included, the best point is among them."""
    if surroundings.journal:
        options = replace(options, batch=surroundings.journal.batch)
    with _own_numerics() as as_found:
        gate = Gate(box, options, replace(surroundings, as_found=as_found))
        try:
            with postponing():
                ending = _within_budget(box, options, gate)
        except KeyboardInterrupt:
            ending = Ending.INTERRUPTED
        gate.adopt_journal()
    return _collect(box, options, gate, ending), ending


def _within_budget(box: BlackBox, options: SearchOptions, gate: Gate) -> Ending:
    try:
        return _run(box, options, gate)
    except Halt as halt:
        if halt.ending is Ending.COST and not gate.calls[-1]:  # the gate has kept room for this
            gate.value(gate.finest, _best(gate)[1].point)
        return halt.ending


def _run(box: BlackBox, options: SearchOptions, gate: Gate) -> Ending:
    if not gate.start.size:
        return Ending.NO_VALUE if np.isnan(gate.value(gate.finest, gate.start)) else Ending.CONVERGED
    if options.method != "mdfo":
        return finite_differences.minimize(box, options, gate)
    searches = Searches(box, options, gate)
    if options.is_published or options.strategy == "mr":
        return published.level_by_level(searches)
    if options.strategy == "fm":
        return multilevel.full_multilevel(searches)
    return multilevel.alone(searches, list(range(gate.finest)) if options.strategy == "mf" else [])


@contextmanager
def _own_numerics() -> Iterator[Any]:
    """Overflow is normal work here, and threads only slow such small matrices. Users' functions get what they had."""
    errors, pools = np.geterr(), [pool for pool in _blas_pools() if pool.num_threads > 1]
    threads = [pool.num_threads for pool in pools]

    def use(counts: list[int]) -> None:
        for pool, count in zip(pools, counts, strict=True):
            pool.set_num_threads(count)

    @contextmanager
    def as_found() -> Iterator[None]:
        use(threads)
        with np.errstate(**errors):
            yield
        use([1] * len(pools))

    try:
        use([1] * len(pools))
        with np.errstate(all="ignore"):
            yield as_found
    finally:
        use(threads)


@cache
def _blas_pools() -> list[Any]:
    return ThreadpoolController().select(user_api="blas").lib_controllers


def _best(gate: Gate) -> tuple[int, Answer]:
    """On the finest level that has a value."""
    for level, samples in reversed(list(enumerate(gate.samples))):
        if len(samples):
            lowest = Answer(samples.points[samples.values.argmin()], float(samples.values.min()))
            return level, gate.answers.get(level, lowest)
    return gate.finest, Answer(gate.start, nan)


def _collect(box: BlackBox, options: SearchOptions, gate: Gate, ending: Ending) -> dict[str, Any]:
    (level, answer), evaluations, message = _best(gate), gate.evaluations, ending.value
    if ending is Ending.NO_VALUE:
        message += ": " + next(e.failure for e in evaluations if e.level == gate.finest and e.failure)
    if level != gate.finest:
        message += f"; the point and value are those of level {level}, since the finest has none"
    columns = [("level", np.int64), ("x", float, (gate.free.size,)), ("value", float), ("seconds", float)]
    counts = zip(gate.calls.tolist(), gate.samples, gate.reported_costs.tolist(), strict=True)
    return {
        "x": gate.whole(answer.point),
        "fun": answer.value,
        "success": ending.is_success,
        "status": _STATUSES.get(ending, _NO_PROGRESS),
        "message": message,
        "nfev": int(gate.calls[-1]),
        "nit": gate.iterations,
        "cost": gate.cost,
        "noise": answer.noise,
        "seconds": gate.seconds,
        "levels": Levels({"evaluations": n, "failures": len(own.failed), "cost": cost} for n, own, cost in counts),
        "evaluations": np.array([(e.level, e.point, e.value, e.seconds) for e in evaluations], dtype=columns),
        "failures": {row: evaluation.failure for row, evaluation in enumerate(evaluations) if evaluation.failure},
        "problem": box.name,
        "variables": {name: tuple(map(float, variable)) for name, variable in box.variables.items()},
        "parameters": dict(box.parameters),
        "statement": dict(box.statement),
        "options": asdict(options),
    }
