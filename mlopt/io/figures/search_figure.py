"""Figures for black boxes: one run, and several side by side."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.optimize import OptimizeResult

from mlopt.core.text import for_legend, printable
from mlopt.derivative_free.problem import DesignState
from mlopt.io.figures.canvas import line_styles, new_figure, positive
from mlopt.results.comparison import Run
from mlopt.results.search_reports import title_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

COST = "cost (finest evaluations)"
MOST_NAMED = 12
OUTLINE = "#d55e00"
_BESIDE: dict[str, Any] = {"fontsize": "small", "loc": "center left", "bbox_to_anchor": (1, 0.5), "frameon": False}


def search_figure(result: OptimizeResult, states: Mapping[str, DesignState]) -> Figure:
    from matplotlib.ticker import MaxNLocator

    figure = new_figure(10.5, 9 if states else 4.6)
    rows: Any = figure.subfigures(2, 1, height_ratios=[4, 5]) if states else [figure]
    values, variables = rows[0].subplots(1, 2)
    _draw_values(values, result)
    _draw_variables(variables, result)
    if states:
        panels, shown = rows[1].subplots(1, 2, sharey=True), next(iter(states["final"].fields))
        both = np.concatenate([state.fields[shown] for state in states.values()])
        first = result.evaluations[result.evaluations["level"] == len(result.levels) - 1]
        first = first["value"][(first["x"] == [start for start, _, _ in result.variables.values()]).all(axis=1)]
        titles = ["start" + "".join(f": {value:.5g}" for value in first[:1]), f"optimized: {result.fun:.5g}"]
        for axes, state, title in zip(panels, states.values(), titles, strict=True):
            image = _draw_state(axes, state, shown, MaxNLocator(24).tick_values(both.min(), both.max()))
            axes.set_title(title if result.success else title.replace("optimized", "best so far"))
        rows[1].colorbar(image, ax=panels, label=shown, shrink=0.85)
        if outlines := states["final"].outlines:
            rows[1].supxlabel(f"outlined: {', '.join(outlines)}", color=OUTLINE, fontsize="small", parse_math=False)
    outcome = f"value {result.fun:.10g}" + (
        "" if result.success else f"\nnot converged: {printable(result.message[:100])}"
    )
    figure.suptitle(f"{printable(title_of(result))}: {outcome}", parse_math=False)
    return figure


def comparison_figure(runs: Sequence[Run]) -> Figure:
    """For each problem, the finest level's gap against the cost, and where the cost went."""
    problems = list(dict.fromkeys(run.report["problem"] for run in runs))
    figure, styles = new_figure(13, 4.4 * len(problems)), line_styles([run.variant for run in runs])
    for problem, (gaps, bars) in zip(problems, figure.subplots(len(problems), 2, squeeze=False), strict=True):
        own = [run for run in runs if run.report["problem"] == problem]
        curves = [_best_so_far(run.history, run.report["levels"]) for run in own]
        least = min((best.min(initial=np.inf) for _, best in curves), default=0)
        for run, (cost, best) in zip(own, curves, strict=True):
            gaps.step(cost, positive(best - least), where="post", label=run.variant, **styles[run.variant])
        gaps.set(xlabel=COST, ylabel="best finest value, less the least of all runs", xscale="log")
        gaps.set_title(problem, parse_math=False)
        _finish_logarithmic(gaps)
        gaps.legend(**_BESIDE)
        spent = np.array([[level["evaluations"] * level["cost"] for level in run.report["levels"]] for run in own])
        names = [run.variant + " (not converged)" * (not run.report["converged"]) for run in own]
        for level, (widths, lefts) in enumerate(zip(spent.T, (spent.cumsum(axis=1) - spent).T, strict=True)):
            bars.barh(
                names, widths, left=lefts, color=_colour(level, spent.shape[1]), label=_name(level, spent.shape[1])
            )
        bars.set(xlabel=COST, title="cost of the whole run")
        bars.invert_yaxis()
        bars.legend(**_BESIDE)
    return figure


def _costs(evaluations: np.ndarray, levels: Sequence[Mapping[str, Any]]) -> np.ndarray:
    return np.cumsum(np.array([level["cost"] for level in levels])[evaluations["level"]])


def _violations(table: np.ndarray) -> np.ndarray:
    """Each evaluation's violation of the constraints, or 0 where that is as nothing beside the usual ones."""
    violations = np.nan_to_num(table["maxcv"]) if "maxcv" in (table.dtype.names or ()) else np.zeros(len(table))
    usual = np.quantile(violations[violations > 0], 0.9) if violations.any() else 0
    return np.where(violations > 1e-6 * usual, violations, 0)


