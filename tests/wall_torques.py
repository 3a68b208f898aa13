"""The torque on the stirred tank's walls, which checks the impeller's."""

import numpy as np
from skfem import FacetBasis

from mlopt.problems.tank.space import SWIRL
from mlopt.problems.tank.torques import zone_torque


def vessel_torque(tank, equations, state):
    """Of the walls and baffles. It cancels the impeller's torque only as far as the mesh resolves the flow."""
    _, baffles = equations.forces
    return shear_torque(equations, state, tank.is_wall) + zone_torque(equations, state, baffles)


def shear_torque(equations, state, part):
    """From the shear stress ν r ∂(u_θ/r)/∂n, integrated over the part."""
    basis = equations.space.basis
    facets = basis.mesh.facets_satisfying(lambda point: part(*point), boundaries_only=True)
    boundary = FacetBasis(basis.mesh, basis.elem, facets=facets)
    (r, _), normal = np.array(boundary.global_coordinates()), np.array(boundary.normals)
    swirl = boundary.interpolate(equations.space.split(state)[SWIRL])
    shear = equations.viscosity * (np.sum(swirl.grad * normal, axis=0) - np.array(swirl) / r * normal[0])
    return float(np.sum(r * shear * 2 * np.pi * r * boundary.dx))
