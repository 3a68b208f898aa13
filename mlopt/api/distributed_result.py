"""The result of a solve on several ranks."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from os import PathLike
from typing import Any, cast

import numpy as np

from mlopt.api.result import Result
from mlopt.core.errors import InputError
from mlopt.core.ranks import among
from mlopt.grids.grid import Grid
from mlopt.grids.subgrid import Subgrid
from mlopt.linalg.distributed.arrays import Blockwise
from mlopt.results.distributed_array import DistributedArray

DRAWN_CELLS = {2: 600, 3: 96}  # along an axis, by dimension: about what a figure can show
_GROUPS = ("fields", "lower", "upper", "contact")


class DistributedResult(Result):
    """A `Result` whose arrays stay where they were computed. All ranks must call each method."""

    _part: Result

    @classmethod
    def of(cls, part: Result) -> DistributedResult:
        """From the result on this rank's block."""
        block = cast(Subgrid, part.domain)
        members: dict[str, Any] = {
            group: {name: _array(block, own, part.degrees.get(name) == 0) for name, own in getattr(part, group).items()}
            for group in _GROUPS
        }
        members["quadratic"] = {name: _array(block.refined(), own) for name, own in part.quadratic.items()}
        members |= {"domain": block.whole, "supports": {}, "boundary_forces": {}, "contact_forces": {}}
        object.__setattr__(result := cls(**vars(part) | members), "_part", part)
        return result

    @property
    def local(self) -> Result:
        return self._part

    def has_bounds(self, name: str) -> bool:
        return bool(self.lower[name].max() > -np.inf or self.upper[name].min() < np.inf)

    def evaluate(self, expression: Any, at: Any = None) -> Any:
        with self._collective() as block:
            values = self._part.evaluate(expression, at)
            return _array(block, values) if at is None else values

    def integrate(self, expression: Any, over: Any = None, *, quadrature: int | None = None) -> Any:
        with self._collective():
            return self._part.integrate(expression, over, quadrature=quadrature)

    def reaction(self, part: Any, field: str | None = None) -> Any:
        with self._collective():
            return self._part.reaction(part, field)

    def bound_multiplier(self, field: str | None = None, over: Any = None) -> Any:
        with self._collective() as block:
            values = self._part.bound_multiplier(field, over)
            return _array(block, values, by_cell=values.shape[0] < block.shape[0])

    def with_fields(self, **expressions: Any) -> Result:
        with self._collective():
            return self.of(self._part.with_fields(**expressions))

    def save(self, path: str | PathLike[str]) -> None:
        with self._collective():
            self._part.save(path)

    def export(self, path: str | PathLike[str]) -> None:
        raise InputError("export needs the whole result on one rank; save it, and run mlopt export on that file")

    def plot(self, path: str | PathLike[str] | None = None) -> Any:
        """The first rank draws it, and returns the figure. Others return None."""
        with self._collective() as block:
            drawn = self._thinned(block)
            return None if block.ranks.number else drawn.plot(path)

    def _details(self) -> list[tuple[str, str]]:
        return [(f"field {name}", f"from {own.min():.6g} to {own.max():.6g}") for name, own in self.fields.items()]

    @contextmanager
    def _collective(self) -> Iterator[Subgrid]:
        with among(self._part.domain.ranks), self._part.domain.ranks.together():
            yield cast(Subgrid, self._part.domain)

    def _thinned(self, block: Subgrid) -> Result:
        """At the nodes or cells that are nearest to those of a coarser grid."""
        whole, part = block.whole, self._part
        grid = _DrawnGrid(whole, [min(count, DRAWN_CELLS[whole.dimension]) for count in whole.cells])

        def sampled(on: Subgrid, values: np.ndarray, cells: tuple[int, ...], by_cell: bool = False) -> np.ndarray:
            pairs = zip(on.whole.cells, cells, strict=True)
            places = [
                (np.arange(new + 1 - by_cell) + by_cell / 2) * old / new + (not by_cell) / 2 for old, new in pairs
            ]
            return Blockwise(on.partition, values, by_cell).sampled([own.astype(int) for own in places])

        members: dict[str, Any] = {
            group: {
                name: sampled(block, own, grid.cells, part.degrees.get(name) == 0)
                for name, own in getattr(part, group).items()
            }
            for group in _GROUPS
        }
        quadratic = {name: sampled(block.refined(), own, grid.refined().cells) for name, own in part.quadratic.items()}
        return replace(
            part, domain=grid, quadratic=quadratic, supports={}, boundary_forces={}, contact_forces={}, **members
        )


class _DrawnGrid(Grid):
    """A figure's title names the grid that was solved on."""

    def __init__(self, whole: Grid, cells: list[int]) -> None:
        super().__init__(whole.box, cells, **whole.keywords)
        self._description = whole.description

    @property
    def description(self) -> str:
        return self._description


def _array(block: Subgrid, values: np.ndarray, by_cell: bool = False) -> DistributedArray:
    return DistributedArray(Blockwise(block.partition, values, by_cell))
