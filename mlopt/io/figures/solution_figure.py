"""The figure of a solution."""

from __future__ import annotations

from textwrap import fill
from typing import TYPE_CHECKING

import numpy as np

from mlopt.core.text import printable
from mlopt.io.figures.canvas import label_convergence, new_figure, positive
from mlopt.io.figures.panels import field_panels
from mlopt.results.solution import Solution

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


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
        "" if solution.converged else "\n" + fill(f"not converged: {solution.message}", 80)
    )
    figure.suptitle(f"{printable(solution.problem)} on {solution.domain.description}, {outcome}", parse_math=False)
    return figure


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
