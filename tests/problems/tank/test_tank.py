"""The Rushton tank: its mesh, its torques and its Newton number."""

import itertools
import math
import os
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
from wall_torques import vessel_torque

from mlopt.problems.tank import branch
from mlopt.problems.tank.geometry import Tank
from mlopt.problems.tank.mesh import block_mesh
from mlopt.problems.tank.model import tank_equations
from mlopt.problems.tank.newton import NoSteadyFlowError, newton
from mlopt.problems.tank.power import LEVELS, LOWER, STANDARD, UPPER, flow_fields, newton_number, outlines
from mlopt.problems.tank.space import TaylorHood
from mlopt.problems.tank.torques import impeller_torque

RANGES = np.subtract(UPPER, LOWER)


@pytest.mark.parametrize("design", list(itertools.product(*zip(LOWER, UPPER, strict=True))))
def test_mesh_keeps_its_cells_and_fits_the_design(design):
    thickness, clearance, baffle_length = design
    tank = Tank(*design)
    mesh = block_mesh(tank, 1)
    np.testing.assert_array_equal(mesh.t, block_mesh(Tank(*STANDARD), 1).t)
    space = TaylorHood(mesh)
    rotor = 0.01875**2 * thickness + 0.004**2 * (0.15 - clearance - thickness / 2)
    assert space.volumes.sum() == pytest.approx(np.pi * (0.075**2 * 0.15 - rotor), rel=1e-12)
    baffled = space.volumes[tank.baffles.contains(*space.points)].sum()
    assert baffled == pytest.approx(np.pi * (0.075**2 - (0.075 - baffle_length) ** 2) * 0.15, rel=1e-12)


@pytest.mark.slow
@pytest.mark.parametrize("reynolds", [100, 1000])
def test_finest_level_balances_its_torques_and_agrees_with_the_next(reynolds):
    tank = Tank(*STANDARD)
    equations, state = branch.steady_flow(tank, LEVELS - 1, reynolds)
    torque = impeller_torque(tank, equations, state)
    assert -vessel_torque(tank, equations, state) == pytest.approx(torque, rel=0.01)
    assert newton_number(STANDARD, LEVELS - 2, reynolds) == pytest.approx(2 * np.pi * torque / 0.05**5, rel=0.03)


def test_torques_do_not_balance_in_a_flow_that_is_not_the_solution():
    tank = Tank(*STANDARD)
    _, state = branch.steady_flow(tank, 0, 100)
    equations = tank_equations(tank, 0, 80)
    assert -vessel_torque(tank, equations, state) != pytest.approx(impeller_torque(tank, equations, state), rel=0.01)


def test_power_in_creeping_flow_goes_as_the_viscosity():
    assert newton_number(STANDARD, 0, 1e-4) * 1e-4 == pytest.approx(newton_number(STANDARD, 0, 0.1) * 0.1, rel=1e-4)


def test_newton_number_is_smooth_where_the_starting_flow_changes():
    """The points straddle a border between anchors in every variable. Their third difference leaves only noise."""
    border = np.array([0.0025, 0.0725, 0.0175])
    designs = border + np.outer([-1.5, -0.5, 0.5, 1.5], 1e-6 * RANGES)
    values = np.array([newton_number(design, 0, 1000) for design in designs])
    assert np.abs(np.diff(values)).min() > 1e-8
    assert abs(np.diff(values, 3)[0]) < 1e-11


def test_a_low_impeller_keeps_the_straight_jet_that_a_spin_up_loses():
    tank = Tank(0.002, 0.02, 0.015)
    equations, state = branch.steady_flow(tank, 0, 1000)

    def jet_height(state):
        r, z = equations.space.nodes
        return z[np.argmax(equations.space.split(state)[0] * (r > 0.045))]

    assert jet_height(state) == pytest.approx(tank.clearance, abs=0.004)
    assert jet_height(newton(equations, branch.spin_up(tank, 1000))) < 0.005


def test_newton_number_is_the_same_in_a_new_process():
    design = (0.0023, 0.071, 0.016)
    newton_number((0.0024, 0.069, 0.017), 0, 100)
    code = f"from mlopt.problems.tank.power import newton_number; print(newton_number({design}, 1, 100).hex())"
    threads = {"OMP_NUM_THREADS": "2", "OPENBLAS_NUM_THREADS": "2"}
    printed = subprocess.check_output([sys.executable, "-c", code], env=os.environ | threads, text=True)
    assert newton_number(np.array(design), 1, 100.0) == float.fromhex(printed)


def test_a_level_that_fails_gives_no_number(monkeypatch):
    monkeypatch.setattr(branch, "FACTORIZATIONS", (12, 0, 0))
    assert math.isnan(newton_number(STANDARD, 1, 100))
    with pytest.raises(NoSteadyFlowError, match="lower Reynolds number"):
        flow_fields(STANDARD, 1, 100)


def test_triangles_cover_the_liquid():
    points, triangles, _ = flow_fields(STANDARD, 0, 100)
    first, second = (points[triangles[:, corner]] - points[triangles[:, 0]] for corner in (1, 2))
    areas = (first[:, 0] * second[:, 1] - first[:, 1] * second[:, 0]) / 2
    assert areas.min() > 0
    assert areas.sum() == pytest.approx(0.075 * 0.15 - 0.01875 * 0.00175 - 0.004 * (0.075 - 0.00175 / 2))


def test_fields_match_a_solve_in_si_units():
    viscosity, angular_speed = 0.105 / 1330, 2 * np.pi * 10 * 0.105 / (1330 * 0.05**2)
    scaled = tank_equations(Tank(*STANDARD), 0, 10)
    blades, baffles = (replace(zone, viscosity=viscosity) for zone in scaled.forces)
    forces = replace(blades, angular_speed=angular_speed), baffles
    prescribed = scaled.prescribed * angular_speed / (2 * np.pi)
    space = scaled.space
    state = newton(replace(scaled, viscosity=viscosity, prescribed=prescribed, forces=forces), np.zeros(space.size))
    pressure = space.nodal_pressure(state) - np.average(space.jets(state)[3][0], weights=space.volumes)

    _, _, fields = flow_fields(STANDARD, 0, 10)
    np.testing.assert_allclose([*fields["velocity"].T, fields["swirl"]], space.split(state)[:3], atol=1e-10)
    np.testing.assert_allclose(fields["pressure"], 1330 * pressure, atol=1e-7)


def test_outlines_follow_the_design():
    parts = outlines((0.004, 0.03, 0.02))
    assert set(parts) == {"disc", "shaft", "blades", "baffles"}
    disc = [(0, 0.028), (0.01875, 0.028), (0.01875, 0.032), (0, 0.032), (0, 0.028)]
    np.testing.assert_allclose(parts["disc"], disc)
    assert parts["baffles"][:, 0].min() == pytest.approx(0.055)


@pytest.mark.parametrize(
    ("design", "level", "reynolds", "message"),
    [
        ((0.002, 0.05), 0, 100, "has 2 values"),
        ((0.01, 0.05, 0.01), 0, 100, "disc thickness must lie"),
        ((0.002, math.nan, 0.01), 0, 100, "clearance must lie"),
        ((0.002, 0.05, 0), 0, 100, "baffle length must lie"),
        (STANDARD, LEVELS, 100, "there is no level"),
        (STANDARD, -1, 100, "there is no level"),
        (STANDARD, 0, 0, "must be positive"),
    ],
)
def test_bad_arguments_are_named(design, level, reynolds, message):
    with pytest.raises(ValueError, match=message):
        newton_number(design, level, reynolds)
