"""Which nodal arrays a viewer or an export gets, and under which names."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from mlopt.results.solution import Solution


class Nodal(NamedTuple):
    label: str
    dataset: str  # in the result file
    values: np.ndarray  # (nodes,), or (nodes, 3) for a vector


class View(NamedTuple):
    """A mesh of simplices with its nodal arrays."""

    points: np.ndarray
    cells: np.ndarray
    arrays: list[Nodal]


def view_of(solution: Solution) -> View:
    return View(solution.domain.points, solution.domain.simplices, list(_nodal_arrays(solution)))


def has_bounds(solution: Solution, field: str) -> bool:
    return bool(np.isfinite(solution.lower[field]).any() or np.isfinite(solution.upper[field]).any())


def _nodal_arrays(solution: Solution) -> Iterator[Nodal]:
    """Each field; its contact set if it has bounds; and each bound that is finite somewhere."""

    def unused(label: str) -> str:
        return unused(label + "_") if label in solution.fields else label

    for name, values in solution.fields.items():
        yield Nodal(name, f"/fields/{name}", values.reshape(-1))
        if has_bounds(solution, name):
            yield Nodal(unused(f"{name}_contact"), f"/contact/{name}", solution.contact[name].reshape(-1))
        for side, bound in (("lower", solution.lower[name]), ("upper", solution.upper[name])):
            if np.isfinite(bound).any():
                yield Nodal(unused(f"{name}_{side}"), f"/{side}/{name}", bound.reshape(-1))
