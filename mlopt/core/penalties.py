"""The terms of an augmented Lagrangian.

With the multiplier λ and the penalty ρ, a constraint on the value c adds λv + ½ρv² to the objective. Its gap v is c
minus the allowed value nearest to c + λ/ρ: the violation, or while the constraint is slack, −λ/ρ.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from mlopt.core.bounds import Array, Bounds


@dataclass
class Penalties:
    """One entry a constraint. While a weight is zero, its force is its multiplier."""

    allowed: Bounds
    multipliers: Array
    weights: Array

    def gaps_and_forces(self, values: Array) -> tuple[Array, Array]:
        """The forces λ + ρv are the multipliers for which the gradient is the plain Lagrangian's."""
        shift = np.divide(self.multipliers, self.weights, out=np.zeros_like(values), where=self.weights > 0)
        nearest = self.allowed.project(values + shift)
        is_slack = (nearest > self.allowed.lower) & (nearest < self.allowed.upper) & (self.weights > 0)
        gaps = np.where(is_slack, -shift, values - nearest)
        return gaps, np.where(is_slack, 0.0, self.multipliers + self.weights * gaps)

    def terms_and_forces(self, values: Array) -> tuple[Array, Array]:
        gaps, forces = self.gaps_and_forces(values)
        return (self.multipliers + self.weights * gaps / 2) * gaps, forces
