"""The built-in problems by name."""

from __future__ import annotations

import inspect
import re
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from importlib import import_module
from math import isfinite
from typing import TYPE_CHECKING, Any, get_args, get_type_hints

from mlopt.core.errors import InputError, match_name, unknown_name
from mlopt.io.text_files import PLAIN_SIGNS

if TYPE_CHECKING:
    from mlopt import BlackBox, Functional, Integral


@dataclass(frozen=True)
class Entry:
    function: str  # with its module in this package, which is imported only when it is needed
    published_cells: int | None  # in the thesis's suite, if the problem is part of it
    alias: str | None = None

    @property
    def name(self) -> str:
        return self.function.partition(".")[2].replace("_", "-")

    @property
    def build(self) -> Callable[..., Integral | Functional | BlackBox]:
        module, _, name = self.function.partition(".")
        return getattr(import_module(f"mlopt.problems.{module}"), name)

    @property
    def summary(self) -> str:
        return inspect.getdoc(self.build) or ""

    @property
    def cells(self) -> int | None:
        """None for a black box."""
        return getattr(inspect.signature(self.build).parameters.get("cells"), "default", None)

    @property
    def parameters(self) -> dict[str, float | str]:
        return dict(self.build.__kwdefaults__ or {})


CATALOG = (
    Entry("dirichlet_to_neumann.dnt", 512, "dirichlet-to-neumann"),
    Entry("poisson.p2d", 1024, "poisson"),
    Entry("poisson.p3d", 64),
    Entry("obstacles.dept", 1024, "torsion"),
    Entry("obstacles.dpjb", 1024, "journal-bearing"),
    Entry("composite.dodc", 256, "optimal-design"),
    Entry("surfaces.mins_sb", 1024, "minimum-surface"),
    Entry("surfaces.mins_ob", 256),
    Entry("surfaces.mins_dmsa", 256, "enneper"),
    Entry("surfaces.mins_bc", 256),
    Entry("combustion.dssc", 1024, "combustion"),
    Entry("obstacles.membr", 512, "membrane"),
    Entry("least_squares.bratu", 1024),
    Entry("least_squares.ignisc", 256, "ignition-control"),
    Entry("least_squares.morebv", 1024),
    Entry("least_squares.nccs", 256),
    Entry("least_squares.ncco", 256),
    Entry("cubic.aca_bc", None),
    Entry("shape.shape", None),
    Entry("stirrer.stirrer", None, "rushton-tank"),
    Entry("epidemic.sir", None, "epidemic"),
)
SUITE = tuple(entry for entry in CATALOG if entry.published_cells)


def _plain(text: str) -> str:
    return re.sub(r"[\s_-]+", "-", text.strip().lower())


def find(name: str) -> Entry:
    entries = {entry.name: entry for entry in CATALOG} | {entry.alias: entry for entry in CATALOG if entry.alias}
    if _plain(str(name)) not in entries:
        raise unknown_name("problem", name, entries)
    return entries[_plain(name)]


def published_cells(name: str) -> int:
    if (cells := find(name).published_cells) is None:
        raise InputError(f"{name} has no published size")
    return cells


def search(words: str) -> list[Entry]:
    """The problems whose name, other name or summary holds all the words."""
    texts = {entry: _plain(f"{entry.name} {entry.alias or ''} {entry.summary}") for entry in CATALOG}
    return [entry for entry, text in texts.items() if all(word in text for word in _plain(words).split("-"))]


def built_in(
    name: str, cells: int | Sequence[int] | None, refine: int | None, settings: Mapping[str, float | str]
) -> Integral | Functional | BlackBox:
    entry = find(name)
    if entry.cells is None and (cells is not None or refine is not None):
        raise InputError(f"{entry.name} is a black box with levels of its own; it takes neither cells nor refine")
    if refine is not None:
        raise InputError(f"refine is for a mesh; the size of {entry.name} is given by cells")
    values = entry.parameters
    for key, value in settings.items():
        key = match_name(f"{entry.name} parameter", key, values)
        words = get_args(get_type_hints(entry.build)[key])
        values[key] = match_name(key, value, words) if words else _finite(key, value)
    size = [] if entry.cells is None else [entry.cells if cells is None else cells]
    labels: dict[str, Any] = {"name": entry.name, "parameters": values}
    return replace(entry.build(*size, **values), **labels)


def _finite(key: str, value: float | str) -> float:
    with suppress(TypeError, ValueError):
        if isfinite(number := float(value.translate(PLAIN_SIGNS) if isinstance(value, str) else value)):
            return number
    raise InputError(f"the parameter {key} must be a finite number such as 0.5, not {value!r}")
