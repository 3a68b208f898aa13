"""Small meshes for the tests of files, and what to compare of them."""

import numpy as np
import pytest

import mlopt

CORNERS = {
    "triangle": [(0, 0, 0), (1, 0, 0), (0, 1, 0)],
    "quad": [(0, 0, 0), (1, 0, 0), (1, 1, 0), (0, 1, 0)],
    "tetra": [(0, 0, 0), (1, 0, 0), (0, 1, 0), (0, 0, 1)],
    "pyramid": [(0, 0, 0), (1, 0, 0), (1, 1, 0), (0, 1, 0), (0, 0, 1)],
    "wedge": [(0, 0, 0), (1, 0, 0), (0, 1, 0), (0, 0, 1), (1, 0, 1), (0, 1, 1)],
    "hexahedron": [(x, y, z) for z in (0, 1) for x, y in ((0, 0), (1, 0), (1, 1), (0, 1))],
}
VOLUMES = {"triangle": 1 / 2, "quad": 1, "tetra": 1 / 6, "pyramid": 1 / 3, "wedge": 1 / 2, "hexahedron": 1}


def written(path, text):
    path.write_text(text, encoding="utf-8")
    return path


def volume(mesh):
    return mesh.gradients[1].sum()


def assert_groups(mesh, regions, parts):
    """The volume of every region and the measure of every part, after a refinement. Points count one each."""
    mesh = mesh.refined(1)
    assert {name: mesh.gradients[1][mesh.region(name)].sum() for name in mesh.given.regions} == pytest.approx(regions)
    assert {name: mesh.lumped(mesh.part(name))[1].sum() for name in mesh.given.parts} == pytest.approx(parts)


def corners_of(mesh, part):
    return {tuple(point) for point in mesh.points[mesh.part(part).ravel()].round(12).tolist()}


def bar(dimension):
    """[0, 3] × [0, 1]..., of steel up to x = 1 and then of foam, with a wall at x = 0 and a pin at the origin."""
    grid = mlopt.Grid([(0, 3), (0, 1), (0, 1)][:dimension], (6, 2, 2)[:dimension])
    is_steel = grid.points[grid.simplices, 0].mean(axis=1) < 1
    regions = {"steel": np.flatnonzero(is_steel), "mousse légère": np.flatnonzero(~is_steel)}
    return mlopt.Mesh(grid.points, grid.simplices, {"wall": grid.part("left"), "pin": [0]}, regions)


def ramp(domain, name="θ"):
    """The solution is x + 10 y + 100 z."""
    u = mlopt.Field(domain, name, boundary=mlopt.dot(domain.coordinates, [1, 10, 100][: domain.dimension]))
    return mlopt.minimize(mlopt.integral(mlopt.dot(mlopt.grad(u), mlopt.grad(u))))
