"""The trust region's radius, and below it the resolution: the length on which the model is kept accurate."""

from __future__ import annotations

from dataclasses import dataclass
from math import inf


@dataclass(frozen=True)
class Constants:
    successful: float = 0.1  # η₀
    very_successful: float = 0.7  # η₁
    shrink: float = 0.5  # γ₁
    grow: float = 2.0  # γ₂
    refine: float = 0.1
    adaptation: float = 0.05  # how far the scaling follows the model in one iteration


PUBLISHED = Constants(successful=0.45, very_successful=0.75, shrink=0.3, grow=1.5, refine=0.3, adaptation=0.0)
ACCURATE = 0.3  # the ratio's distance from 1
SHORT = 0.25  # of the resolution


class Radii:
    """The resolution falls only when poised samples promise nothing more."""

    def __init__(self, constants: Constants, radius: float, resolution: float | None = None) -> None:
        self.constants, self.radius, self.resolution = constants, radius, resolution or radius
        self.was_accurate = False  # the last step, and at this resolution
        self.wants_samples = False  # in every direction, before the next step
        self.is_calibrating = False  # whether the next step measures the scale of an inherited Hessian

    @property
    def shortest(self) -> float:
        """A step that is shorter tells too little to be worth its evaluation."""
        return SHORT * self.resolution

    @property
    def spacing(self) -> float:
        """Of the samples that a geometry-improving step adds."""
        return self.radius

    def spacing_after(self, length: float, goal: float) -> float:
        """Of samples taken at once around the end of a step."""
        return max(0.1 * length, goal)

    def after_step(self, length: float, ratio: float, goal: float) -> None:
        constants = self.constants
        if ratio < constants.successful:
            radius = constants.shrink * min(length, self.radius)
        else:
            growth = constants.grow if ratio > constants.very_successful else 1
            radius = max(constants.shrink * self.radius, growth * length)
        self.radius = radius if radius > 1.4 * self.resolution else self.resolution
        self.was_accurate = abs(ratio - 1) < ACCURATE

    def restart(self, radius: float) -> None:
        self.radius = self.resolution = radius
        self.was_accurate, self.wants_samples = False, True

    def after_short_step(self) -> None:
        self.radius = self.resolution

    def refine(self, goal: float) -> None:
        finer = self.constants.refine * self.resolution
        self.radius = max(self.resolution / 2, goal)
        self.resolution, self.was_accurate = finer if finer > 2 * goal else goal, False


class NewtonRadii(Radii):
    """For a Hessian from a coarser level: a gradient from close samples, a Newton step, and so on, while that works."""

    FINER = 0.01  # the next step is expected to be this much shorter

    def __init__(self, constants: Constants, radius: float, resolution: float) -> None:
        super().__init__(constants, radius, resolution)
        self.trusts = self.wants_samples = self.is_calibrating = True
        self.newton_step = inf  # the length of the last
        self.was_right = self.was_wrong = False  # any step so far

    @property
    def shortest(self) -> float:
        return self.FINER * self.resolution if self.trusts else super().shortest

    @property
    def spacing(self) -> float:
        return self.resolution if self.trusts else self.radius

    def spacing_after(self, length: float, goal: float) -> float:
        if not self.trusts:
            return super().spacing_after(length, goal)
        spacing = min(self.FINER * length, self.resolution)
        return spacing if spacing > 10 * goal else goal

    def after_step(self, length: float, ratio: float, goal: float) -> None:
        is_inside, is_long = length < 0.9 * self.radius, length > self.resolution
        self.was_right = self.was_right or (self.trusts and is_inside and abs(ratio - 1) < ACCURATE)
        if self.trusts and is_long and abs(ratio - 1) > 2 * ACCURATE:
            self.trusts, self.was_wrong = False, True
        if self.trusts and is_inside:
            self.resolution = self.spacing_after(length, goal)
            self.radius, self.was_accurate = max(2 * length, self.resolution), False
            self.trusts = length > 3 * goal
            self.newton_step = length
        else:
            super().after_step(length, ratio, goal)
        self.wants_samples = self.trusts

    def restart(self, radius: float) -> None:
        super().restart(radius)
        self.trusts, self.was_wrong = False, True

    def refine(self, goal: float) -> None:
        if not self.trusts:
            return super().refine(goal)
        self.radius, self.resolution = self.resolution, max(self.FINER**2 * self.resolution, goal)
        self.wants_samples, self.was_accurate = True, False
