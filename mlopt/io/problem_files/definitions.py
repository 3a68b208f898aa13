"""The names that a problem file defines: its domain, parameters, fields and variables."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import cached_property
from itertools import combinations
from pathlib import Path
from typing import Any, cast

import sympy

from mlopt.core.errors import InputError, folded, match_name
from mlopt.forms.data import checked_data
from mlopt.forms.expressions import by_region
from mlopt.forms.field import Field, Variable, split_boundary_value
from mlopt.forms.parts import Part, checked_part
from mlopt.grids.domain import COORDINATES, Domain
from mlopt.grids.grid import Grid
from mlopt.grids.mesh import Mesh
from mlopt.io import text_files
from mlopt.io.meshes.reader import read_mesh
from mlopt.io.problem_files.formulas import CONSTANTS, Settled, Value, formula, number
from mlopt.io.problem_files.toml_text import describe, table

DEFAULT_CELLS = {1: 1024, 2: 256, 3: 64}
_RESERVED = ("x", "y", "z", "and", "or", "not", *CONSTANTS)


class Definitions:
    """Parameters, fields and the domain are each built when first needed, so that each may use the others."""

    def __init__(
        self,
        path: Path,
        sections: dict[str, Any],
        cells: int | Sequence[int] | None,
        refine: int | None,
        settings: Mapping[str, float | str],
    ) -> None:
        self._path, self._sections, self._cells, self._refine = path, sections, cells, refine
        self._values: dict[str, Value] = {}
        self._in_progress: list[str] = []
        self._parameters, self._fields = self._named("parameters"), self._named("fields")
        self._variables = self._named("variables")
        self._labels = {name: f"parameters.{name}" for name in self._parameters}
        with self.at(""):
            kinds = {"parameter": self._parameters, "field": self._fields, "variable": self._variables}
            for one, other in combinations(kinds, 2):
                if both := kinds[one].keys() & kinds[other].keys():
                    raise InputError(f"{both.pop()!r} is both a {one} and a {other}")
            self._fields |= self._variables
            for written, value in settings.items():
                name = match_name("parameter", written, self._parameters)
                self._parameters[name], self._labels[name] = value, f"--set {name}"
        self._order = {name: place for place, name in enumerate(self._parameters)}

    def unknowns(self) -> tuple[Field, ...]:
        """The fields and variables. All parameters are built too, so that an unused one is checked."""
        for name in (*self._parameters, *self._fields):
            self.value_of(name)
        return tuple(cast(Field, self._values[name]) for name in self._fields)

    @property
    def numbers(self) -> dict[str, float]:
        return {name: float(v) for name, v in self._values.items() if isinstance(v, sympy.Float | sympy.Rational)}

    @cached_property
    def names(self) -> dict[str, None]:
        return dict.fromkeys([*self._parameters, *self._fields, "x", "y", "z"])

    @property
    def coordinates(self) -> tuple[sympy.Symbol, ...]:
        return self._domain.coordinates

    def value_of(self, name: str) -> Value:
        if name in ("x", "y", "z"):
            if (symbol := COORDINATES["xyz".index(name)]) not in self.coordinates:
                raise InputError(f"the domain has no {name} axis")
            return symbol
        user = self._in_progress[-1] if self._in_progress else ""
        if name in self._order and self._order[name] >= self._order.get(user, len(self._order)):
            raise InputError(f"a parameter may use only the parameters above it, and {name!r} is not one of them")
        if name not in self._values:
            with self._building(name):
                self._values[name] = self._field(name) if name in self._fields else self._parameter(name)
        return self._values[name]

    @contextmanager
    def at(self, key: str) -> Iterator[None]:
        """Name the file and the key in any error that does not name them yet."""
        try:
            yield
        except Settled:
            raise
        except InputError as error:
            raise Settled(f"{self._path}{key and ', '}{key}: {error}") from None

    @contextmanager
    def _building(self, name: str) -> Iterator[None]:
        if name in self._in_progress:
            circle = self._in_progress[self._in_progress.index(name) :]
            raise InputError(f"{' needs '.join([*circle, name])}, which goes in a circle")
        self._in_progress.append(name)
        try:
            yield
        except RecursionError:
            raise InputError("too many parameters wait for each other; put those that the domain uses first") from None
        self._in_progress.pop()

    def _named(self, section: str) -> dict[str, Any]:
        with self.at(section):
            entries = dict(table(self._sections.get(section, {})))
            for name in entries:
                if not re.fullmatch(r"[^\W\d]\w*", name) or name in _RESERVED:
                    raise InputError(f"{name!r} cannot be a name: use one word other than {', '.join(_RESERVED)}")
        return entries

    @cached_property
    def _domain(self) -> Domain:
        with self._building("the domain"), self.at("domain"):
            section = table(self._sections["domain"], ("box", "cells", "mesh", "refine"))
            if ("box" in section) == ("mesh" in section):
                raise InputError("give either a box or a mesh")
            if "box" in section:
                if "refine" in section or self._refine is not None:
                    raise InputError("refine is for a mesh; the size of a box is given by cells")
                return self._box(section)
            if "cells" in section or self._cells is not None:
                raise InputError("cells is for a box; a mesh is made finer with refine")
            with self.at("domain.mesh"):
                mesh = read_mesh(self._locate(section["mesh"]))
            with self.at("domain.refine"):
                return mesh.refined(self._whole(section.get("refine", 0)) if self._refine is None else self._refine)

    def _box(self, section: dict[str, Any]) -> Grid:
        with self.at("domain.box"):
            box = section["box"]
            if not (isinstance(box, list) and all(isinstance(pair, list) and len(pair) == 2 for pair in box)):
                raise InputError(
                    "this must be a list of [low, high] pairs with decimal points, such as [[0, 1], [0, 2.5]]"
                )
            box = Grid([[self.constant(end) for end in pair] for pair in box], 1).box
        with self.at("domain.cells"):
            cells = section.get("cells", DEFAULT_CELLS[len(box)])
            cells = [self._whole(count) for count in cells] if isinstance(cells, list) else self._whole(cells)
            return Grid(box, cells if self._cells is None else self._cells)

    def _parameter(self, name: str) -> Value:
        with self.at(self._labels[name]):
            return self._value(self._parameters[name])

    def _variable(self, name: str) -> Variable:
        with self.at(f"variables.{name}"):
            entry = self._variables[name]
            section = table(entry, ("start", "lower", "upper")) if isinstance(entry, dict) else {"start": entry}
            return Variable(self._domain, name, **{key: self.constant(value) for key, value in section.items()})

    def _field(self, name: str) -> Field:
        if name in self._variables:
            return self._variable(name)
        with self.at(f"fields.{name}"):
            section = table(self._fields[name], ("boundary", "lower", "upper", "start"))
        conditions: dict[str, Any] = {}
        for key, entry in section.items():
            label = f"fields.{name}.{key}"

            def check(value: sympy.Expr, key: str = key) -> sympy.Expr:
                (split_boundary_value if key == "boundary" else checked_data)(value, self._domain, "this")
                return value

            if key == "boundary" and isinstance(entry, dict) and not _names_a_file(entry):
                conditions[key] = dict(self.by_part(label, entry, check))
                continue
            with self.at(label):
                conditions[key] = check(self.scalar(entry))
        return Field(self._domain, name, **conditions)

    def by_part(
        self, label: str, entries: object, check: Callable[[sympy.Expr], sympy.Expr] = lambda value: value
    ) -> list[tuple[Part, sympy.Expr]]:
        pairs: dict[Part, sympy.Expr] = {}
        with self.at(label):
            for key, entry in table(entries).items():
                if (part := self._part(key)) in pairs:
                    raise InputError(f"the part {key!r} is given twice")
                with self.at(f"{label}.{key}"):
                    pairs[part] = check(self.scalar(entry))
        return list(pairs.items())

    def _part(self, key: str) -> Part:
        try:
            return checked_part(key, self._domain)
        except Settled:
            raise
        except InputError:
            if not re.search("[<>=≤≥]", key):
                raise
        return checked_part(self.scalar(key), self._domain)

    def _value(self, entry: object) -> Value:
        if isinstance(entry, str):
            return formula(entry, self)
        if isinstance(entry, dict):
            return self._from_file(entry) if _names_a_file(entry) else self._by_region(entry)
        if isinstance(entry, bool) or not isinstance(entry, int | float):
            raise InputError(f"this must be a number or an expression in quotes, not {describe(entry)}")
        if entry != entry or (isinstance(entry, int) and entry.bit_length() > 1000):
            raise InputError("this is not a number that can be computed with")
        return number(float(entry))

    def scalar(self, entry: object) -> sympy.Expr:
        value = self._value(entry)
        if isinstance(value, tuple):
            raise InputError("this is a vector, where a number is needed at each point")
        return value

    def constant(self, entry: object) -> float:
        value = self.scalar(entry)
        if not value.is_Number:
            raise InputError(f"{describe(entry)} must work out to one number")
        return float(value)

    def _whole(self, entry: object) -> int:
        if not (value := self.constant(entry)).is_integer():
            raise InputError(f"{describe(entry)} must be a whole number")
        return int(value)

    def _locate(self, entry: object) -> Path:
        if not isinstance(entry, str):
            raise InputError(f"this must be a path in quotes, not {describe(entry)}")
        return text_files.locate(entry, self._path.parent)

    def _from_file(self, entry: dict[str, Any]) -> sympy.Expr:
        from mlopt.io.data.data_files import data  # slow to import

        entry = table(entry, ("file", "field"))
        return data(self._domain, self._locate(entry["file"]), field=str(entry["field"]) if "field" in entry else None)

    def _by_region(self, entry: dict[str, Any]) -> sympy.Expr:
        if not isinstance(self._domain, Mesh) or any(folded(key) == "field" for key in entry):
            table(entry, ("file", "field"))
            raise InputError("a table here names data, as { file = ... }, or on a mesh gives a value for each region")
        values = {key: self.scalar(value) for key, value in entry.items()}
        otherwise = next((values.pop(key) for key in entry if folded(key) == "otherwise"), None)
        return by_region(self._domain, values, otherwise)


def _names_a_file(entry: dict[str, Any]) -> bool:
    return any(folded(key) == "file" for key in entry)
