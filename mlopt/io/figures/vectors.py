"""Pictures of vector fields: arrows, and the body that a displacement deforms."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from mlopt.core.bounds import Array
from mlopt.grids.domain import WHOLE_BOUNDARY
from mlopt.grids.simplices import hat_gradients
from mlopt.io.figures.solids import draw_surface, in_simplices
from mlopt.results.solution import Solution
from mlopt.spaces.transfers import from_linear

if TYPE_CHECKING:
    from matplotlib.axes import Axes

ARROWS = 14  # along each side
VISIBLE, SHOWN = 0.02, 0.1  # of the body's size: a displacement below the first is scaled to about the second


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
    from matplotlib.collections import LineCollection
    from matplotlib.colors import Normalize
    from matplotlib.tri import Triangulation

    domain, moves = in_simplices(solution.space(name).support), np.nan_to_num(solution.nodal(name))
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
        axes.add_collection(LineCollection(list(points[outline]), colors="0.4", linewidths=0.6))
        axes.autoscale_view()
        axes.set_aspect("equal")
    else:
        image = ScalarMappable(Normalize(sizes.min(), sizes.max()))
        draw_surface(axes, moved, outline, image.to_rgba(sizes[outline].mean(axis=1)), solution.domain)
    axes.set_title(f"{title}, deformed by {name}" + f" × {factor:g}" * (factor != 1))
    axes.figure.colorbar(image, ax=axes, shrink=0.85)
