"""A problem file's sections, with the syntax of their expressions checked. It needs no library that is slow to load."""

from __future__ import annotations

from collections.abc import Iterator
from pathlib import Path
from typing import Any

from mlopt.core.errors import InputError, blaming, folded
from mlopt.io import limits, text_files
from mlopt.io.problem_files import syntax, toml_text

SECTIONS = (
    "domain",
    "parameters",
    "fields",
    "variables",
    "time",
    "state",
    "integrals",
    "objective",
    "constraints",
    "outputs",
    "continuation",
    "experiments",
    "simulator",
)
_LABELS = {
    "state": ("field",),
    "time": ("scheme",),
    "constraints": ("name",),
    "outputs": ("over", "reaction", "of", "multiplier"),
}


def read_sections(path: Path) -> dict[str, Any]:
    with blaming(path):
        content = toml_text.parse(text_files.decode(text_files.read_bytes(path, limits.PROBLEM_FILE_BYTES)))
        sections = toml_text.table(content, SECTIONS)
        if "simulator" in sections or ("variables" in sections and "domain" not in sections):
            return _of_simulator(sections)
        for name in (
            "domain",
            "fields",
            "objective" if "objective" in sections or "state" not in sections else "state",
        ):
            if not sections.get(name):
                raise InputError(f"the file needs a section [{'fields.NAME' if name == 'fields' else name}]")
        expressions = [pair for name in sections.keys() - {"domain"} for pair in _expressions(name, sections[name])]
    characters = 0
    for key, expression in sorted(expressions):
        with blaming(f"{path}, {key}"):
            try:
                syntax.parse(expression)
            except syntax.ExpressionError as error:
                raise error.located_in(expression) from None
            characters += len(expression)
            if characters > limits.FILE_CHARACTERS:
                raise InputError(f"together the expressions pass the limit of {limits.FILE_CHARACTERS:,} characters")
    return sections


def _of_simulator(sections: dict[str, Any]) -> dict[str, Any]:
    if others := sorted(sections.keys() - {"variables", "simulator", "parameters"}):
        raise InputError(
            f"a file with [simulator], or [variables] alone, is a black box, and can have no [{others[0]}]"
        )
    for name in ("variables", "simulator"):
        if not sections.get(name):
            raise InputError(f"the file needs a section [{name}]")
    return sections


def _expressions(key: str, value: object, depth: int = 0) -> Iterator[tuple[str, str]]:
    """Every text but those in a table that names a data file, or that may be meant to."""
    if depth > limits.NESTING:
        raise InputError("its arrays or tables are nested too deeply")
    if isinstance(value, str):
        yield key, value
    elif isinstance(value, list):
        for number, entry in enumerate(value, 1):
            yield from _expressions(f"{key}[{number}]", entry, depth + (key != "constraints"))
    elif isinstance(value, dict):
        is_output = key.startswith("outputs") and depth < 2
        if depth and not is_output and any(_is_path(name, entry) for name, entry in value.items()):
            return
        if is_output:
            labels = _LABELS["outputs"] if depth else ()
        else:
            labels = () if depth else _LABELS.get(key.partition("[")[0], ())
        for name, entry in value.items():
            if folded(name) not in labels:
                yield from _expressions(f"{key}.{name}", entry, depth + 1)


def _is_path(key: str, entry: object) -> bool:
    return folded(key) in ("file", "field") or (isinstance(entry, str) and entry.lower().endswith((".csv", ".h5")))
