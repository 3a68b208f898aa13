"""Where nodes lie: the coordinates of a *SYSTEM, and the offset and rotation of an *INSTANCE."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from mlopt.core.bounds import Array
from mlopt.io.meshes.abaqus.keywords import Keyword


@dataclass(frozen=True)
class Placement:
    origin: Array = field(default_factory=lambda: np.zeros(3))
    axes: Array = field(default_factory=lambda: np.eye(3))  # as rows

    def __call__(self, points: Array) -> Array:
        return self.origin + points @ self.axes


def of_instance(keyword: Keyword) -> Placement:
    """First the offset, then the rotation about the line from one point to another."""
    offset, rotation = _two_lines(keyword, 3, 7, "a line with its offset, and one with two points and an angle")
    if not rotation[6]:
        return Placement(offset)
    start, angle = rotation[:3], np.radians(rotation[6])
    axis = _unit(keyword, rotation[3:6] - start)
    cos, sin = np.round([np.cos(angle), np.sin(angle)], 15)  # so that right angles are exact
    axes = cos * np.eye(3) + sin * np.cross(axis, np.eye(3)) + (1 - cos) * np.outer(axis, axis)
    return Placement(start + (offset - start) @ axes, axes)


def of_system(keyword: Keyword) -> Placement:
    """The origin, a point on the first axis, and one in the plane of the first two. Without that, z stays as it is."""
    first, in_plane = _two_lines(keyword, 6, 3, "a line with one or two points, and one with a third")
    origin = first[:3]
    if not keyword.data or len(keyword.numbers(float, keyword.data[0])) <= 3:
        return Placement(origin)
    along = first[3:] - origin
    if len(keyword.data) == 2:
        z = _unit(keyword, np.cross(along, in_plane - origin))
    else:
        along[2], z = 0, np.array([0.0, 0.0, 1.0])
    x = _unit(keyword, along)
    return Placement(origin, np.array([x, np.cross(z, x), z]))


def _two_lines(keyword: Keyword, first: int, second: int, content: str) -> list[Array]:
    """With so many numbers each. Those left out are zero."""
    rows = [keyword.numbers(float, row) for row in keyword.data] + [[]] * (2 - len(keyword.data))
    if len(rows) > 2 or len(rows[0]) > first or len(rows[1]) > second:
        raise keyword.error(f"*{keyword.name.upper()} takes {content}")
    return [np.array(row + [0.0] * (count - len(row))) for row, count in zip(rows, (first, second), strict=True)]


def _unit(keyword: Keyword, direction: Array) -> Array:
    if not (length := np.linalg.norm(direction)):
        raise keyword.error(f"the points of this *{keyword.name.upper()} give no direction")
    return direction / length
