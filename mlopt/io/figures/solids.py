"""Surfaces in space, drawn from the front, the right and above, with z up."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from mlopt.core.bounds import Array
from mlopt.grids.domain import WHOLE_BOUNDARY, Domain
from mlopt.grids.grid import Grid
from mlopt.grids.simplices import faces

if TYPE_CHECKING:
    from matplotlib.axes import Axes

SHARP = 0.8  # the cosine between two facets, below which their edge is drawn
EYE = np.array([[0.866, 0.5, 0.0], [-0.211, 0.366, 0.906], [0.453, -0.785, 0.423]])  # right, up, and toward the eye
LIGHT = [-0.3, 0.6, 0.74]


def draw_surface(axes: Axes, points: Array, facets: np.ndarray, colours: Array, around: Domain) -> None:
    """With a colour for each facet, and the edges of a domain."""
    from matplotlib.collections import LineCollection, PolyCollection

    points, domain = points @ EYE.T, in_simplices(around)
    order = np.argsort(points[facets, 2].sum(axis=1))  # the farthest first
    shades = colours[:, :3] * (0.55 + 0.45 * np.abs(_normals(points, facets) @ LIGHT))[:, None]
    axes.add_collection(
        PolyCollection(list(points[facets[order], :2]), facecolors=shades[order], antialiased=False, rasterized=True)
    )
    edges = (domain.points @ EYE.T)[_sharp_edges(domain.points, domain.part(WHOLE_BOUNDARY)), :2]
    axes.add_collection(LineCollection(list(edges), colors="0.4", linewidths=0.6))
    axes.set_axis_off()
    axes.autoscale_view()
    axes.set_aspect("equal")


def in_simplices(domain: Domain) -> Domain:
    """And with all of its sides."""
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
