"""The steady axisymmetric Navier–Stokes equations with swirl, per unit density.

    u·∇u_r − u_θ²/r    + ∂p/∂r = ν(Δu_r − u_r/r²) + f_r
    u·∇u_z             + ∂p/∂z = νΔu_z            + f_z
    u·∇u_θ + u_r u_θ/r         = ν(Δu_θ − u_θ/r²) + f_θ        ∂u_r/∂r + u_r/r + ∂u_z/∂z = 0

Streamline upwinding (SUPG) and a grad-div term keep coarse meshes stable. Both multiply a residual of these
equations, so the exact solution satisfies the discrete ones.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from mlopt.problems.tank.space import PRESSURE, TaylorHood

# Maps (u_r, u_z, u_θ) at the quadrature points to the force per mass, (3, cells, points).
# It must be analytic, for the sake of the complex steps and of a smooth torque: no abs, no max.
Force = Callable[[Sequence[np.ndarray]], np.ndarray]


@dataclass(frozen=True)
class Equations:
    """One flow problem. A velocity component that is not `fixed` on a flat boundary is free of shear there."""

    space: TaylorHood
    viscosity: float  # kinematic
    fixed: np.ndarray  # (3, nodes), true where the component is prescribed
    prescribed: np.ndarray  # (3, nodes), read where fixed
    forces: Sequence[Force] = ()

    @property
    def speed(self) -> float:
        """The largest prescribed velocity, as a scale."""
        return float(np.abs(self.prescribed[self.fixed]).max())

    def form(self, jets: list[np.ndarray]) -> np.ndarray:
        """The weak form, in the layout of `space.Form`."""
        r, viscosity = self.space.points[0], self.viscosity
        velocity, along_r, along_z, second = np.stack(jets[:PRESSURE], axis=1)
        radial, axial, swirl = velocity
        pressure, pressure_r, pressure_z, _ = jets[PRESSURE]
        zero = np.zeros_like(r)

        divergence = along_r[0] + radial / r + along_z[1]
        inertia = radial * along_r + axial * along_z + np.array([-swirl, zero, radial]) * (swirl / r)
        load = inertia - sum(force(velocity) for force in self.forces)
        laplacian = second + along_r / r - np.array([radial, zero, swirl]) / r**2
        imbalance = load + np.array([pressure_r, pressure_z, zero]) - viscosity * laplacian

        # The time to cross the gap between two nodes, by convection or by diffusion, whichever is shorter.
        width, height = self.space.cell_sizes / 2
        convection = (2 * radial / width) ** 2 + (2 * axial / height) ** 2
        diffusion = (12 * viscosity) ** 2 * (width**-4 + height**-4)
        upwind = imbalance / np.sqrt(convection + diffusion)
        # The isotropic part of the stress: the grad-div term and the pressure.
        tension = self.speed * np.sqrt(width * height) / 2 * divergence - pressure
        # The true shear stress, so that the swirl equation's reaction at a wall is the wall's torque.
        shear = viscosity * (along_r[2] - swirl / r)

        terms = np.zeros((4, 3, *r.shape), dtype=imbalance.dtype)
        terms[:3, 0] = load + np.array([viscosity * radial / r + tension, zero, -shear]) / r
        terms[:3, 1] = radial * upwind + np.array([viscosity * along_r[0] + tension, viscosity * along_r[1], shear])
        terms[:3, 2] = axial * upwind + viscosity * along_z + np.array([zero, tension, zero])
        terms[PRESSURE, 0] = -divergence
        return terms

    def residual(self, state: np.ndarray) -> np.ndarray:
        return self.space.residual(self.form, state)

    def impose(self, state: np.ndarray) -> np.ndarray:
        """A copy of the state that has the prescribed values."""
        velocity, pressure = np.split(state, [self.fixed.size])
        return np.concatenate([np.where(self.fixed.ravel(), self.prescribed.ravel(), velocity), pressure])

    def unknowns(self) -> np.ndarray:
        """The free entries of a state, in the order of elimination. The last pressure is held as a datum."""
        order = self.space.elimination_order()
        free = np.ones(self.space.size, dtype=bool)
        free[: self.fixed.size] = ~self.fixed.ravel()
        free[order[order >= self.fixed.size][-1]] = False
        return order[free[order]]
