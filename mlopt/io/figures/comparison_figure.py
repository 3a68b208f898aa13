"""One figure for a comparison: convergence, work against size, paths through the levels, performance profiles."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Sequence
from functools import partial
from math import ceil
from typing import TYPE_CHECKING, Any

import numpy as np

from mlopt.io.figures.canvas import DASHES, label_convergence, line_styles, new_figure, positive, work_label
from mlopt.io.figures.profiles import performance_profile
from mlopt.results.comparison import Run, work_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_COLOURS = {"af": "#777777", "mr": "#e69f00", "mf": "#009e73", "fm": "#0072b2"}
LEAST_WORK = 0.1  # a start that needs no work at all must fit a logarithmic axis
MOST_PATHS, PATH_VISITS = 4, 200
Styles = dict[str, dict[str, Any]]


def comparison_figure(runs: Sequence[Run]) -> Figure:
    from matplotlib.lines import Line2D

    styles, by_problem = _styles(runs), defaultdict(list)
    for run in runs:
        by_problem[run.report["problem"]].append(run)
    panels: list[Callable[[Axes], None]] = [partial(_convergence, _largest(own), styles) for own in by_problem.values()]
    panels += [partial(_growth, own, styles) for own in by_problem.values() if len({run.size for run in own}) > 1]
    travelled = [[run for run in _largest(own) if len(run.path) > 1] for own in by_problem.values()]
    panels += [partial(_path, run, styles) for run in max(travelled, key=len)[-MOST_PATHS:]]
    if len(by_problem) > 1:
        panels.append(partial(_profile, runs, styles, "time", lambda report: report["seconds"]))
        panels.append(partial(_profile, runs, styles, "work", lambda report: max(work_of(report), LEAST_WORK)))
    columns = 2 if len(panels) == 4 else min(len(panels), 3) if len(panels) <= 9 else 5
    rows = ceil(len(panels) / columns)
    figure = new_figure(4.3 * columns, 3.4 * rows + 0.6)
    for place, draw in enumerate(panels, 1):
        draw(figure.add_subplot(rows, columns, place))
    handles = [Line2D([], [], label=label, **style) for label, style in styles.items()]
    if not all(run.report["converged"] for run in runs):
        handles.append(Line2D([], [], label="not converged", color="black", marker="x", linestyle=""))
    figure.legend(handles=handles, loc="outside upper center", ncols=min(len(handles), 2 * columns), frameon=False)
    return figure


def _styles(runs: Sequence[Run]) -> Styles:
    """A colour for each strategy and a dash for each of its variants; with few strategies, a colour each."""
    strategies = {run.variant: run.report["strategy"] for run in runs}
    names = list(strategies.values())
    if max(map(names.count, names)) <= len(DASHES) and len(set(names)) > 2:
        turns = (names[:place].count(name) for place, name in enumerate(names))
        return {
            v: {"color": _COLOURS[s], "linestyle": DASHES[t]}
            for (v, s), t in zip(strategies.items(), turns, strict=True)
        }
    return line_styles(list(strategies))


def _largest(runs: list[Run]) -> list[Run]:
    size = max(runs, key=lambda run: run.report["unknowns"]).size
    return [run for run in runs if run.size == size]


def _convergence(runs: list[Run], styles: Styles, axes: Axes) -> None:
    for run in runs:
        finest, report = run.history[run.history["unknowns"] == run.report["unknowns"]], run.report
        axes.plot(finest["work"], positive(finest["criticality"]), marker=".", markersize=4, **styles[run.variant])
        if not report["converged"] and report["criticality"]:
            axes.plot(work_of(report), report["criticality"], "x", color=styles[run.variant]["color"])
    axes.set_title(f"{runs[0].report['problem']} on {runs[0].size}", parse_math=False)
    axes.set_xscale("symlog", linthresh=1, linscale=0.3)
    axes.set_xlim(left=0)
    label_convergence(axes, runs[0].report["tol"], runs[0].report["work"]["solves"])


def _growth(runs: list[Run], styles: Styles, axes: Axes) -> None:
    for variant, style in styles.items():
        own = [run.report for run in runs if run.variant == variant]
        rows = np.array(sorted((r["unknowns"], max(work_of(r), LEAST_WORK), r["converged"]) for r in own)).reshape(
            -1, 3
        )
        axes.plot(*rows[rows[:, 2] == 1, :2].T, marker="o", markersize=4, **style)
        axes.plot(*rows[rows[:, 2] == 0, :2].T, "x", color=style["color"])
    axes.set_title(f"{runs[0].report['problem']}: work against size", parse_math=False)
    axes.set(xlabel="unknowns", ylabel=work_label(runs[0].report["work"]["solves"]), xscale="log", yscale="log")
    axes.grid(alpha=0.3)


def _path(run: Run, styles: Styles, axes: Axes) -> None:
    axes.plot(run.path[:PATH_VISITS], color=styles[run.variant]["color"], marker=".", markersize=3, linewidth=0.8)
    axes.set_title(f"path through the levels\n{run.report['problem']}, {run.variant}", parse_math=False)
    axes.set(
        xlabel="visit" + f" (the first {PATH_VISITS})" * (len(run.path) > PATH_VISITS), ylabel="unknowns", yscale="log"
    )


def _profile(
    runs: Sequence[Run], styles: Styles, name: str, cost: Callable[[dict[str, Any]], float], axes: Axes
) -> None:
    """Dolan and Moré's profile: the share of cases that a variant solves within a factor of the best."""
    cases = list(dict.fromkeys((run.report["problem"], run.size) for run in runs))
    costs = np.full((len(cases), len(styles)), np.inf)
    for run in runs:
        if run.report["converged"]:
            costs[cases.index((run.report["problem"], run.size)), list(styles).index(run.variant)] = cost(run.report)
    performance_profile(dict(zip(styles, costs.T, strict=True))).plot(axes=axes)
    for line, style in zip(axes.lines, styles.values(), strict=True):
        line.set(**style)
    axes.legend().remove()  # the figure has one for all panels
    axes.set_title(f"performance profile: {name}")
