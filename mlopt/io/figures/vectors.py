"""Pictures of vector fields: arrows, and the body that a displacement deforms."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from mlopt.core.bounds import Array
from mlopt.grids.domain import WHOLE_BOUNDARY, Domain
from mlopt.grids.grid import Grid
from mlopt.grids.simplices import faces, hat_gradients
from mlopt.results.solution import Solution
from mlopt.spaces.transfers import from_linear

if TYPE_CHECKING:
    from matplotlib.axes import Axes

ARROWS = 14  # along each side
VISIBLE, SHOWN = 0.02, 0.1  # of the body's size: a displacement below the first is scaled to about the second
SHARP = 0.8  # the cosine between two facets, below which their edge is drawn
# A solid is seen from the front, the right and above, with z up. The rows point right, up, and at the eye.
EYE = np.array([[0.866, 0.5, 0.0], [-0.211, 0.366, 0.906], [0.453, -0.785, 0.423]])


def draw_arrows(axes: Axes, points: Array, vectors: Array) -> None:
    """At the node nearest to the middle of each patch of the picture."""
    places = (points - points.min(axis=0)) / np.ptp(points, axis=0) * (ARROWS - 1e-9)
    order = np.argsort(np.abs(places % 1 - 0.5).sum(axis=1))
    nodes = order[np.unique(places[order].astype(int) @ [ARROWS, 1], return_index=True)[1]]
    if (longest := np.linalg.norm(vectors[nodes], axis=1).max()) > 0:
        axes.quiver(*points[nodes].T, *vectors[nodes].T, color="w", pivot="mid", scale=1.3 * ARROWS * longest)


def draw_deformed(solution: Solution, name: str, values: Array, title: str, axes: Axes) -> None:
    """Coloured by values at the vertices, with the outline of the body at rest."""
    from matplotlib.cm import ScalarMappable
    from matplotlib.collections import LineCollection, PolyCollection
    from matplotlib.colors import Normalize
    from matplotlib.tri import Triangulation

    domain, moves = _cut(solution.space(name).support), np.nan_to_num(solution.nodal(name))
    points, sizes = domain.points, from_linear(solution.space(name)) @ np.nan_to_num(values.ravel())
    share = np.linalg.norm(moves, axis=1).max() / np.ptp(points, axis=0).max()
    is_folded = (hat_gradients(points + moves, domain.simplices)[1] <= 0).any()
    factor = float(f"{SHOWN / share:.1g}") if 0 < share < VISIBLE or (is_folded and share > SHOWN) else 1.0
    moved, outline = points + factor * moves, domain.part(WHOLE_BOUNDARY)
    if domain.dimension == 2:
        image: ScalarMappable = axes.tripcolor(
            Triangulation(moved[:, 0], moved[:, 1], domain.simplices), sizes, shading="gouraud", rasterized=True
        )
        axes.set(xlabel="x", ylabel="y")
        axes.locator_params(axis="x", nbins=5)
    else:
        points, moved = points @ EYE.T, moved @ EYE.T
        facets = outline[np.argsort(moved[outline, 2].sum(axis=1))]  # the farthest first
        image = ScalarMappable(Normalize(sizes.min(), sizes.max()))
        shades = image.to_rgba(sizes[facets].mean(axis=1))
        shades[:, :3] *= 0.55 + 0.45 * np.abs(_normals(moved, facets) @ [-0.3, 0.6, 0.74])[:, None]
        axes.add_collection(
            PolyCollection(list(moved[facets, :2]), facecolors=shades, antialiased=False, rasterized=True)
        )
        axes.set_axis_off()
        outline = _sharp_edges(points, outline)
    axes.add_collection(LineCollection(list(points[outline, :2]), colors="0.4", linewidths=0.6))
    axes.autoscale_view()
    axes.set_aspect("equal")
    axes.set_title(f"{title}, deformed by {name}" + f" × {factor:g}" * (factor != 1))
    axes.figure.colorbar(image, ax=axes, shrink=0.85)


def _cut(domain: Domain) -> Domain:
    """With simplices, and with all of its sides."""
    return Grid(domain.box, domain.cells) if isinstance(domain, Grid) else domain


def _normals(points: Array, facets: np.ndarray) -> Array:
    normals = np.cross(*(points[facets[:, corner]] - points[facets[:, 0]] for corner in (1, 2)))
    return normals / np.linalg.norm(normals, axis=1, keepdims=True).clip(1e-300)


def _sharp_edges(points: Array, facets: np.ndarray) -> np.ndarray:
    edges = np.sort(faces(facets, 2).reshape(-1, 2), axis=1)
    order = np.lexsort(edges.T)
    edges, normals = edges[order], _normals(points, facets)[order // 3]
    is_sharp = np.abs(np.sum(normals[1:] * normals[:-1], axis=1)) < SHARP
    return edges[1:][(edges[1:] == edges[:-1]).all(axis=1) & is_sharp]
