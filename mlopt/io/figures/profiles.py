"""Data and performance profiles, for comparing solvers over many problems."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from mlopt.core.errors import InputError
from mlopt.core.text import for_legend
from mlopt.io.figures import canvas

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


@dataclass(frozen=True)
class Profile:
    """For each solver, its cost on each problem in the profile's unit; infinite where it failed."""

    costs: dict[str, np.ndarray]
    unit: str
    is_relative: bool

    def share(self, limit: float) -> dict[str, float]:
        """Of the problems that each solver solves within the limit."""
        return {solver: float(np.mean(np.isfinite(own) & (own <= limit))) for solver, own in self.costs.items()}

    def plot(self, path: str | PathLike[str] | None = None, axes: Axes | None = None) -> Figure:
        """Draw into `axes` or a new figure; also into a file, if a path is given."""
        axes = axes or canvas.new_figure(7, 4.2).add_subplot()
        costs = np.concatenate(list(self.costs.values()))
        finite, first = costs[np.isfinite(costs)], float(self.is_relative)
        limits = np.unique([first, *finite, finite.max(initial=1) * (2 if self.is_relative else 1.02)])
        for (solver, own), style in zip(self.costs.items(), canvas.line_styles(list(self.costs)).values(), strict=True):
            axes.step(
                limits, (own <= limits[:, None]).mean(axis=1), where="post", label=for_legend(str(solver)), **style
            )
        if self.is_relative:
            axes.set_xscale("log", base=2)
            axes.xaxis.set_major_formatter("{x:g}")
        axes.set(xlabel=self.unit, ylabel="share of problems solved")
        axes.set(xlim=(first, limits[-1]), ylim=(-0.03, 1.03))
        axes.grid(alpha=0.3)
        axes.legend(fontsize="small", loc="center left", bbox_to_anchor=(1, 0.5), frameon=False)
        figure = axes.figure.figure
        if path is not None:
            canvas.save(figure, Path(path))
        return figure


def evaluations_to_solve(
    histories: Mapping[str, Sequence[ArrayLike]], starts: ArrayLike, tolerance: float, least: ArrayLike | None = None
) -> dict[str, np.ndarray]:
    """Moré and Wild's test: the first evaluation with f ≤ least + tolerance·(start − least); infinite if there is none.

    Parameters
    ----------
    histories : mapping
        For each solver, the values on each problem in the order of the calls.
    starts : array_like
        f(x0) of each problem.
    tolerance : float
        Between 0 and 1.
    least : array_like, optional
        Each problem's least value; otherwise the least that any solver found.

    Examples
    --------
    >>> mlopt.evaluations_to_solve({"a": [[9, 4, 0]], "b": [[9, 8, 7]]}, starts=[9], tolerance=0.1)
    {'a': array([3.]), 'b': array([inf])}
    """
    first = np.atleast_1d(np.asarray(starts, dtype=float))
    runs = {solver: [np.asarray(run, dtype=float) for run in own] for solver, own in histories.items()}
    if not runs or any(len(own) != len(first) for own in runs.values()):
        raise InputError(f"each solver needs a history for each of the {len(first)} problems")
    if not 0 < tolerance < 1:
        raise InputError(f"the tolerance must lie between 0 and 1, not {tolerance}")
    found = [[run[np.isfinite(run)].min(initial=np.inf) for run in own] for own in runs.values()]
    lowest = np.minimum(np.min(found, axis=0), first) if least is None else np.asarray(least, dtype=float)
    targets = lowest + tolerance * (first - lowest)

    def count(run: np.ndarray, target: float) -> float:
        solved = np.isfinite(run) & (run <= target)
        return solved.argmax() + 1.0 if solved.any() else np.inf

    return {solver: np.array(list(map(count, own, targets))) for solver, own in runs.items()}


def performance_profile(costs: Mapping[str, ArrayLike]) -> Profile:
    """Dolan and Moré's performance profile: each solver's cost on each problem, over the least on that problem.

    Parameters
    ----------
    costs : mapping
        For each solver, its cost on each problem; infinite where it failed.

    Returns
    -------
    Profile
        With `share(limit)` and `plot(path=None, axes=None)`.

    Examples
    --------
    >>> mlopt.performance_profile({"a": [1, 4], "b": [3, 2]}).share(2)
    {'a': 1.0, 'b': 0.5}
    """
    table = _checked(costs)
    with np.errstate(invalid="ignore"):
        ratios = np.where(np.isfinite(table), table / table.min(axis=0), np.inf)
    return Profile(dict(zip(costs, ratios, strict=True)), "factor of the best", True)


def data_profile(evaluations: Mapping[str, ArrayLike], sizes: ArrayLike) -> Profile:
    """Moré and Wild's data profile: the evaluations on each problem, in units of n + 1 for its n variables.

    Parameters
    ----------
    evaluations : mapping
        For each solver, its count on each problem; infinite where it failed.
    sizes : array_like
        The variables of each problem.

    Returns
    -------
    Profile
        With `share(limit)` and `plot(path=None, axes=None)`.

    Examples
    --------
    >>> mlopt.data_profile({"a": [30, 90], "b": [20, np.inf]}, sizes=[2, 8]).share(10)
    {'a': 1.0, 'b': 0.5}
    """
    table = _checked(evaluations)
    if np.shape(sizes) != table.shape[1:]:
        raise InputError(f"sizes must give the number of variables for each of the {table.shape[1]} problems")
    return Profile(dict(zip(evaluations, table / np.add(sizes, 1), strict=True)), "evaluations / (n + 1)", False)


def _checked(costs: Mapping[str, ArrayLike]) -> np.ndarray:
    rows = [np.asarray(own, dtype=float) for own in costs.values()]
    if len({row.shape for row in rows}) != 1 or rows[0].ndim != 1 or not rows[0].size or (np.array(rows) <= 0).any():
        raise InputError("each solver needs one positive cost for each problem; infinity or NaN where it failed")
    return np.where(np.isnan(rows), np.inf, rows)
