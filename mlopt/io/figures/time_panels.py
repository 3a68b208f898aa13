"""Pictures of a solution with a time: curves of what is one number, and fields over space and time or at some times."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from mlopt.core.bounds import Array
from mlopt.io.figures.images import show
from mlopt.io.figures.panels import BOUND_COLOURS, axes_spanned, panels_of, sizes_of
from mlopt.io.figures.vectors import draw_arrows
from mlopt.results.snapshots import snapshot
from mlopt.results.solution import Solution

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MOST_FRAMES = 1000  # that a picture reads


def time_panels(solution: Solution) -> list[Callable[[Axes], None]]:
    """Adjoints are left out. Rows of three panels come first, so that each stays in one row."""
    assert solution.times is not None
    last, count = snapshot(solution, -1), len(solution.times)
    rows, others = list[Callable[["Axes"], None]](), list[Callable[["Axes"], None]]()
    adjoints = {f"{name}_adjoint" for name in solution.varying if len(solution.fields[name]) == count}
    for name in (name for name in solution.fields if name not in adjoints):
        if name not in solution.varying or count == 1:
            others += panels_of(last, name, None)
        elif (line := _line_of(solution, name)) is not None:
            others.append(partial(_draw_history, solution, name, *line))
        else:
            if name not in solution.supports:
                rows += _frames(solution, name)
            if name in solution.supports or len(solution.fields[name]) < count or solution.has_bounds(name):
                others.append(partial(_draw_range, solution, name))
    others += [partial(_draw_schedule, solution, name) for name, own in solution.variables.items() if np.ndim(own)]
    return rows + others + [partial(_draw_output, solution, name) for name in solution.outputs]


def _moments(solution: Solution, name: str) -> np.ndarray:
    """The numbers of the times at which a field has a value of its own."""
    count = len(np.asarray(solution.times))
    return np.unique(np.linspace(count - len(solution.fields[name]), count - 1, MOST_FRAMES).round().astype(int))


def _line_of(solution: Solution, name: str) -> tuple[np.ndarray, Array, str] | None:
    """If a field lives on a line along an axis: its nodes in order, their positions, and that axis."""
    space = solution.space(name)
    nodes = solution.supports.get(name, np.arange(solution.domain.size if space.degree else space.size))
    positions = (solution.domain if space.degree else space.nodes).positions(nodes)
    along = axes_spanned(positions, solution.domain)
    if len(along) != 1:
        return None
    order = np.argsort(positions[along[0]])
    return nodes[order], positions[along[0]][order], "xyz"[along[0]]


def _draw_history(solution: Solution, name: str, nodes: np.ndarray, positions: Array, axis: str, axes: Axes) -> None:
    times, moments = np.asarray(solution.times), _moments(solution, name)
    snapshots = (snapshot(solution, moment) for moment in moments)
    pairs = [(sizes_of(now, name)[0].ravel()[nodes], now.shown(name, now.contact[name])[nodes]) for now in snapshots]
    values, contact = (np.array(own) for own in zip(*pairs, strict=True))
    times = times[moments] - (times[1] - times[0]) / 2 * (len(solution.fields[name]) < len(times))
    image = axes.pcolormesh(times, positions, values.T, shading="nearest", rasterized=True)
    axes.figure.colorbar(image, ax=axes, shrink=0.85)
    title, touches = sizes_of(snapshot(solution, -1), name)[1], np.abs(contact).reshape(*values.shape, -1).max(axis=2)
    if touches.any() and not touches.all() and len(times) > 1:
        axes.contour(times, positions, touches.T, [0.5], colors=BOUND_COLOURS["upper"], linewidths=1)
        title += ", contact set outlined"
    axes.set(xlabel="t", ylabel=axis, title=title)


def _frames(solution: Solution, name: str) -> list[Callable[[Axes], None]]:
    """At three times, with one scale of colours."""
    steps = len(np.asarray(solution.times)) - 1
    chosen = [snapshot(solution, -(-steps * third // 3)) for third in (1, 2, 3)]
    values = [sizes_of(now, name)[0] for now in chosen]
    return [partial(_draw_frame, now, name, {"vmin": np.min(values), "vmax": np.max(values)}) for now in chosen]


def _draw_frame(now: Solution, name: str, scale: dict[str, Any], axes: Axes) -> None:
    (values, title), space = sizes_of(now, name), now.space(name)
    image = show(axes, now.domain, values, f"{title} at t = {now.statement['instant']:.4g}", not space.degree, **scale)
    axes.figure.colorbar(image, ax=axes, shrink=0.85)
    if now.nodal(name).shape[1:] == (2,) and now.domain.dimension == 2:
        draw_arrows(axes, space.nodes.points, now.nodal(name))


def _draw_range(solution: Solution, name: str, axes: Axes) -> None:
    moments, nodes = np.union1d(0, _moments(solution, name)), solution.supports.get(name, slice(None))
    frames = (sizes_of(snapshot(solution, moment), name)[0].ravel()[nodes] for moment in moments)
    least, mean, most = np.array([(own.min(), own.mean(), own.max()) for own in frames]).T
    times = np.asarray(solution.times)
    is_on_steps = len(solution.fields[name]) < len(times)
    axes.plot(times[moments], mean, drawstyle="steps-pre" if is_on_steps else "default", label="mean of the nodes")
    if (least < most).any():
        axes.fill_between(
            times[moments], least, most, step="pre" if is_on_steps else None, alpha=0.25, label="least to greatest"
        )
        axes.legend(fontsize="small")
    axes.set(xlabel="t", title=f"{sizes_of(snapshot(solution, -1), name)[1]} over time")
    axes.grid(alpha=0.3)


def _draw_schedule(solution: Solution, name: str, axes: Axes) -> None:
    axes.stairs(solution.variables[name], solution.times, baseline=None, linewidth=1.5)
    axes.set(xlabel="t", title=name)
    axes.grid(alpha=0.3)


def _draw_output(solution: Solution, name: str, axes: Axes) -> None:
    values = np.reshape(solution.outputs[name], (len(np.asarray(solution.times)), -1))
    for index, column in enumerate(values.T):
        axes.plot(np.asarray(solution.times), column, label=f"{name}[{index}]")
    if values.shape[1] > 1:
        axes.legend(fontsize="small")
    axes.set(xlabel="t", title=name)
    axes.grid(alpha=0.3)
