import numpy as np
import pytest
from mesh_files import corners_of, written

import mlopt
from mlopt import dot, grad, integral


@pytest.fixture
def with_set(tmp_path):
    """The unit square or cube, refined once, whose set "s" held the nodes that meet a condition."""

    def read(dimension, condition, **others):
        grid = mlopt.Grid([(0, 1)] * dimension, 4)
        text = "*NODE\n" + "".join(f"{n}, {str(point)[1:-1]}\n" for n, point in enumerate(grid.points.tolist(), 1))
        text += f"*ELEMENT, TYPE={'CPS3' if dimension == 2 else 'C3D4'}\n"
        text += "".join(f"{n}, {str(cell)[1:-1]}\n" for n, cell in enumerate((grid.simplices + 1).tolist(), 1))
        for name, holds in {"s": condition, **others}.items():
            text += f"*NSET, NSET={name}\n" + "".join(f"{n + 1}\n" for n in np.flatnonzero(holds(*grid.points.T)))
        return mlopt.read_mesh(written(tmp_path / "m.inp", text)).refined(1)

    return read


SETS = {
    "a side": (2, lambda x, y: x == 0, 1),
    "two sides, not the diagonal across their corner": (2, lambda x, y: (x == 1) | (y == 0), 2),
    "the whole boundary": (2, lambda x, y: x * (1 - x) * y * (1 - y) == 0, 4),
    "an inner line": (2, lambda x, y: x == 0.5, 1),
    "a side and a node": (2, lambda x, y: (x == 0) | ((x == 0.75) & (y == 0.5)), 1),
    "two nodes": (2, lambda x, y: (y == 0) & (x * (1 - x) == 0), 2),
    "a body": (2, lambda x, y: x >= 0.5, 0.5),
    "a layer of cells": (2, lambda x, y: x <= 0.25, 0.25),
    "every node": (2, lambda x, y: x >= 0, 1),
    "a face": (3, lambda x, y, z: z == 1, 1),
    "two faces": (3, lambda x, y, z: (x == 1) | (y == 0), 2),
    "an edge": (3, lambda x, y, z: (x == 1) & (y == 0), 1),
    "an inner face": (3, lambda x, y, z: y == 0.25, 1),
    "every node of a solid": (3, lambda x, y, z: x >= 0, 1),
}


@pytest.mark.parametrize("name", SETS)
def test_a_set_grows_to_the_nodes_of_its_shape(with_set, name):
    dimension, condition, measure = SETS[name]
    mesh = with_set(dimension, condition)
    nodes = np.unique(np.concatenate([rows.ravel() for rows in mesh.pieces("s")]))
    assert nodes.tolist() == np.flatnonzero(condition(*mesh.points.T)).tolist()
    assert mesh.lumped(mesh.part("s"))[1].sum() == pytest.approx(measure)


@pytest.mark.parametrize("dimension", [2, 3])
def test_sets_hold_values_and_carry_fluxes(with_set, dimension):
    mesh = with_set(dimension, lambda x, *_: x == 0, hot=lambda x, *_: x == 1)
    u = mlopt.Field(mesh, boundary={"s": 0})
    result = mlopt.minimize(integral(dot(grad(u), grad(u)) / 2) - integral(3 * u, over="hot"))
    assert result.fields["u"] == pytest.approx(3 * mesh.points[:, 0], abs=1e-7)


def test_a_single_node_beside_a_side_is_fixed_too(with_set):
    mesh = with_set(2, SETS["a side and a node"][1])
    u = mlopt.Field(mesh, boundary={"s": 0})
    values = mlopt.minimize(integral(dot(grad(u), grad(u)) / 2 - u)).fields["u"]
    assert {tuple(point) for point in mesh.points[values == 0].tolist()} == corners_of(mesh, "s") | {(0.75, 0.5)}
