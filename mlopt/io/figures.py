"""The figure of a solution. Figures need no screen and leave pyplot's state alone."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from mlopt.io.panels import field_panels
from mlopt.io.targets import check_target, writing
from mlopt.solution import Solution
from mlopt.text import printable

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

ENDINGS = (".png", ".pdf", ".svg", ".jpg", ".jpeg", ".eps")
COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#777777", "#000000")
DASHES = ("-", "--", ":", "-.")


def check_path(path: Path) -> None:
    check_target(path, ENDINGS, "a figure")


def save(figure: Figure, path: Path) -> None:
    check_path(path)
    with writing(path) as draft:
        figure.savefig(draft, dpi=130)


def solution_figure(solution: Solution) -> Figure:
    """Each field, its contact set if it has bounds, and the convergence."""
    panels = field_panels(solution)
    columns = 2 if len(panels) == 3 else min(len(panels) + 1, 3)
    rows = len(panels) // columns + 1
    figure = new_figure(4.6 * columns, 4.3 * rows)
    for place, draw in enumerate(panels, 1):
        draw(figure.add_subplot(rows, columns, place))
    last = figure.add_subplot(rows, columns, len(panels) + 1)
    _draw_levels(last, solution)
    numbers = "".join(f", {name} = {value:.6g}" for name, value in solution.variables.items())
    outcome = f"value {solution.value:.10g}{numbers}" + (
        "" if solution.converged else f"\nnot converged: {solution.message}"
    )
    figure.suptitle(f"{printable(solution.problem)} on {solution.domain.description}, {outcome}", parse_math=False)
    return figure


def new_figure(width: float, height: float) -> Figure:
    from mlopt.io.shown_figure import ShownFigure

    return ShownFigure(figsize=(width, height), layout="constrained")


def line_styles(labels: Sequence[str]) -> dict[str, dict[str, Any]]:
    return {
        label: {"color": COLOURS[n % len(COLOURS)], "linestyle": DASHES[n // len(COLOURS) % len(DASHES)]}
        for n, label in enumerate(dict.fromkeys(labels))
    }


def positive(values: np.ndarray) -> np.ndarray:
    return np.where(values > 0, values, np.nan)


def _draw_levels(axes: Axes, solution: Solution) -> None:
    from matplotlib import colormaps

    sizes = np.unique(solution.history["unknowns"])[-5:]  # coarser ones take no visible work
    for rank, size in enumerate(sizes[::-1]):
        rows = solution.history[solution.history["unknowns"] == size]
        colour = colormaps["viridis"](0.2 * rank)
        axes.plot(rows["work"], positive(rows["criticality"]), ".-", color=colour, label=f"{size:,}")
    axes.set_title("convergence")
    label_convergence(axes, solution.options["tol"], solution.work.solves)
    if sizes.size:
        axes.legend(title="unknowns", fontsize="small")


def work_label(solves: float) -> str:
    return f"work ({'PDE solves' if solves else 'sweeps'} on the finest level)"


def label_convergence(axes: Axes, tolerance: float | None, solves: float) -> None:
    if tolerance:
        axes.axhline(tolerance, color="black", linewidth=0.8, linestyle=":")
    if any(np.isfinite(line.get_ydata()).any() for line in axes.lines):
        axes.set_yscale("log")
    axes.set(xlabel=work_label(solves), ylabel="criticality")
    axes.grid(alpha=0.3)
