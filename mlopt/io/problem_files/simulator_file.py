"""A problem file that names an outside simulator. docs/simulators.md describes the format."""

from __future__ import annotations

import hashlib
import re
from collections.abc import Mapping
from contextlib import suppress
from math import inf, isfinite, isnan
from pathlib import Path
from typing import Any

from mlopt.core.errors import InputError, blaming, match_name, positive, unknown_name
from mlopt.core.text import printable
from mlopt.derivative_free.evaluation.simulator import PLACEHOLDER, Simulator
from mlopt.derivative_free.problem import BlackBox, DesignVariable
from mlopt.io.problem_files.toml_text import describe, table
from mlopt.io.text_files import PLAIN_SIGNS

_RESERVED = ("level", "scratch")
LARGEST_INPUT = 1 << 26  # bytes of a file whose changes a journal notices


def build_simulator(path: Path, sections: dict[str, Any], settings: Mapping[str, float | str]) -> BlackBox:
    """`settings` override parameters, and the starts of variables."""
    with blaming(path):
        entries, parameters = dict(table(sections["variables"])), dict(table(sections.get("parameters", {})))
        if taken := [name for name in (*entries, *parameters) if name in _RESERVED or re.search("[{}]|^$", name)]:
            raise InputError(f"{taken[0]!r} cannot be a name: it must hold no braces, and not be level or scratch")
        if odd := [name for name in (*entries, *parameters) if not name.isprintable()]:
            raise InputError(f"{odd[0]!r} cannot be a name: it holds a control character")
        if both := entries.keys() & parameters.keys():
            raise InputError(f"{both.pop()!r} is both a parameter and a variable")
        given = {match_name("name", name, [*parameters, *entries]): value for name, value in settings.items()}
    variables, texts = {}, {}
    for name, entry in entries.items():
        with blaming(f"{path}, variables.{name}"):
            variables[name] = _variable(entry, given.get(name))
    for name, entry in parameters.items():
        with blaming(f"{path}, parameters.{name}"):
            texts[name] = _word(given.get(name, entry))
    with blaming(f"{path}, simulator"):
        section = table(sections["simulator"], ("command", "levels", "costs", "timeout"))
    with blaming(f"{path}, simulator.levels"):
        levels = [_word(level) for level in _list(section.get("levels", [0]), "[16, 32, 64], coarsest first")]
        if len(set(levels)) < len(levels):
            raise InputError("a level is given twice")
    with blaming(f"{path}, simulator.costs"):
        costs = _costs(section["costs"], len(levels)) if "costs" in section else None
    with blaming(f"{path}, simulator.timeout"):
        timeout = positive("the timeout", _number(section["timeout"])) if "timeout" in section else None
    with blaming(f"{path}, simulator.command"):
        command = _command(section.get("command"), [*variables, *["level"] * (len(levels) > 1)], [*texts, *_RESERVED])
    folder = path.resolve().parent
    return BlackBox(
        variables=variables,
        levels=[Simulator(command, folder, list(variables), texts | {"level": level}, timeout) for level in levels],
        costs=costs,
        name=printable(path.name),
        parameters=texts,
        statement={"command": command, "list of levels": levels},
        inputs=_digests(command, folder),
    )


def _variable(entry: object, start: float | str | None) -> DesignVariable:
    section = table(entry, ("start", "lower", "upper")) if isinstance(entry, dict) else {"start": entry}
    lower, upper = _number(section.get("lower", -inf)), _number(section.get("upper", inf))
    if not (lower <= upper and lower < inf and upper > -inf):
        raise InputError(f"no number lies between lower = {lower:g} and upper = {upper:g}")
    first = _number(
        section.get("start", (lower + upper) / 2 if isfinite(upper - lower) else inf) if start is None else start
    )
    if not isfinite(first):
        raise InputError("it needs a finite start, as in { start = 0.05, lower = 0.02, upper = 0.075 }")
    if not lower <= first <= upper:
        raise InputError(f"the start {first:g} is not between lower = {lower:g} and upper = {upper:g}")
    return DesignVariable(first, lower, upper)


def _number(entry: object) -> float:
    if isinstance(entry, int | float | str) and not isinstance(entry, bool):
        with suppress(ValueError, OverflowError):
            if not isnan(number := float(entry.translate(PLAIN_SIGNS) if isinstance(entry, str) else entry)):
                return number
    raise InputError(f"{describe(entry)} is not a number")


def _word(entry: object) -> str:
    if isinstance(entry, bool) or not isinstance(entry, int | float | str) or "\0" in str(entry):
        raise InputError(f"{describe(entry)} must be a number or a text")
    return str(entry)


def _list(entry: object, example: str) -> list[Any]:
    if not (isinstance(entry, list) and entry):
        raise InputError(f"this must be a list such as {example}")
    return entry


def _costs(entry: object, count: int) -> list[float]:
    costs = [positive("a cost", _number(cost)) for cost in _list(entry, "[1, 4, 16]")]
    if len(costs) != count:
        raise InputError(f"there are {count} levels, but {len(costs)} costs")
    if costs[0] > costs[-1]:
        raise InputError("the first level costs more than the last; list levels and costs coarsest first")
    return costs


def _command(entry: object, needed: list[str], optional: list[str]) -> list[str]:
    example = '["python", "tank.py", "{level}", "{clearance}"], a word an entry: no shell splits it'
    command = [_word(word) for word in _list(entry, example)]
    used = [found[2] for word in command for found in PLACEHOLDER.finditer(word) if found[2] is not None]
    for name in (name for name in used if name not in (*needed, *optional)):
        if re.split("[:!]", name)[0] in needed:
            raise InputError(f"{{{name}}} cannot have a format: values are passed at full precision")
        if name.strip().isidentifier():
            raise InputError(f"{unknown_name('placeholder', name, [*needed, *optional])} For braces, double them.")
    if unused := [name for name in needed if name not in used]:
        raise InputError(f"it never passes {{{unused[0]}}} to the simulator")
    return command


def _digests(command: list[str], folder: Path) -> dict[str, str]:
    digests = {}
    for word in command:
        with suppress(OSError):
            if (file := folder / word).is_file() and file.stat().st_size <= LARGEST_INPUT:
                digests[word] = hashlib.sha256(file.read_bytes()).hexdigest()[:16]
    return digests
