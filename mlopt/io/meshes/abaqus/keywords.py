"""The syntax of Abaqus and CalculiX input: keyword lines, each with its parameters and its data lines."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import TypeVar

from mlopt.core.errors import InputError, blaming
from mlopt.io import text_files

Number = TypeVar("Number", int, float)
DataLine = tuple[int, str]  # with its number

_ENTRY = re.compile(r'(?:"[^"]*"|[^,])+')
MOST_INCLUDES = 1000


@dataclass
class Keyword:
    name: str  # in lower case, without spaces, as are the parameters' names
    parameters: dict[str, str]
    line: int
    file: str  # if it is an included one
    data: list[DataLine] = field(default_factory=list)

    def error(self, complaint: str, line: int | None = None) -> InputError:
        return InputError(f"line {line or self.line}{self.file and ' of '}{self.file}: {complaint}")

    def required(self, parameter: str) -> str:
        if not self.parameters.get(parameter):
            raise self.error(f"*{self.name.upper()} needs {parameter.upper()}=; is the file cut off?")
        return self.parameters[parameter]

    def numbers(self, kind: Callable[[str], Number], row: DataLine) -> list[Number]:
        """An entry that is left empty is zero."""
        entries = row[1].rstrip(", \t").split(",")
        try:
            return list(map(kind, entries))
        except ValueError:
            try:
                return [kind(entry.strip().lower().replace("d", "e") or "0") for entry in entries]
            except ValueError:
                wanted = "whole numbers" if kind is int else "numbers"
                raise self.error(f"*{self.name.upper()} needs {wanted} here, not {row[1][:60]!r}", row[0]) from None


def entries(line: str) -> list[str]:
    return [entry.strip().replace('"', "") for entry in _ENTRY.findall(line) if entry.strip()]


def read_keywords(path: Path) -> list[Keyword]:
    keywords: list[Keyword] = []
    included: list[Path] = []

    def read(source: Path, open_files: tuple[Path, ...]) -> None:
        for number, line in _lines(source):
            if line[0] != "*":
                if keywords:
                    keywords[-1].data.append((number, line))
                continue
            name, *settings = entries(line)
            pairs = (setting.partition("=") for setting in settings)
            parameters = {_plain(key): value.strip() for key, _, value in pairs}
            keyword = Keyword(_plain(name[1:]), parameters, number, source.name if open_files else "")
            if keyword.name != "include":
                keywords.append(keyword)
            if keyword.name == "include" or (keyword.name in ("node", "element") and "input" in parameters):
                included.append(other := text_files.locate(keyword.required("input"), path.parent))
                if other in (source, *open_files):
                    raise keyword.error(f"{other.name} includes itself")
                if len(included) > MOST_INCLUDES:
                    raise keyword.error(f"there are more than {MOST_INCLUDES:,} included files")
                with blaming(other.name):
                    text_files.check_exists(other)
                read(other, (*open_files, source))

    read(path, ())
    return keywords


def _lines(path: Path) -> Iterator[DataLine]:
    """Without comments. A keyword line that ends in a comma goes on in the next, if that sets a parameter."""
    text = text_files.decode(text_files.read_bytes(path)).translate(text_files.PLAIN_SIGNS)
    held: DataLine | None = None
    for number, line in enumerate(map(str.strip, text.split("\n")), 1):
        if not line or line.startswith("**"):
            continue
        if held and line[0] != "*" and ("=" in line or _plain(line) in ("generate", "internal")):
            number, line = held[0], held[1] + line
        elif held:
            yield held
        held = (number, line) if line[0] == "*" and line[-1] == "," else None
        if not held:
            yield number, line
    if held:
        yield held


def _plain(word: str) -> str:
    return "".join(word.split()).lower()
