"""The result for a black box in a few lines for people, and as an object for JSON."""

from __future__ import annotations

from math import isfinite
from typing import Any

from scipy.optimize import OptimizeResult

from mlopt.derivative_free.options import SearchOptions
from mlopt.derivative_free.termination import SearchStatus


def title_of(result: OptimizeResult) -> str:
    texts = {name: value if isinstance(value, str) else f"{value:g}" for name, value in result.parameters.items()}
    return result.problem + "".join(f", {name} = {text}" for name, text in texts.items())


def as_json(result: OptimizeResult) -> dict[str, Any]:
    return {
        "problem": result.problem,
        "parameters": result.parameters,
        **{name: result.options[name] for name in (*SearchOptions.words, "tol", "batch")},
        "unknowns": len(result.variables),
        "converged": result.success,
        "message": result.message,
        "timed_out": result.message.startswith(SearchStatus.TIME.value),
        "value": result.fun if isfinite(result.fun) else None,
        "criticality": None,
        "noise": result.noise,
        "x": dict(zip(result.variables, result.x.tolist(), strict=True)),
        **{name: result[name] for name in ("maxcv", "constraints", "folder")},
        "outputs": {name: value if isfinite(value) else None for name, value in result.outputs.items()},
        "cost": result.cost,
        "seconds": result.seconds,
        "work": {"smoothing": 0.0, "values": result.cost, "gradients": 0.0, "hessians": 0.0},
        "levels": result.levels,
    }


def summary(result: OptimizeResult) -> list[tuple[str, str]]:
    options, levels = result.options, result.levels
    variants = {name: SearchOptions.table[name].default for name in SearchOptions.words if name != "method"}
    changed = [f"{name} {options[name]}" for name, default in variants.items() if options[name] != default]
    pairs = [
        ("problem", title_of(result)),
        ("method", ", ".join([options["method"], *changed])),
        ("outcome", result.message if result.success else f"NOT CONVERGED: {result.message}"),
        ("value", f"{result.fun:.12g}" + (f", with noise of {result.noise:.2g}" if result.noise else "")),
    ]
    for (name, (_, lower, upper)), value in zip(result.variables.items(), result.x, strict=True):
        bound = "fixed" if lower == upper else {lower: "at its lower bound", upper: "at its upper bound"}.get(value)
        pairs.append((f"  {name}", f"{value:.10g}" + (f" ({bound})" if bound else "")))
    pairs += [(f"output {name}", f"{value:.10g}") for name, value in result.outputs.items()]
    if result.constraints:
        pairs.append(("constraints", f"violated by at most {result.maxcv:.2g}" if result.maxcv else "met"))
    if result.folder:
        pairs.append(("its run", result.folder))
    pairs.append(("evaluations", counts(levels) + ", coarsest first" * (len(levels) > 1)))
    if result.failures:
        pairs.append(
            ("failed", f"{len(result.failures)}; the last: {' '.join([*result.failures.values()][-1].split())}")
        )
    return [*pairs, ("cost", f"{result.cost:.4g} finest evaluations"), ("time", f"{result.seconds:.3g} s")]


def counts(levels: list[dict[str, Any]]) -> str:
    return "/".join(str(level["evaluations"]) for level in levels)
