"""Pictures of a solution's fields and contact sets. A solid is shown by a slice through its middle."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from mlopt.grids.domain import Domain
from mlopt.grids.grid import Grid
from mlopt.grids.simplices import faces
from mlopt.io.result_files.nodal import has_bounds
from mlopt.results.solution import Solution

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_COLOURS = {"lower": "#2166ac", "free": "#e8e8e8", "upper": "#d6604d"}


def field_panels(solution: Solution) -> list[Callable[[Axes], None]]:
    panels: list[Callable[[Axes], None]] = []
    for name in solution.fields:
        if name in solution.supports:
            panels.append(partial(_draw_on_part, solution, name))
            continue
        if solution.domain.dimension == 1:
            panels.append(partial(_draw_line, solution, name))
            continue
        panels.append(partial(_draw_field, solution, name))
        if has_bounds(solution, name):
            panels.append(partial(_draw_contact, solution, name))
    return panels


def _draw_line(solution: Solution, name: str, axes: Axes) -> None:
    x, values, touching = solution.domain.positions()[0], solution.fields[name], solution.contact[name] != 0
    axes.plot(x, values, label="solution")
    axes.set(xlabel="x", title=name, ylim=axes.get_ylim())  # a far bound must not flatten the solution
    for side, bound in (("lower", solution.lower[name]), ("upper", solution.upper[name])):
        if np.isfinite(bound).any():
            axes.plot(x, bound, "--", linewidth=1, color=_COLOURS[side], label=f"{side} bound")
    if touching.any():
        axes.plot(x[touching], values[touching], "k.", markersize=4, label="contact")
    if has_bounds(solution, name):
        axes.legend()


def _draw_field(solution: Solution, name: str, axes: Axes) -> None:
    axes.figure.colorbar(_show(axes, solution.domain, solution.fields[name], name), ax=axes, shrink=0.85)


def _draw_on_part(solution: Solution, name: str, axes: Axes) -> None:
    """A control that acts on a part: as a curve if the part lies along an axis, and else as markers on the domain."""
    domain, nodes = solution.domain, solution.supports[name]
    values, positions = solution.fields[name].ravel()[nodes], domain.positions(nodes)
    varying = [axis for axis, (low, high) in enumerate(domain.box) if np.ptp(positions[axis]) > 1e-9 * (high - low)]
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

    _show(axes, domain, np.zeros(domain.shape), "", cmap=ListedColormap([_COLOURS["free"]]))


def _draw_contact(solution: Solution, name: str, axes: Axes) -> None:
    """Nodes in contact are markers on the bare domain, so that a line of them shows on any grid."""
    from matplotlib.patches import Patch

    domain, contact = solution.domain, solution.contact[name].ravel()
    across, up, *normal = _view_axes(domain)
    _draw_bare(axes, domain)
    axes.set_title(f"contact set of {name}" + (f", seen along {'xyz'[normal[0]]}" if normal else ""))
    size = float(np.clip(360 / domain.size ** (1 / domain.dimension), 2.5, 5))
    handles = []
    for side, sign in (("lower", -1), ("upper", 1)):
        if (nodes := np.flatnonzero(contact == sign)).size:
            style: dict[str, Any] = {
                "color": _COLOURS[side],
                "markersize": size,
                "markeredgewidth": 0,
                "rasterized": True,
            }
            positions = domain.positions(nodes)
            axes.plot(positions[across], positions[up], "s", clip_on=False, zorder=3, **style)
            handles.append(Patch(color=_COLOURS[side], label=f"on the {side} bound: {nodes.size:,} nodes"))
    handles = handles or [Patch(color=_COLOURS["free"], label="no contact")]
    axes.legend(
        handles=handles, fontsize="small", frameon=False, loc="upper center", bbox_to_anchor=(0.5, 0), borderaxespad=4
    )


def _view_axes(domain: Domain) -> list[int]:
    """Across, up, and in a solid the slice's normal: z, unless the solid is much thinner along another axis."""
    if domain.dimension == 2:
        return [0, 1]
    normal = 2 - int((np.ptp(domain.box, axis=1) * [2, 2, 1])[::-1].argmin())
    return [*(axis for axis in range(3) if axis != normal), normal]


def _show(axes: Axes, domain: Domain, values: np.ndarray, title: str, **style: Any) -> Any:
    from matplotlib.tri import Triangulation

    order = _view_axes(domain)
    (left, right), (bottom, top), *depth = (domain.box[axis] for axis in order)
    height = sum(depth[0]) / 2 if depth else 0.0
    if isinstance(domain, Grid):
        if depth:
            middle = domain.shape[order[2]] // 2
            values, height = values.take(middle, order[2]), domain.axes[order[2]][middle]
        half_x, half_y = (domain.spacing[axis] / 2 for axis in order[:2])
        extent = (left - half_x, right + half_x, bottom - half_y, top + half_y)
        image: Any = axes.imshow(values.T, origin="lower", extent=extent, **style)
    else:
        nodal, triangles = np.column_stack([domain.points[:, order], values]), domain.simplices
        if depth:
            nodal, triangles = _slice(nodal, triangles, height)
        image = axes.tripcolor(
            Triangulation(nodal[:, 0], nodal[:, 1], triangles),
            nodal[:, -1],
            shading="gouraud",
            rasterized=True,
            **style,
        )
    axes.set(xlabel="xyz"[order[0]], ylabel="xyz"[order[1]], xlim=(left, right), ylim=(bottom, top))
    axes.locator_params(axis="x", nbins=5)  # long numbers would run into each other
    axes.set_title(f"{title} at {'xyz'[order[2]]} = {height:.3g}" if depth else title)
    axes.set_aspect("equal" if 1 / 3 <= (right - left) / (top - bottom) <= 3 else "auto")
    return image


def _slice(nodal: np.ndarray, tetrahedra: np.ndarray, height: float) -> tuple[np.ndarray, np.ndarray]:
    """The cut of tetrahedra with a plane z = height, as triangles whose corners hold interpolated rows of `nodal`."""
    above = nodal[:, 2] > height
    edges = faces(tetrahedra[np.ptp(above[tetrahedra].astype(int), axis=1) > 0], 2)
    if not edges.size:  # the plane passes between two pieces: show the solid from above instead
        return nodal, faces(tetrahedra, 3).reshape(-1, 3)
    crossing = above[edges[..., 0]] != above[edges[..., 1]]
    start, end = (nodal[nodes] for nodes in edges[crossing].T)
    corners = start + ((height - start[:, 2]) / (end[:, 2] - start[:, 2]))[:, None] * (end - start)
    counts = crossing.sum(axis=1)
    first = np.cumsum(counts) - counts
    # Of four crossing edges the first and the last share no node, so the middle two are the cut's diagonal.
    return corners, np.concatenate([first, first[counts == 4] + 1])[:, None] + np.arange(3)
