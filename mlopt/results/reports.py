"""A solution in a few lines for people, and as an object for JSON."""

from __future__ import annotations

from dataclasses import asdict
from math import inf, isfinite
from typing import Any

import numpy as np

from mlopt.results.snapshots import snapshot
from mlopt.results.solution import Constrained, Solution
from mlopt.trust_region.options import Options
from mlopt.trust_region.stopping.termination import TerminationStatus


def as_json(result: Solution) -> dict[str, Any]:
    return {
        "problem": result.problem,
        "parameters": result.parameters,
        "cells": getattr(result.domain, "cells", None) or getattr(result.domain, "cell_count", None),
        **{name: result.options[name] for name in (*Options.words, "weights", "tol") if name != "criticality"},
        "measure": result.options["criticality"],
        "unknowns": result.unknowns,
        "converged": result.converged,
        "message": result.message,
        "timed_out": result.message.startswith(TerminationStatus.TIME.value),
        "value": None if result.is_forward else result.value,
        "criticality": result.criticality if isfinite(result.criticality) else None,  # JSON has no infinity
        "variables": plain_variables(result),
        **({} if result.times is None else {"time": result.statement["time"], "times": result.times.tolist()}),
        "outputs": _finite(result.outputs),
        "steps": _finite(result.steps),
        "constraints": [
            {key: None if value in (-inf, inf) else value for key, value in asdict(one).items()}
            | {"violation": one.violation}
            for one in result.constraints
        ],
        "multipliers": result.multipliers,
        "violation": result.violation,
        "active_set_settled": result.active_set_settled,
        "linear_solver": result.linear_solver,
        "seconds": result.seconds,
        "ranks": result.ranks,
        "work": asdict(result.work),
        "levels": [asdict(level) for level in result.levels],
    }


def plain_variables(result: Solution) -> dict[str, Any]:
    return {name: np.asarray(value).tolist() for name, value in result.variables.items()}


def _finite(value: Any) -> Any:
    if isinstance(value, dict | list):
        return (
            {key: _finite(own) for key, own in value.items()} if isinstance(value, dict) else list(map(_finite, value))
        )
    return None if isinstance(value, float) and not isfinite(value) else value


def summary(result: Solution) -> list[tuple[str, str]]:
    options, work, has_state = result.options, result.work, "state" in result.statement
    parameters = "".join(f", {name} = {value:g}" for name, value in result.parameters.items())
    form = f", {options['cycle']} cycles" if options["strategy"] in ("fm", "mf") and not has_state else ""
    effort = (
        f"{work.solves:.1f} {'PDE solves' if result.times is None else 'passes through time'}"
        if has_state
        else f"{work.smoothing:.1f} sweeps"
    )
    others = [name for name in Options.words if name not in ("strategy", "cycle", "preset")]
    changed = "".join(f", {options[n]} {n.replace('_', ' ')}" for n in others if options[n] != Options.table[n].default)
    solver = f"; solved by {result.linear_solver}" if result.linear_solver else ""
    settled = result.active_set_settled
    lines = [
        ("problem", f"{result.problem}{parameters}"),
        ("domain", f"{result.domain.description}{_time(result)}, {result.unknowns:,} unknowns"),
        ("method", f"{options['strategy']}{form}, {options['preset']} preset{changed}{solver}"),
        ("outcome", result.message if result.converged else f"NOT CONVERGED: {result.message}"),
        ("value", f"{result.value:.12g}"),
        ("criticality", f"{result.criticality:.2e}"),
        *((name, _course(value) if np.ndim(value) else f"{value:.10g}") for name, value in result.variables.items()),
        *(
            (name, _numbers(value) if result.times is None else _course(value))
            for name, value in result.outputs.items()
        ),
        *(
            (f"step {number}", _step(step, result.is_forward, result.times is not None))
            for number, step in enumerate(result.steps, 1)
        ),
        *((one.name, _constraint(one)) for one in result.constraints),
        *(
            []
            if settled is None
            else [("active set", f"last changed in iteration {settled} of {result.levels[-1].iterations}")]
        ),
        ("work", f"{effort}, {work.gradients:.1f} gradients, {work.hessians:.1f} Hessians"),
        ("time", f"{result.seconds:.3g} s" + f" on {result.ranks} ranks" * (result.ranks > 1)),
    ]
    if result.is_forward:
        lines[2], lines[-2] = (
            ("method", f"forward solve{solver}"),
            ("work", f"{work.solves:.1f} linear solves{' a step' * (result.times is not None)}"),
        )
        lines[4:6] = [("residual", f"{result.criticality:.2e}")]
    return lines


def _time(result: Solution) -> str:
    if not (time := result.statement.get("time")):
        return ""
    return f", {time['steps']:,} {time['scheme']} steps from t = {time['start']:g} to {time['end']:g}"


def _course(series: Any) -> str:
    if not len(series):
        return "no step was taken"
    last = _numbers(np.asarray(series[-1]).tolist())
    return f"{last} at the end; from {np.min(series):.6g} to {np.max(series):.6g} over time"


def _numbers(value: Any, digits: int = 10) -> str:
    return (
        f"[{', '.join(_numbers(own, digits) for own in value)}]" if isinstance(value, list) else f"{value:.{digits}g}"
    )


def _step(step: dict[str, Any], is_forward: bool, has_time: bool) -> str:
    outputs = {name: own[-1] if has_time else own for name, own in step["outputs"].items()}
    named = step["parameters"] | ({} if is_forward else {"value": step["value"]}) | outputs
    return ", ".join(f"{name} = {_numbers(own, 6)}" for name, own in named.items()) + ", NOT CONVERGED" * (
        not step["converged"]
    )


def _constraint(one: Constrained) -> str:
    limits = [f"{word} {end:g}" for word, end in (("at least", one.lower), ("at most", one.upper)) if isfinite(end)]
    wanted = f"to equal {one.lower:g}" if one.lower == one.upper else " and ".join(limits)
    return f"{one.value:.10g} ({wanted}), violation {one.violation:.1e}, multiplier {one.multiplier:.8g}"


def details(result: Solution) -> list[tuple[str, str]]:
    pairs = [] if result.is_forward else [("density", result.statement["density"])]
    if "state" in result.statement:
        pairs.append(("weak form", result.statement["state"]["density"]))
    last = snapshot(result, -1)
    for name, values in result.fields.items():
        own, varies = result.supports.get(name, slice(None)), name in result.varying
        frames = (last.shown(name, frame)[own] for frame in (values if varies else [values]))
        ends = np.array([(frame.min(), frame.max()) for frame in frames] or [(np.nan, np.nan)])
        contacts = result.contact[name] if varies else [result.contact[name]]
        lower, upper = (sum(int((frame == side).sum()) for frame in contacts) for side in (-1, 1))
        contact = f"; {lower:,} nodes on the lower bound, {upper:,} on the upper" if lower or upper else ""
        over = ", over all steps" * varies
        pairs.append((f"field {name}", f"from {ends.min():.6g} to {ends.max():.6g}{contact}{over}"))
    return pairs
