"""Levenberg–Marquardt damping of a step's differences, which a trust region in the max-norm leaves free.

Where a density is nearly flat in some direction of the gradient, Newton steps are rough and fail, and a shorter radius
holds back their smooth part too.
"""

from __future__ import annotations

from dataclasses import dataclass

from mlopt.trust_region.acceptance import GOOD_RATIO, POOR_RATIO, noise
from mlopt.trust_region.hierarchy import LEAST_PATCHED, HessianHierarchy
from mlopt.trust_region.quadratic import QuadraticModel
from mlopt.trust_region.rmtr import TrialPoint

LEAST, FIRST, MOST = 1e-4, 0.03, 0.5  # shares of the diagonal


@dataclass
class Damping:
    """One for all levels of a solve, since a finer level will need it if a coarser one has."""

    share: float = 0.0
    _was_needed: bool = False

    def restart(self) -> None:
        self.share = FIRST if self._was_needed else 0.0

    def apply(self, hessian: HessianHierarchy) -> float:
        """The share that was added. A patch deals with flat directions exactly, and small levels are cheap anyway."""
        is_due = self.share and hessian.unknowns >= LEAST_PATCHED and not hessian.patch
        return self.share if is_due and hessian.operator.damp(self.share) else 0.0

    def learn(self, trial: TrialPoint, model: QuadraticModel) -> None:
        if not model.decrease > 1e3 * noise(trial.iterate):
            self.share = 0.0
        elif trial.ratio < POOR_RATIO or trial.length < 1:
            self.share, self._was_needed = min(4 * self.share or FIRST, MOST), True
        else:
            share = self.share / (10 if trial.ratio > GOOD_RATIO else 2)
            self.share = share if share >= LEAST else 0.0
