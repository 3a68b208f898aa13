"""A problem file's section [domain]."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from pathlib import Path
from typing import Any, Protocol, TypeVar

from mlopt.core.errors import InputError
from mlopt.grids.domain import Domain
from mlopt.grids.grid import Grid
from mlopt.io.problem_files.toml_text import table

DEFAULT_CELLS = {1: 1024, 2: 256, 3: 64}
DOMAIN_KEYS = ("box", "cells", "cell_type", "periodic", "mesh", "refine", "quadrature")

Kept = TypeVar("Kept")


class Entries(Protocol):
    """What reads a file's values."""

    def at(self, key: str) -> AbstractContextManager[None]: ...
    def constant(self, entry: object) -> float: ...
    def whole(self, entry: object) -> int: ...
    def locate(self, entry: object) -> Path: ...
    def once(self, key: object, make: Callable[[], Kept]) -> Kept: ...


def domain_of(entries: Entries, written: object, cells: int | Sequence[int] | None, refine: int | None) -> Domain:
    """`cells` and `refine` override the file's."""
    section = table(written, DOMAIN_KEYS)
    if ("box" in section) == ("mesh" in section):
        raise InputError("give either a box or a mesh")
    if "box" in section:
        if "refine" in section or refine is not None:
            raise InputError("refine is for a mesh; the size of a box is given by cells")
        grid = _box(entries, section, cells)
        return entries.once(repr(grid), lambda: grid)
    if "cells" in section or cells is not None:
        raise InputError("cells is for a box; a mesh is made finer with refine")
    if others := sorted(section.keys() & {"cell_type", "periodic"}):
        raise InputError(f"{others[0]} is for a box, and is not supported on a mesh")
    with entries.at("domain.mesh"):
        from mlopt.io.meshes.reader import read_mesh  # slow to import

        path = entries.locate(section["mesh"])
        mesh = entries.once(path, lambda: read_mesh(path))
    with entries.at("domain.refine"):
        times = entries.whole(section.get("refine", 0)) if refine is None else refine
        return entries.once((path, repr(times)), lambda: mesh.refined(times))


def _box(entries: Entries, section: dict[str, Any], cells: int | Sequence[int] | None) -> Grid:
    with entries.at("domain.box"):
        box = section["box"]
        if not (isinstance(box, list) and all(isinstance(pair, list) and len(pair) == 2 for pair in box)):
            raise InputError("this must be a list of [low, high] pairs with decimal points, such as [[0, 1], [0, 2.5]]")
        box = Grid([[entries.constant(end) for end in pair] for pair in box], 1).box
    with entries.at("domain.cells"):
        own = section.get("cells", DEFAULT_CELLS[len(box)])
        own = [entries.whole(count) for count in own] if isinstance(own, list) else entries.whole(own)
        counts = Grid(box, own if cells is None else cells).cells
    return Grid(box, counts, cell_type=section.get("cell_type"), periodic=section.get("periodic", ()))
