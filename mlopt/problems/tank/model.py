"""The flow equations of one tank. Time is counted in revolutions, so N = 1 and ν = D²/Re."""

import numpy as np

from mlopt.problems.tank.drag import LONG_STRIP, SQUARE_PLATE, DragZone
from mlopt.problems.tank.equations import Equations
from mlopt.problems.tank.geometry import BAFFLE_COUNT, BLADE_COUNT, HEIGHT, IMPELLER_DIAMETER, Tank
from mlopt.problems.tank.mesh import block_mesh
from mlopt.problems.tank.space import TaylorHood

ANGULAR_SPEED = 2 * np.pi


def tank_equations(tank: Tank, level: int, reynolds: float) -> Equations:
    """No slip on the rotor and the walls, and no shear on the flat surface. The forces are (blades, baffles)."""
    space = TaylorHood(block_mesh(tank, 2**level))
    viscosity = IMPELLER_DIAMETER**2 / reynolds
    r, z = space.nodes
    rotor = tank.is_rotor(r, z)
    solid, axis, surface = rotor | tank.is_wall(r, z), np.isclose(r, 0, atol=1e-12), np.isclose(z, HEIGHT, rtol=1e-12)
    fixed = np.array([solid | axis, solid | surface, solid | axis])
    prescribed = np.outer([0, 0, ANGULAR_SPEED], rotor * r)
    blades = DragZone(space.points, tank.blades, BLADE_COUNT, viscosity, SQUARE_PLATE, ANGULAR_SPEED)
    baffles = DragZone(space.points, tank.baffles, BAFFLE_COUNT, viscosity, LONG_STRIP)
    return Equations(space, viscosity, fixed, prescribed, (blades, baffles))
