import numpy as np
import pytest
import sympy as sp
from helpers import level_of
from numpy.testing import assert_allclose, assert_array_equal
from small_meshes import irregular, small_pieces  # noqa: F401

import mlopt
from mlopt import dot, grad, integral
from mlopt.runtime.threads import threads


def mesh_of(dimension, is_refined):
    return irregular(dimension).refined(4 - dimension) if is_refined else irregular(dimension, 60)


def obstacle(mesh):
    u = mlopt.Field(mesh, "u", boundary=0, lower=-0.06 + 0.01 * sp.sin(mesh.coordinates[0]))
    return integral(dot(grad(u), grad(u)) / 2 + 2 * u)


def coupled(mesh):
    x, stiffness = mesh.coordinates[0], mlopt.by_region(mesh, {"right": 3}, otherwise=1)
    u, v = mlopt.Field(mesh, "u", boundary=sp.sin(x)), mlopt.Field(mesh, "v", upper=0.5)
    mixed = sp.sqrt(2 + x + v**2 + stiffness * dot(grad(u), grad(u)))
    inside = mixed + mlopt.where(x > 2, 2, 1) * dot(grad(v), grad(v)) + (1 + x) * grad(u)[1] ** 2 + (u - v) ** 2
    return integral(inside) + integral(v**2 - v, over="all")


@pytest.mark.parametrize("is_refined", [False, True])
@pytest.mark.parametrize(("dimension", "energy"), [(2, obstacle), (3, obstacle), (2, coupled)])
def test_threads_change_no_bit_and_pieces_only_rounding(dimension, energy, is_refined, request):
    whole = mlopt.minimize(energy(mesh_of(dimension, is_refined)))
    request.getfixturevalue("small_pieces")
    one, *more = (mlopt.minimize(energy(mesh_of(dimension, is_refined)), threads=count) for count in (1, 2, 3))
    assert one.converged and len(one.domain.ordered_cells.phases[0]) > 1
    assert_allclose(one.fields["u"], whole.fields["u"], atol=1e-5 * np.abs(whole.fields["u"]).max())
    for other in more:
        assert other.value == one.value
        assert_array_equal(list(other.fields.values()), list(one.fields.values()))


@pytest.mark.parametrize("is_refined", [False, True])
def test_assembly_in_strips_is_that_in_one_piece(is_refined, request):
    def assembled():
        level = level_of(coupled(mesh_of(2, is_refined)))
        iterate = level.evaluate(point := np.random.default_rng(0).random(level.spaces.size))
        return iterate.value, iterate.gradient, level.hessian(point).dense()

    whole = assembled()
    request.getfixturevalue("small_pieces")
    with threads(3):
        for one, other in zip(assembled(), whole, strict=True):
            assert_allclose(one, other, atol=1e-11)
