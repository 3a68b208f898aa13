"""Torques about the axis, per unit density. Each is the torque that a part exerts on the liquid."""

from collections.abc import Callable

import numpy as np

from mlopt.problems.tank.equations import Equations, Force
from mlopt.problems.tank.geometry import Tank
from mlopt.problems.tank.space import PRESSURE, SWIRL

# Tells for points (r, z) whether they lie on a part of the boundary.
Part = Callable[[np.ndarray, np.ndarray], np.ndarray]


def impeller_torque(tank: Tank, equations: Equations, state: np.ndarray) -> float:
    blades, _ = equations.forces
    return reaction_torque(equations, state, tank.is_rotor) + zone_torque(equations, state, blades)


def reaction_torque(equations: Equations, state: np.ndarray, part: Part) -> float:
    """From the swirl equation's residual at the part's nodes. Unlike the shear, it is accurate at sharp corners."""
    r, z = equations.space.nodes
    reactions = equations.space.split(equations.residual(state))[SWIRL]
    return float(np.sum(r * reactions, where=part(r, z)))


def zone_torque(equations: Equations, state: np.ndarray, zone: Force) -> float:
    space = equations.space
    velocity = [jet[0] for jet in space.jets(state)[:PRESSURE]]
    return float(np.sum(space.points[0] * zone(velocity)[SWIRL] * space.volumes))
