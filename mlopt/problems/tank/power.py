"""The Newton number of a Rushton tank, and its flow. A design is (thickness, clearance, baffle length) in metres."""

import math
from collections.abc import Sequence

import numpy as np

from mlopt.problems.tank.branch import steady_flow
from mlopt.problems.tank.equations import Equations
from mlopt.problems.tank.geometry import IMPELLER_DIAMETER, LOWER, STANDARD, UPPER, Tank
from mlopt.problems.tank.model import ANGULAR_SPEED
from mlopt.problems.tank.newton import NoSteadyFlowError
from mlopt.problems.tank.torques import impeller_torque
from mlopt.runtime import blas

__all__ = ["COSTS", "LEVELS", "LOWER", "STANDARD", "UPPER", "flow_fields", "newton_number", "outlines"]

DENSITY = 1330.0  # kg/m³
VISCOSITY = 0.105  # Pa s

# Measured times of an evaluation, relative to the coarsest level's.
COSTS = (1.0, 4.5, 20.0)
LEVELS = len(COSTS)

# The four quarters of a nine-node cell: scikit-fem numbers its corners, then the middles of its sides, then its centre.
_QUARTERS = np.array([(0, 4, 8, 7), (4, 1, 5, 8), (8, 5, 2, 6), (7, 8, 6, 3)])


def newton_number(design: Sequence[float], level: int, reynolds: float) -> float:
    """Ne = P/(ρN³D⁵) at Re = ρND²/μ, or NaN if no steady flow is found. Level 0 is the coarsest."""
    tank = _tank(design)
    try:
        equations, state = _solve(tank, level, reynolds)
    except NoSteadyFlowError:
        return math.nan
    return ANGULAR_SPEED * impeller_torque(tank, equations, state) / IMPELLER_DIAMETER**5


def flow_fields(
    design: Sequence[float], level: int, reynolds: float
) -> tuple[np.ndarray, np.ndarray, dict[str, np.ndarray]]:
    """Points (nodes, 2) as (r, z), counterclockwise triangles (cells, 3), and nodal fields in SI units.

    The fields are "velocity" (nodes, 2) as (u_r, u_z), "swirl", and "pressure", which has no hydrostatic part and a
    mean of zero. Raises NoSteadyFlowError where `newton_number` gives NaN.
    """
    equations, state = _solve(_tank(design), level, reynolds)
    space = equations.space
    revolutions = reynolds * VISCOSITY / (DENSITY * IMPELLER_DIAMETER**2)
    radial, axial, swirl, _ = space.split(revolutions * state)
    mean_pressure = np.average(space.jets(state)[-1][0], weights=space.volumes)
    fields = {
        "velocity": np.column_stack([radial, axial]),
        "swirl": swirl,
        "pressure": DENSITY * revolutions**2 * (space.nodal_pressure(state) - mean_pressure),
    }
    # The tensor mesh lists a cell's corners clockwise.
    quarters = space.basis.element_dofs.T[:, _QUARTERS]
    return space.nodes.T.copy(), quarters[..., [(0, 2, 1), (0, 3, 2)]].reshape(-1, 3), fields


def outlines(design: Sequence[float]) -> dict[str, np.ndarray]:
    """Closed polygons (5, 2) in (r, z), named "disc", "shaft", "blades" and "baffles"."""
    tank = _tank(design)
    parts = {"disc": tank.disc, "shaft": tank.shaft, "blades": tank.blades, "baffles": tank.baffles}
    return {name: part.outline() for name, part in parts.items()}


def _tank(design: Sequence[float]) -> Tank:
    if len(design) != len(STANDARD):
        raise ValueError(f"A design is (disc thickness, clearance, baffle length); this one has {len(design)} values.")
    return Tank(*map(float, design))


def _solve(tank: Tank, level: int, reynolds: float) -> tuple[Equations, np.ndarray]:
    if level not in range(LEVELS):
        raise ValueError(f"The tank has the levels 0 to {LEVELS - 1}; there is no level {level}.")
    if not 0 < reynolds < math.inf:
        raise ValueError(f"The Reynolds number must be positive and finite; it is {reynolds:g}.")
    # BLAS may round differently on more threads. An iteration that overflows ends in NoSteadyFlowError.
    with blas.one_thread(), np.errstate(all="ignore"):
        return steady_flow(tank, int(level), float(reynolds))
