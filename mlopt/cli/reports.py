"""Results as text and as JSON."""

from __future__ import annotations

import json
from collections.abc import Iterable, Sequence
from dataclasses import asdict
from math import inf, isfinite
from typing import TYPE_CHECKING, Any

import mlopt
from mlopt.cli import searching
from mlopt.trust_region.options import CHOICES, Options

if TYPE_CHECKING:
    from mlopt import Result, SearchResult
    from mlopt.solution import Constrained


def as_json(result: Result | SearchResult) -> dict[str, Any]:
    if isinstance(result, mlopt.SearchResult):
        return searching.as_json(result)
    from mlopt.trust_region.endings import Ending

    return {
        "problem": result.problem,
        "parameters": result.parameters,
        "cells": getattr(result.domain, "cells", None) or getattr(result.domain, "cell_count", None),
        **{name: result.options[name] for name in (*CHOICES, "weights", "tol") if name != "criticality"},
        "measure": result.options["criticality"],
        "unknowns": result.unknowns,
        "converged": result.converged,
        "message": result.message,
        "timed_out": result.message == Ending.TIME.value,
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
        "seconds": result.seconds,
        "work": asdict(result.work),
        "levels": [asdict(level) for level in result.levels],
    }


def print_json(data: object) -> None:
    print(json.dumps(data, indent=2))


def summary(result: Result | SearchResult) -> list[tuple[str, str]]:
    if isinstance(result, mlopt.SearchResult):
        return searching.summary(result)
    options, work, has_state = result.options, result.work, "state" in result.statement
    parameters = "".join(f", {name} = {value:g}" for name, value in result.parameters.items())
    form = f", {options['cycle']} cycles" if options["strategy"] in ("fm", "mf") and not has_state else ""
    effort = f"{work.solves:.1f} PDE solves" if has_state else f"{work.smoothing:.1f} sweeps"
    parts = [name for name in CHOICES if name not in ("strategy", "cycle", "preset")]
    changed = "".join(f", {options[n]} {n.replace('_', ' ')}" for n in parts if options[n] != getattr(Options, n))
    settled = result.active_set_settled
    return [
        ("problem", f"{result.problem}{parameters}"),
        ("domain", f"{result.domain.description}, {result.unknowns:,} unknowns"),
        ("method", f"{options['strategy']}{form}, {options['preset']} preset{changed}"),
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


def printable(text: str) -> str:
    """Names from files, and what simulators print, must not steer the terminal."""
    return "".join(character if character.isprintable() else "?" for character in text)


def print_pairs(pairs: Sequence[tuple[str, str]]) -> None:
    width = max(len(name) for name, _ in pairs)
    for name, text in pairs:
        print(printable(f"{name:{width}}  {text}"))


def print_table(columns: Sequence[str], rows: Iterable[Sequence[str]], numeric: Sequence[str] = ()) -> None:
    """Only the last column may wrap, and only on a terminal: a number is never cut."""
    from rich.console import Console
    from rich.table import Table

    table = Table(box=None, pad_edge=False)
    for name in columns:
        table.add_column(name, justify="right" if name in numeric else "left", no_wrap=name != columns[-1])
    for row in rows:
        table.add_row(*row)
    console = Console(markup=False, highlight=False, emoji=False)
    least = console.measure(table, options=console.options.update_width(1000))
    console.width = max(console.width, least.minimum) if console.is_terminal else least.maximum
    console.print(table)
