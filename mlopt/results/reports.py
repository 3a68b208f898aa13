"""A solution in a few lines for people, and as an object for JSON."""

from __future__ import annotations

from dataclasses import asdict
from math import inf, isfinite
from typing import Any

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
        "value": result.value,
        "criticality": result.criticality if isfinite(result.criticality) else None,  # JSON has no infinity
        "variables": result.variables,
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
        "work": asdict(result.work),
        "levels": [asdict(level) for level in result.levels],
    }


def summary(result: Solution) -> list[tuple[str, str]]:
    options, work, has_state = result.options, result.work, "state" in result.statement
    parameters = "".join(f", {name} = {value:g}" for name, value in result.parameters.items())
    form = f", {options['cycle']} cycles" if options["strategy"] in ("fm", "mf") and not has_state else ""
    effort = f"{work.solves:.1f} PDE solves" if has_state else f"{work.smoothing:.1f} sweeps"
    others = [name for name in Options.words if name not in ("strategy", "cycle", "preset")]
    changed = "".join(f", {options[n]} {n.replace('_', ' ')}" for n in others if options[n] != Options.table[n].default)
    solver = f"; solved by {result.linear_solver}" if result.linear_solver else ""
    settled = result.active_set_settled
    return [
        ("problem", f"{result.problem}{parameters}"),
        ("domain", f"{result.domain.description}, {result.unknowns:,} unknowns"),
        ("method", f"{options['strategy']}{form}, {options['preset']} preset{changed}{solver}"),
        ("outcome", result.message if result.converged else f"NOT CONVERGED: {result.message}"),
        ("value", f"{result.value:.12g}"),
        ("criticality", f"{result.criticality:.2e}"),
        *((name, f"{value:.10g}") for name, value in result.variables.items()),
        *((one.name, _constraint(one)) for one in result.constraints),
        *(
            []
            if settled is None
            else [("active set", f"last changed in iteration {settled} of {result.levels[-1].iterations}")]
        ),
        ("work", f"{effort}, {work.gradients:.1f} gradients, {work.hessians:.1f} Hessians"),
        ("time", f"{result.seconds:.3g} s"),
    ]


def _constraint(one: Constrained) -> str:
    limits = [f"{word} {end:g}" for word, end in (("at least", one.lower), ("at most", one.upper)) if isfinite(end)]
    wanted = f"to equal {one.lower:g}" if one.lower == one.upper else " and ".join(limits)
    return f"{one.value:.10g} ({wanted}), violation {one.violation:.1e}, multiplier {one.multiplier:.8g}"


def details(result: Solution) -> list[tuple[str, str]]:
    pairs = [("density", result.statement["density"])]
    if "state" in result.statement:
        pairs.append(("weak form", result.statement["state"]["density"]))
    for name, values in result.fields.items():
        values = values.ravel()[result.supports.get(name, slice(None))]
        lower, upper = ((result.contact[name] == side).sum() for side in (-1, 1))
        contact = f"; {lower:,} nodes on the lower bound, {upper:,} on the upper" if lower or upper else ""
        pairs.append((f"field {name}", f"from {values.min():.6g} to {values.max():.6g}{contact}"))
    return pairs
