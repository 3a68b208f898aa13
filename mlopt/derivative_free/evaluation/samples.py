"""All that is known of the function on one level, and the part of it that lies near a point."""

from __future__ import annotations

from dataclasses import dataclass, replace
from decimal import Decimal
from functools import cached_property
from math import floor, log10

import numpy as np

from mlopt.core.bounds import Array
from mlopt.core.errors import InputError
from mlopt.derivative_free.evaluation.calls import Evaluation
from mlopt.derivative_free.scaling import AffineScaling

FULL_DIGITS = 15


class Samples:
    """Points hold the free variables only. A failed point is kept apart, so that no model ever sees it."""

    def __init__(self, size: int) -> None:
        self.points, self.values = np.empty((0, size)), np.empty(0)
        self.terms: list[Array] = []
        self.failed = np.empty((0, size))
        self._digits, self._last_place, self._is_single = 5, -5, True
        self._rows: dict[bytes, int | None] = {}

    def __contains__(self, point: Array) -> bool:
        return key(point) in self._rows

    def __len__(self) -> int:
        return len(self.values)

    def row(self, point: Array) -> int | None:
        """None for a point that failed."""
        return self._rows[key(point)]

    def add(self, point: Array, evaluation: Evaluation, asked: Array) -> None:
        """`asked` is the point that was wanted, which a journal may have answered with one that differs by rounding."""
        self._rows[key(asked)] = self._rows[key(point)] = None if evaluation.failure else len(self)
        if evaluation.failure:
            self.failed = np.vstack([self.failed, point])
            return
        if (terms := evaluation.terms) is not None:
            if self.terms and terms.size != self.terms[0].size:
                raise InputError(f"the function returned {terms.size} numbers, and {self.terms[0].size} before")
            self.terms.append(terms)
        self.points, self.values = np.vstack([self.points, point]), np.append(self.values, evaluation.value)
        if evaluation.value and self._digits < FULL_DIGITS:
            _, digits, place = Decimal(repr(evaluation.value)).normalize().as_tuple()
            self._digits, self._last_place = max(self._digits, len(digits)), min(self._last_place, int(place))
        self._is_single = self._is_single and evaluation.value == float(np.float32(evaluation.value))

    def precision(self, value: float) -> float:
        """The least change that shows near this value: simulators print few digits, or work in single precision."""
        if self._digits < FULL_DIGITS and value:
            return max(10.0**self._last_place, 10.0 ** (floor(log10(abs(value))) + 1 - self._digits))
        return abs(value) * float(np.finfo(np.float32 if self._is_single else float).eps)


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

    def only(self, rows: np.ndarray) -> Nearby:
        kept = np.isin(self.rows, rows)
        return replace(self, rows=self.rows[kept], steps=self.steps[kept], lengths=self.lengths[kept])

    def within(self, length: float) -> Array:
        return self.steps[: np.searchsorted(self.lengths, length, side="right")]

    def terms(self, count: int) -> Array:
        return np.array([self.samples.terms[row] for row in self.rows[:count]])

    def is_new(self, step: Array) -> bool:
        """Whether the step leads to no known point, nor close to one that failed."""
        close = np.linalg.norm(self.failed - step, axis=1) < 0.1 * np.linalg.norm(step)
        return not close.any() and self.scaling.point(step) not in self.samples
