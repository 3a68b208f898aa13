"""Pictures of a solution's fields and contact sets."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from mlopt.core.errors import InputError
from mlopt.grids.domain import Domain
from mlopt.io.figures.images import show, view_axes
from mlopt.io.figures.solids import draw_surface
from mlopt.io.figures.vectors import draw_arrows, draw_deformed
from mlopt.results.layouts import densities, density_range, solid_surface
from mlopt.results.solution import Solution

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_SOLID = (0.55, 0.7, 0.9)
BOUND_COLOURS = {"lower": "#2166ac", "free": "#e8e8e8", "upper": "#d6604d"}


def field_panels(solution: Solution) -> list[Callable[[Axes], None]]:
    """The first unknown with a component for each axis is drawn as a displacement too. In 3-D it carries the others."""
    if layouts := densities(solution):  # in the void, the states mean nothing
        return [partial(_draw_layout, solution, name) for name in layouts]
    dimension, nodal = solution.domain.dimension, [name for name in solution.fields if solution.space(name).degree]
    vectors = (
        name
        for name in nodal
        if solution.nodal(name).shape[1:] == (dimension,)
        and name not in solution.supports
        and f"{name}[0]" in solution.statement["fields"]
    )
    displacement = next(vectors, None)
    scalars = (name for name in nodal if name in solution.statement["fields"] and name not in solution.degrees)
    if solution.degrees.get(displacement or "") == 2 and any(not solution.has_bounds(name) for name in scalars):
        displacement = None  # beside a pressure, it is a velocity
    return [panel for name in solution.fields for panel in panels_of(solution, name, displacement)]


def panels_of(solution: Solution, name: str, displacement: str | None) -> list[Callable[[Axes], None]]:
    dimension, is_nodal = solution.domain.dimension, bool(solution.space(name).degree)
    if name in solution.supports and is_nodal:
        return [partial(_draw_on_part, solution, name)]
    if dimension == 1:
        return [partial(_draw_line, solution, name)]
    is_borne = dimension == 3 and displacement not in (None, name) and is_nodal
    panels: list[Callable[[Axes], None]] = [] if is_borne else [partial(_draw_field, solution, name)]
    if displacement and (is_borne or name == displacement):
        panels.append(partial(draw_deformed, solution, displacement, *sizes_of(solution, name)))
    if solution.has_bounds(name) and is_nodal:
        panels.append(partial(_draw_contact, solution, name))
    return panels


def _draw_layout(solution: Solution, name: str, axes: Axes) -> None:
    domain, (void, solid) = solution.domain, density_range(solution, name)
    if domain.dimension == 1:
        return _draw_line(solution, name, axes)
    with suppress(InputError):  # there is no solid yet
        if domain.dimension == 3:
            points, facets = solid_surface(solution, name)
            axes.set_title(f"the solid of {name}")
            return draw_surface(axes, points, facets, np.tile(_SOLID, (len(facets), 1)), domain)
    scale = {"cmap": "gray_r", "vmin": void, "vmax": solid}
    axes.figure.colorbar(show(axes, domain, solution.fields[name], name, True, **scale), ax=axes, shrink=0.85)
    return None


def sizes_of(solution: Solution, name: str) -> tuple[np.ndarray, str]:
    """A scalar field, or else the Euclidean norm of the components; and its title."""
    values = solution.fields[name]
    components = tuple(range(values.ndim - solution.nodal(name).ndim + 1, values.ndim))
    return (np.sqrt(np.sum(values**2, axis=components)), f"|{name}|") if components else (values, name)


def _draw_line(solution: Solution, name: str, axes: Axes) -> None:
    by_cell, values, touching = not solution.space(name).degree, solution.fields[name], solution.contact[name] != 0
    x = (solution.space(name).nodes if by_cell else solution.domain).positions()[0]
    columns = values.reshape(len(x), -1)
    labels = [f"{name}[{index}]" for index in range(columns.shape[1])] if values.ndim > 1 else ["solution"]
    for column, label in zip(columns.T, labels, strict=True):
        axes.plot(x, column, label=label, drawstyle="steps-mid" if by_cell else "default")
    axes.set(xlabel="x", title=name, ylim=axes.get_ylim())  # a far bound must not flatten the solution
    for side, bound in (("lower", solution.lower[name]), ("upper", solution.upper[name])):
        if np.isfinite(bound).any():
            axes.plot(
                x, bound.reshape(columns.shape), "--", linewidth=1, color=BOUND_COLOURS[side], label=f"{side} bound"
            )
    if touching.any():
        axes.plot(x[np.nonzero(touching)[0]], values[touching], "k.", markersize=4, label="contact")
    if solution.has_bounds(name) or values.ndim > 1:
        axes.legend()


def _draw_field(solution: Solution, name: str, axes: Axes) -> None:
    space = solution.space(name)
    axes.figure.colorbar(show(axes, solution.domain, *sizes_of(solution, name), not space.degree), ax=axes, shrink=0.85)
    if solution.nodal(name).shape[1:] == (2,) and solution.domain.dimension == 2:
        draw_arrows(axes, space.nodes.points, solution.nodal(name))


def axes_spanned(positions: Sequence[np.ndarray], domain: Domain) -> list[int]:
    return [axis for axis, (low, high) in enumerate(domain.box) if np.ptp(positions[axis]) > 1e-9 * (high - low)]


def _draw_on_part(solution: Solution, name: str, axes: Axes) -> None:
    """A control that acts on a part: as a curve if the part lies along an axis, and else as markers on the domain."""
    domain, nodes = solution.domain, solution.supports[name]
    values, positions = sizes_of(solution, name)[0].ravel()[nodes], domain.positions(nodes)
    varying = axes_spanned(positions, domain)
    if len(varying) <= 1:
        axis = varying[0] if varying else 0
        axes.plot(positions[axis], values, ".", markersize=3 if nodes.size > 20 else 8)
        axes.set(xlabel="xyz"[axis], title=f"{name} on its part")
        return
    if domain.dimension == 2:
        _draw_bare(axes, domain)
    across, up = varying[:2]
    markers = axes.scatter(
        positions[across], positions[up], c=values, s=14, linewidths=0, clip_on=False, rasterized=True
    )
    axes.set(xlabel="xyz"[across], ylabel="xyz"[up], title=name + (", seen along z" if len(varying) == 3 else ""))
    axes.figure.colorbar(markers, ax=axes, shrink=0.85)


def _draw_bare(axes: Axes, domain: Domain) -> None:
    from matplotlib.colors import ListedColormap

    show(axes, domain, np.zeros(domain.shape), "", cmap=ListedColormap([BOUND_COLOURS["free"]]))


def _draw_contact(solution: Solution, name: str, axes: Axes) -> None:
    """Nodes in contact are markers on the bare domain, so that a line of them shows on any grid."""
    from matplotlib.patches import Patch

    domain, contact = solution.domain, solution.contact[name].reshape(solution.domain.size, -1)
    across, up, *normal = view_axes(domain)
    _draw_bare(axes, domain)
    axes.set_title(f"contact set of {name}" + (f", seen along {'xyz'[normal[0]]}" if normal else ""))
    size = float(np.clip(360 / domain.size ** (1 / domain.dimension), 2.5, 5))
    handles = []
    for side, sign in (("lower", -1), ("upper", 1)):
        if (nodes := np.flatnonzero((contact == sign).any(axis=1))).size:
            style: dict[str, Any] = {
                "color": BOUND_COLOURS[side],
                "markersize": size,
                "markeredgewidth": 0,
                "rasterized": True,
            }
            positions = domain.positions(nodes)
            axes.plot(positions[across], positions[up], "s", clip_on=False, zorder=3, **style)
            handles.append(Patch(color=BOUND_COLOURS[side], label=f"on the {side} bound: {nodes.size:,} nodes"))
    handles = handles or [Patch(color=BOUND_COLOURS["free"], label="no contact")]
    axes.legend(
        handles=handles, fontsize="small", frameon=False, loc="upper center", bbox_to_anchor=(0.5, 0), borderaxespad=4
    )
