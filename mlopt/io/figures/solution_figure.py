"""The figure of a solution."""

from __future__ import annotations

from functools import partial
from textwrap import fill
from typing import TYPE_CHECKING

import numpy as np

from mlopt.core.text import printable
from mlopt.io.figures.canvas import label_convergence, new_figure, positive
from mlopt.io.figures.panels import field_panels
from mlopt.io.figures.time_panels import time_panels
from mlopt.results.solution import Solution

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def solution_figure(solution: Solution) -> Figure:
    """Each field, its contact set if it has bounds, a continuation's outputs, and the convergence."""
    panels = field_panels(solution) if solution.times is None else time_panels(solution)
    panels += [partial(_draw_steps, solution, name) for name in _stepped(solution)]
    panels += [] if solution.is_forward else [partial(_draw_levels, solution=solution)]
    columns = (
        2 if len(panels) == 4 and (solution.times is None or solution.domain.dimension == 1) else min(len(panels), 3)
    )
    rows = -(-len(panels) // columns)
    figure = new_figure(max(4.6 * columns, 7), 4.3 * rows)
    for place, draw in enumerate(panels, 1):
        draw(figure.add_subplot(rows, columns, place))
    numbers = "".join(f", {name} = {value:.6g}" for name, value in solution.variables.items() if not np.ndim(value))
    value = "forward solve" if solution.is_forward else f"value {solution.value:.10g}"
    outcome = f"{value}{numbers}" + (
        "" if solution.converged else "\n" + fill(f"not converged: {solution.message}", 80)
    )
    figure.suptitle(f"{printable(solution.problem)} on {solution.domain.description}, {outcome}", parse_math=False)
    return figure


def _stepped(solution: Solution) -> list[str | None]:
    """The outputs to draw over a continuation's steps; None is the objective."""
    return [*solution.outputs] or [None] * (not solution.is_forward) if len(solution.steps) > 1 else []


def _draw_steps(solution: Solution, name: str | None, axes: Axes) -> None:
    steps = [step for step in solution.steps if step["converged"] and (name is None or name in step["outputs"])]
    parameter = next(iter(solution.steps[0]["parameters"]))
    if steps:
        found = [step["outputs"][name] if name else step["value"] for step in steps]
        values = np.reshape(
            [own[-1] if name and solution.times is not None else own for own in found], (len(steps), -1)
        )
        for index, column in enumerate(values.T):
            axes.plot([step["parameters"][parameter] for step in steps], column, ".-", label=f"{name}[{index}]")
        if values.shape[1] > 1:
            axes.legend(fontsize="small")
    axes.set(xlabel=parameter, title=name or "value")
    axes.grid(alpha=0.3)


def _draw_levels(axes: Axes, solution: Solution) -> None:
    from matplotlib import colormaps

    sizes = np.unique(solution.history["unknowns"])[-5:]  # coarser ones take no visible work
    for rank, size in enumerate(sizes[::-1]):
        rows = solution.history[solution.history["unknowns"] == size]
        colour = colormaps["viridis"](0.2 * rank)
        axes.plot(rows["work"], positive(rows["criticality"]), ".-", color=colour, label=f"{size:,}")
    axes.set_title("convergence")
    label_convergence(axes, solution.options["tol"], solution.work.solves)
    if solution.times is not None:
        axes.set_xlabel("work (passes through time on the finest level)")
    if sizes.size:
        axes.legend(title="unknowns", fontsize="small")