def _best_so_far(evaluations: np.ndarray, levels: Sequence[Mapping[str, Any]]) -> tuple[np.ndarray, np.ndarray]:
    rows = (
        (evaluations["level"] == len(levels) - 1)
        & ~np.isnan(evaluations["value"])
        & ~_violations(evaluations).astype(bool)
    )
    return _costs(evaluations, levels)[rows], np.minimum.accumulate(evaluations["value"][rows])


def _colour(level: int, count: int) -> Any:
    from matplotlib import colormaps

    return colormaps["viridis"](0.85 * (count - 1 - level) / max(count - 1, 1))


def _name(level: int, count: int) -> str:
    return "finest" if level == count - 1 else f"level {level}"


def _finish_logarithmic(axes: Axes) -> None:
    if any(np.isfinite(line.get_ydata()).any() for line in axes.lines):
        axes.set_yscale("log")
    axes.grid(alpha=0.3)


def _draw_values(axes: Axes, result: OptimizeResult) -> None:
    table, count, cost = result.evaluations, len(result.levels), _costs(result.evaluations, result.levels)
    for level in np.unique(table["level"]):
        own, colour = table["level"] == level, _colour(level, count)
        values, is_feasible = table["value"][own], _violations(table)[own] == 0
        # The answer may violate a constraint by rounding, and so be no improvement in the table.
        is_answer = level == count - 1 and (table["value"][own] == result.fun).any()
        best = np.array([result.fun]) if is_answer else values[_improvements(table[own])[-1:]]
        gaps = positive(np.abs(values - best.min(initial=np.inf)))
        label = f"{_name(level, count)}: {len(values)}"
        axes.plot(cost[own][is_feasible], gaps[is_feasible], ".", color=colour, label=label)
        axes.plot(cost[own][~is_feasible], gaps[~is_feasible], "o", color=colour, markersize=4, fillstyle="none")
    title = "evaluations" + "; hollow ones violate a constraint" * bool(_violations(table).any())
    axes.set(xlabel=COST, ylabel="distance from the best value on its level", title=title)
    if count > 1 and len(table):
        axes.set_xscale("log")
    _finish_logarithmic(axes)
    if (failed := np.isnan(table["value"])).any():
        top = np.full(failed.sum(), 0.98)
        axes.plot(cost[failed], top, "rx", transform=axes.get_xaxis_transform(), label=f"failed: {failed.sum()}")
    if len(table):
        axes.legend(fontsize="small", loc="lower left")


def _improvements(table: np.ndarray) -> list[int]:
    """The rows that were the best so far on the finest level so far."""
    rows, best = [], (0, np.inf, np.inf)
    for row, rank in enumerate(zip(-table["level"], _violations(table), table["value"], strict=True)):
        if not np.isnan(rank[2]) and rank < best:
            rows.append(row)
            best = rank
    return rows


def _draw_variables(axes: Axes, result: OptimizeResult) -> None:
    """Each is drawn between its bounds, or else between its extremes."""
    table, cost, rows = result.evaluations, _costs(result.evaluations, result.levels), _improvements(result.evaluations)
    paths, when = np.vstack([table["x"][rows], result.x]).T, np.append(cost[rows], result.cost)
    for (name, (_, lower, upper)), path in zip(result.variables.items(), paths, strict=True):
        low, high = (lower, upper) if np.isfinite(upper - lower) else (path.min(), path.max())
        label = for_legend(f"{name} = {path[-1]:.5g}")
        axes.step(when, (path - low) / (high - low or 1), where="post", label=label)
    axes.set(xlabel=COST, ylabel="share of its range", title="variables at the best point", ylim=(-0.03, 1.03))
    if len(result.levels) > 1 and len(table):
        axes.set_xscale("log")
    axes.grid(alpha=0.3)
    if len(paths) <= MOST_NAMED:
        axes.legend(**_BESIDE)


def _draw_state(axes: Axes, state: DesignState, shown: str, levels: Sequence[float]) -> Any:
    from matplotlib.tri import LinearTriInterpolator, Triangulation

    mesh = Triangulation(state.points[:, 0], state.points[:, 1], state.cells)
    image = axes.tricontourf(mesh, state.fields[shown], levels=levels)
    low, high = state.points.min(axis=0), state.points.max(axis=0)
    for flow in [values for values in state.fields.values() if values.ndim == 2][:1]:
        x, y = np.meshgrid(*np.linspace(low, high, 300).T)
        across, up = (LinearTriInterpolator(mesh, part)(x, y) for part in flow.T)
        axes.streamplot(x, y, across, up, color="white", linewidth=0.5, arrowsize=0.6, density=(0.8, 1.3))
    for outline in state.outlines.values():
        axes.plot(outline[:, 0], outline[:, 1], color=OUTLINE, linewidth=1.3)
    axes.set(xlabel=state.axes[0], ylabel=state.axes[1], xlim=(low[0], high[0]), ylim=(low[1], high[1]), aspect="equal")
    return image
