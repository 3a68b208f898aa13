"""The discrete flow equations and their solver, away from the tank."""

import numpy as np
import pytest
import sympy
from skfem import MeshQuad
from wall_torques import shear_torque

from mlopt.problems.tank.drag import DragZone
from mlopt.problems.tank.equations import Equations
from mlopt.problems.tank.geometry import Rectangle
from mlopt.problems.tank.newton import NoSteadyFlowError, follow, newton
from mlopt.problems.tank.space import TaylorHood
from mlopt.problems.tank.torques import reaction_torque

INNER, OUTER, LENGTH, SPIN = 0.5, 1.25, 0.4, 3.0


def couette(viscosity):
    space = TaylorHood(MeshQuad.init_tensor(np.geomspace(INNER, OUTER, 33), np.linspace(0, LENGTH, 3)))
    r, z = space.nodes
    cylinders, ends = np.isclose(r, INNER) | np.isclose(r, OUTER), np.isclose(z, 0) | np.isclose(z, LENGTH)
    fixed = np.array([cylinders, cylinders | ends, cylinders])
    return Equations(space, viscosity, fixed, np.outer([0, 0, SPIN * INNER], np.isclose(r, INNER)))


@pytest.mark.parametrize("torque", [reaction_torque, shear_torque])
@pytest.mark.parametrize(("radius", "sign"), [(INNER, 1), (OUTER, -1)])
def test_couette_torque(torque, radius, sign):
    equations = couette(viscosity=0.07)
    state = newton(equations, np.zeros(equations.space.size))
    exact = 4 * np.pi * 0.07 * SPIN * INNER**2 * OUTER**2 / (OUTER**2 - INNER**2) * LENGTH
    assert torque(equations, state, lambda r, z: np.isclose(r, radius)) == pytest.approx(sign * exact, rel=1e-3)


def manufactured(viscosity):
    """A swirling flow, regular on the axis, and its force. That is derived in Cartesian coordinates, at y = 0."""
    x, y, z = sympy.symbols("x y z")
    squared = x**2 + y**2
    potential = sympy.cos(squared) * sympy.sin(2 * z + 1)
    turning = sympy.exp(-squared) * (2 + sympy.cos(3 * z))
    first, second = -x * potential.diff(z), -y * potential.diff(z)
    axial = (x * potential).diff(x) + (y * potential).diff(y)
    velocity = {x: first - y * turning, z: axial, y: second + x * turning}
    pressure = sympy.cos(2 * squared + z)
    force = [
        pressure.diff(axis) + sum(velocity[k] * u.diff(k) - viscosity * u.diff(k, 2) for k in velocity)
        for axis, u in velocity.items()
    ]
    fields = [*velocity.values(), pressure]
    return [sympy.lambdify((x, z), [term.subs(y, 0) for term in terms]) for terms in (fields, force)]


def manufactured_errors(viscosity, meshes):
    """The L² errors of u_r, u_z, u_θ and the pressure, as (meshes, 4)."""
    exact, force = manufactured(viscosity)
    errors = []
    for cells in meshes:
        lines = np.linspace(0, 1, cells + 1)
        space = TaylorHood(MeshQuad.init_tensor(lines, (lines + lines**2 / 2) / 1.5))
        r, z = space.nodes
        walls, axis = np.isclose(r, 1) | np.isclose(z, 0) | np.isclose(z, 1), np.isclose(r, 0)
        fixed, values = np.array([walls | axis, walls, walls | axis]), np.array(exact(r, z))[:3]
        load = np.array(force(*space.points))
        equations = Equations(space, viscosity, fixed, values, [lambda velocity, load=load: load])
        start = np.concatenate([0.9 * values.ravel(), np.zeros(space.size - values.size)])
        error = np.array([jet[0] for jet in space.jets(newton(equations, start))]) - exact(*space.points)
        error[3] -= np.average(error[3], weights=space.volumes)
        errors.append(np.sqrt(np.sum(error**2 * space.volumes, axis=(1, 2))))
    return np.array(errors)


@pytest.mark.parametrize("viscosity", [1, 0.05])
def test_manufactured_flow_converges_at_the_elements_order(viscosity):
    coarse, fine = manufactured_errors(viscosity, [12, 24])
    assert np.all(np.log2(coarse / fine) > [2.85, 2.85, 2.85, 1.85])


def test_jacobian_is_the_residuals_derivative():
    plain = couette(viscosity=0.01)
    space = plain.space
    zone = DragZone(space.points, Rectangle(0.6, 1, 0, 0.2), 6, 0.01, 1.17, SPIN)
    equations = Equations(space, 0.01, plain.fixed, plain.prescribed, [zone])
    state, direction = np.random.default_rng(0).normal(size=(2, space.size))
    slope = (equations.residual(state + 1e-6 * direction) - equations.residual(state - 1e-6 * direction)) / 2e-6
    product = space.jacobian(equations.form, state, np.arange(space.size)) @ direction
    np.testing.assert_allclose(product, slope, rtol=1e-5, atol=1e-7)


def test_transfer_keeps_polynomials_of_the_elements_degree():
    def state(space):
        (r, z), (corner_r, corner_z) = space.nodes, space.basis.mesh.p
        return np.concatenate([r**2 * z, z**2 - r, (r * z) ** 2, corner_r * corner_z])

    coarse = TaylorHood(MeshQuad.init_tensor(np.array([1, 1.2, 2]), np.array([0, 0.5, 0.7, 1])))
    fine = TaylorHood(MeshQuad.init_tensor(np.linspace(1, 2, 8), np.linspace(0, 1, 5)))
    np.testing.assert_allclose(coarse.transfer(state(coarse), fine), state(fine), atol=1e-13)


@pytest.mark.parametrize(
    ("viscosity", "across", "along"),
    [
        (1e6, 16 * 1e6 * 2 / np.sqrt(np.pi), 32 / 3 * 1e6 * 2 / np.sqrt(np.pi)),
        (1e-12, 1.5 / 2 * 4 * 5, 0),
    ],
)
def test_a_zone_exerts_the_drag_of_its_plates(viscosity, across, along):
    """Three plates of area 4 in a uniform stream: Stokes drag on the disc of that area, and ½CAu²."""
    space = TaylorHood(MeshQuad.init_tensor(np.arange(5.0), np.arange(5.0)))
    zone = DragZone(space.points, Rectangle(1, 3, 2, 4), 3, viscosity, drag_coefficient=1.5)
    force = zone([np.full_like(space.volumes, speed) for speed in (1, 2, -5)])
    total = np.sum(force * space.volumes, axis=(1, 2))
    assert total == pytest.approx(-3 * np.array([along, 2 * along, -5 * across]), rel=1e-9, abs=1e-9)


def test_continuation_stops_where_there_is_no_steady_flow():
    """A source of swirl that grows with the square of the swirl outruns viscosity once it is strong enough."""
    plain = couette(viscosity=1)

    def family(strength):
        def source(velocity):
            return np.multiply.outer([0, 0, strength], velocity[2] ** 2)

        return Equations(plain.space, 1, plain.fixed, plain.prescribed, [source])

    start = newton(plain, np.zeros(plain.space.size))
    weak = follow(lambda part: family(3 * part), start, 0.5)
    np.testing.assert_allclose(weak, newton(family(3), start), atol=1e-3)
    with pytest.raises(NoSteadyFlowError, match="No steady flow"):
        follow(lambda part: family(30 * part), start, 0.5)
