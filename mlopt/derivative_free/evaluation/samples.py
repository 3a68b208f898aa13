"""All that is known of the function on one level, and the part of it that lies near a point."""

from __future__ import annotations

from dataclasses import dataclass
from decimal import Decimal
from functools import cached_property
from math import floor, log10

import numpy as np

from mlopt.core.bounds import Array
from mlopt.core.errors import InputError
from mlopt.derivative_free.evaluation.calls import Evaluation
from mlopt.derivative_free.evaluation.inequalities import Inequalities
from mlopt.derivative_free.scaling import AffineScaling

FULL_DIGITS = 15


class Digits:
    """How many a quantity's values have: simulators print few, or work in single precision."""

    def __init__(self) -> None:
        self._digits, self._last_place, self._is_single = 3, 0, True

    def add(self, value: float) -> None:
        if value and self._digits < FULL_DIGITS:
            _, digits, place = Decimal(repr(value)).normalize().as_tuple()
            self._digits, self._last_place = max(self._digits, len(digits)), min(self._last_place, int(place))
        self._is_single = self._is_single and value == float(np.float32(value))

    def precision(self, value: float) -> float:
        """The least change that shows near this value."""
        if self._digits < FULL_DIGITS and value:
            return max(10.0**self._last_place, 10.0 ** (floor(log10(abs(value))) + 1 - self._digits))
        return abs(value) * float(np.finfo(np.float32 if self._is_single else float).eps)


class Samples:
    """Points hold the free variables only. A failed point is kept apart, so that no model ever sees it."""

    def __init__(self, size: int) -> None:
        self.points, self.values = np.empty((0, size)), np.empty(0)
        self.terms: list[Array] = []
        self.failed = np.empty((0, size))
        self.constraints = np.empty((0, 0))  # a column an inequality, which holds where this is at most 0
        self.noise = 0.0  # if too slight for regression, it counts as the last digit
        self._digits, self._constraint_digits, self._limits = Digits(), list[Digits](), np.empty(0)
        self._rows: dict[bytes, int | None] = {}

    def __contains__(self, point: Array) -> bool:
        return key(point) in self._rows

    def __len__(self) -> int:
        return len(self.values)

    def row(self, point: Array) -> int | None:
        """None for a point that failed."""
        return self._rows[key(point)]

    def add(self, point: Array, evaluation: Evaluation, asked: Array, inequalities: Inequalities) -> None:
        """`asked` is the point that was wanted, which a journal may have answered with one that differs by rounding."""
        excess = inequalities.excess(evaluation)
        self._rows[key(asked)] = self._rows[key(point)] = None if evaluation.failure else len(self)
        if evaluation.failure:
            self.failed = np.vstack([self.failed, point])
            return
        if (terms := evaluation.terms) is not None:
            if self.terms and terms.size != self.terms[0].size:
                raise InputError(f"the function returned {terms.size} numbers, and {self.terms[0].size} before")
            self.terms.append(terms)
        self.points, self.values = np.vstack([self.points, point]), np.append(self.values, evaluation.value)
        self._digits.add(evaluation.value)
        if evaluation.constraints:
            values, self._limits = inequalities.values(evaluation), inequalities.limits
            self._constraint_digits = self._constraint_digits or [Digits() for _ in values]
            for digits, value in zip(self._constraint_digits, values.tolist(), strict=True):
                digits.add(value)
        self.constraints = np.vstack([self.constraints.reshape(len(self) - 1, excess.size), excess])

    def precision(self, value: float) -> float:
        """The least change of the objective that shows near this value."""
        return max(self._digits.precision(value), self.noise)

    @property
    def has_few_digits(self) -> bool:
        return self._digits.precision(1.0) > 1e-12

    def constraint_precisions(self, row: int) -> Array:
        sizes = np.abs(self._limits) + np.abs(self.constraints[row])
        return np.array([digits.precision(size) for digits, size in zip(self._constraint_digits, sizes, strict=True)])

    def best(self, tolerance: float) -> int:
        """The row of the lowest feasible sample, or else of the least infeasible one."""
        violations = self.violations
        return int(np.lexsort([self.values, np.where(violations > tolerance, violations, 0)])[0])

    @property
    def violations(self) -> Array:
        """The largest of each sample, with each constraint in units of its median distance from the limit."""
        units = np.median(np.abs(self.constraints[: 2 * self.points.shape[1] + 1]), axis=0)
        return (self.constraints / np.where(units > 0, units, 1)).max(axis=1, initial=0)


def key(point: Array) -> bytes:
    return (point + 0.0).tobytes()  # −0 becomes 0


@dataclass(frozen=True)
class Nearby:
    """A level's samples as steps from the centre, nearest first. Row 0 is the centre, if that was evaluated."""

    scaling: AffineScaling
    samples: Samples
    rows: np.ndarray
    steps: Array
    lengths: Array
    failed: Array  # steps

    @classmethod
    def of(cls, samples: Samples, scaling: AffineScaling) -> Nearby:
        steps = scaling.steps_to(samples.points)
        lengths = np.sqrt(np.einsum("ij,ij->i", steps, steps))
        rows = np.argsort(lengths, kind="stable")
        return cls(scaling, samples, rows, steps[rows], lengths[rows], scaling.steps_to(samples.failed))

    @cached_property
    def values(self) -> Array:
        return self.samples.values[self.rows]

    def within(self, length: float) -> Array:
        return self.steps[: np.searchsorted(self.lengths, length, side="right")]

    def terms(self, count: int) -> Array:
        return np.array([self.samples.terms[row] for row in self.rows[:count]])

    def is_new(self, step: Array) -> bool:
        """Whether the step leads to no known point, nor close to one that failed."""
        close = np.linalg.norm(self.failed - step, axis=1) < 0.1 * np.linalg.norm(step)
        return not close.any() and self.scaling.point(step) not in self.samples
