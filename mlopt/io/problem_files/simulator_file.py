"""A problem file that names an outside simulator. docs/how-to/simulators.md describes the format."""

from __future__ import annotations

import hashlib
import os
import re
from collections.abc import Mapping
from contextlib import suppress
from math import inf, isfinite, isnan
from pathlib import Path
from typing import Any

from mlopt.core.errors import InputError, blaming, match_name, positive, unknown_name
from mlopt.core.text import printable
from mlopt.derivative_free.evaluation import templates
from mlopt.derivative_free.evaluation.outputs import Output
from mlopt.derivative_free.evaluation.simulator import Simulator
from mlopt.derivative_free.problem import BlackBox, DesignVariable
from mlopt.io.problem_files.toml_text import describe, table
from mlopt.io.text_files import PLAIN_SIGNS

_RESERVED = ("level", "scratch")
_KEYS = ("command", "levels", "costs", "timeout", "retries", "templates", "keep", "outputs", "minimize", "constraints")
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
        section = table(sections["simulator"], _KEYS)
    with blaming(f"{path}, simulator.levels"):
        levels = [_word(level) for level in _list(section.get("levels", [0]), "[16, 32, 64], coarsest first")]
        if len(set(levels)) < len(levels):
            raise InputError("a level is given twice")
    with blaming(f"{path}, simulator.costs"):
        costs = _costs(section["costs"], len(levels)) if "costs" in section else None
    with blaming(f"{path}, simulator.timeout"):
        timeout = positive("the timeout", _number(section["timeout"])) if "timeout" in section else None
    folder, needed = path.resolve().parent, [*variables, *["level"] * (len(levels) > 1)]
    with blaming(f"{path}, simulator.retries"):
        retries = _retries(section.get("retries", 0))
    with blaming(f"{path}, simulator.templates"):
        copied = [_word(name) for name in _list(section["templates"], '["case"]')] if "templates" in section else []
        files, in_templates = _templates(folder, copied, [*variables, *texts, *_RESERVED])
    with blaming(f"{path}, simulator.keep"):
        keep = _keep(section.get("keep", False), path.resolve(), copied)
    with blaming(f"{path}, simulator.command"):
        command = _command(section.get("command"), needed, [*texts, *_RESERVED], in_templates)
    outputs = _outputs(path, section.get("outputs", {}), [*variables, *texts])
    stated: dict[str, Any] = {key: section[key] for key in ("templates", "outputs", "minimize") if key in section}
    return BlackBox(
        variables=variables,
        levels=[
            Simulator(command, folder, list(variables), texts | {"level": level}, timeout, copied, outputs, keep)
            for level in levels
        ],
        costs=costs,
        retries=retries,
        name=printable(path.name),
        parameters=texts,
        statement={"command": command, "list of levels": levels, **stated},
        inputs=_digests([*command, *files], folder),
        **_responses(path, section, list(variables), list(outputs), texts),
    )


def _retries(entry: object) -> int:
    if isinstance(entry, bool) or not isinstance(entry, int) or entry < 0:
        raise InputError(f"{describe(entry)} must be a whole number, 0 or more")
    return entry


def _templates(folder: Path, names: list[str], known: list[str]) -> tuple[list[str], set[str]]:
    """Their files, and the placeholders in those."""
    if len({Path(name).name for name in names} - {"", ".."}) < len(names):
        raise InputError("each must be a file or folder with a name of its own, under which it is copied")
    files, used, pattern = [], set(), templates.in_files(known)
    try:
        for source, _ in (pair for pair in templates.entries(folder, names) if not pair[0].is_dir()):
            files.append(os.path.relpath(source, folder))
            for found in pattern.finditer(templates.text_of(source) or b""):
                if found[3]:
                    raise InputError(f"{files[-1]}: {found[0].decode()} cannot have a format: values keep all digits")
                used.add((found[2] or b"").decode())
    except OSError as error:
        raise InputError(f"cannot read {error.filename}: {error.strerror}") from None
    return files, used


def _keep(entry: object, path: Path, copied: list[str]) -> Path | None:
    if entry is False:
        return None
    folder = (path.with_suffix(".runs") if entry is True else path.parent / _word(entry)).resolve()
    if any(folder.is_relative_to((path.parent / name).resolve()) for name in copied):
        raise InputError("the runs' folders cannot be kept inside a template")
    return folder


def _outputs(path: Path, entry: object, taken: list[str]) -> dict[str, Output]:
    with blaming(f"{path}, simulator.outputs"):
        entries, outputs = table(entry), {}
    for name, own in entries.items():
        with blaming(f"{path}, simulator.outputs.{name}"):
            if name in taken or not name.isidentifier():
                raise InputError("its name must be a word, and not that of a variable or a parameter")
            keys = table(own, ("file", "pattern")) if isinstance(own, dict) else {"pattern": own}
            outputs[name] = output = Output(**{key: _word(text) for key, text in keys.items()})
            try:
                groups = re.compile(output.pattern or "").groups
            except re.error as error:
                raise InputError(f"its pattern is no regular expression: {error}") from None
            if groups > 1:
                raise InputError("its pattern must have one group, around the number; write the others as (?:...)")
    return outputs


def _responses(
    path: Path, section: Mapping[str, Any], variables: list[str], outputs: list[str], texts: Mapping[str, str]
) -> dict[str, Any]:
    if not (outputs or section.keys() & {"minimize", "constraints"}):
        return {}
    from mlopt.io.problem_files.responses import constraints_of, objective_of  # they load SymPy

    parameters, objective = {}, None
    for name, text in texts.items():
        with suppress(InputError):
            parameters[name] = _number(text)
    with blaming(f"{path}, simulator.minimize"):
        if "minimize" in section and not outputs:
            raise InputError("it needs outputs, as in outputs = { mass = 'mass = (\\S+)' }")
        if "minimize" not in section and len(outputs) > 1:
            raise InputError(f"say which of the outputs to minimize: {', '.join(outputs)}, or an expression of them")
        if outputs:
            objective = objective_of(section.get("minimize", outputs[0]), variables, outputs, parameters)
    with blaming(f"{path}, simulator.constraints"):
        listed = [entry] if isinstance(entry := section.get("constraints", []), str) else entry
        listed = listed and _list(listed, '["stress <= 200"]')
        constraints = [one for text in listed or () for one in constraints_of(text, variables, outputs, parameters)]
    return {"objective": objective, "constraints": constraints}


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


def _command(entry: object, needed: list[str], optional: list[str], in_templates: set[str]) -> list[str]:
    example = '["python", "tank.py", "{level}", "{clearance}"], a word an entry: no shell splits it'
    command = [_word(word) for word in _list(entry, example)]
    used = [found[2] for word in command for found in templates.PLACEHOLDER.finditer(word) if found[2] is not None]
    for name in (name for name in used if name not in (*needed, *optional)):
        if re.split("[:!]", name)[0] in needed:
            raise InputError(f"{{{name}}} cannot have a format: values are passed at full precision")
        if name.strip().isidentifier():
            raise InputError(f"{unknown_name('placeholder', name, [*needed, *optional])} For braces, double them.")
    if unused := [name for name in needed if name not in (*used, *in_templates)]:
        raise InputError(f"it never passes {{{unused[0]}}} to the simulator, and no template holds it")
    return command


def _digests(words: list[str], folder: Path) -> dict[str, str]:
    digests = {}
    for word in words:
        with suppress(OSError):
            if (file := folder / word).is_file() and file.stat().st_size <= LARGEST_INPUT:
                digests[word] = hashlib.sha256(file.read_bytes()).hexdigest()[:16]
    return digests
