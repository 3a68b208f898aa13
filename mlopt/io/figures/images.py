"""Values on a domain as an image. A solid is shown by a slice through its middle."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from mlopt.grids.domain import Domain
from mlopt.grids.grid import Grid
from mlopt.grids.simplices import faces

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def view_axes(domain: Domain) -> list[int]:
    """Across, up, and in a solid the slice's normal: z, unless the solid is much thinner along another axis."""
    if domain.dimension == 2:
        return [0, 1]
    normal = 2 - int((np.ptp(domain.box, axis=1) * [2, 2, 1])[::-1].argmin())
    return [*(axis for axis in range(3) if axis != normal), normal]


def show(axes: Axes, domain: Domain, values: np.ndarray, title: str, by_cell: bool = False, **style: Any) -> Any:
    from matplotlib.tri import Triangulation

    order = view_axes(domain)
    (left, right), (bottom, top), *depth = (domain.box[axis] for axis in order)
    height = sum(depth[0]) / 2 if depth else 0.0
    if isinstance(domain, Grid):
        values = values.reshape(*domain.cells, -1).mean(axis=-1) if by_cell else values
        if depth:
            middle = values.shape[order[2]] // 2
            values = values.take(middle, order[2])
            height = domain.axes[order[2]][middle] + by_cell * domain.spacing[order[2]] / 2
        half_x, half_y = (0 if by_cell else domain.spacing[axis] / 2 for axis in order[:2])
        extent = (left - half_x, right + half_x, bottom - half_y, top + half_y)
        image: Any = axes.imshow(values.T, origin="lower", extent=extent, **style)
    else:
        points, triangles = domain.points[:, order], domain.simplices
        if by_cell:  # each cell gets corners of its own
            points, values = points[triangles.ravel()], values.repeat(triangles.shape[1])
            triangles = np.arange(triangles.size).reshape(triangles.shape)
        nodal = np.column_stack([points, values])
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
