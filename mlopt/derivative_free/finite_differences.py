"""TRFD, and the quadratic regularization it is compared with: BFGS on differences whose spacing follows the step.

Lengths are in units of the variables' sizes and values in units of the first slope, so the constants need no tuning.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from math import inf, isnan, sqrt

import numpy as np

from mlopt.core.bounds import Array
from mlopt.derivative_free import start, stationarity
from mlopt.derivative_free.evaluation.evaluator import Answer, Gate
from mlopt.derivative_free.feasible import InBox, InSets
from mlopt.derivative_free.models.polynomials import Quadratic
from mlopt.derivative_free.options import SearchOptions
from mlopt.derivative_free.problem import BlackBox
from mlopt.derivative_free.scaling import Frame
from mlopt.derivative_free.search import FAR_BELOW, FAR_OUT
from mlopt.derivative_free.termination import Ending

LEAST_SPACING, WIDEST_SPACING = 1e-8, 1e-2
TELLS_NO_SIZE = 1e-4  # a start value this small may just stand for zero
TRIES = 3
SUCCESSFUL, LEAST_WEIGHT = 0.15, 1e-12  # η and σ_min


@dataclass
class TrustRegion:
    radius: float = start.RADIUS

    def spacing(self, accuracy: float) -> float:
        return min(accuracy, self.radius)

    def subproblem(self, model: Quadratic) -> tuple[Quadratic, float]:
        return model, self.radius

    def accepts(self, decrease: float, predicted: float, length: float) -> bool:
        is_accepted = decrease >= SUCCESSFUL * predicted
        self.radius = min(2 * self.radius, 4 * length + self.radius) if is_accepted else min(self.radius, length) / 2
        return is_accepted


@dataclass
class Regularization:
    weight: float = 1 / start.RADIUS

    def spacing(self, accuracy: float) -> float:
        return 0.4 * accuracy / self.weight

    def subproblem(self, model: Quadratic) -> tuple[Quadratic, float]:
        hessian = model.hessian + self.weight * np.eye(len(model.gradient))
        return Quadratic(model.gradient, hessian), float(np.linalg.norm(model.gradient)) / self.weight or 1.0

    def accepts(self, decrease: float, predicted: float, length: float) -> bool:
        is_accepted = decrease >= self.weight * length**2 / 8
        self.weight = max(self.weight / 2, LEAST_WEIGHT) if is_accepted else 2 * self.weight
        return is_accepted


class Differences:
    """Slopes on the finest level, from points within the bounds."""

    def __init__(self, gate: Gate) -> None:
        self._gate, self.least = gate, LEAST_SPACING
        self.is_central = False

    def slope(self, frame: Frame, spacing: float) -> Array:
        """NaN for a variable that has no value on either side."""
        gate, size = self._gate, frame.centre.size
        value = gate.value(gate.finest, frame.centre)
        while True:
            spacing = max(spacing, self.least, frame.rounding)
            points = start.stencil(frame, spacing / sqrt(size), np.eye(size))
            changes = self._values(frame, points) - value
            is_lost = np.nan_to_num(np.abs(changes)).max() < 30 * gate.samples[gate.finest].precision(value)
            if spacing >= WIDEST_SPACING or not (is_lost or np.isnan(changes).reshape(2, -1).all(axis=0).any()):
                break
            spacing = min(10 * spacing, WIDEST_SPACING)
            self.least = spacing if is_lost else self.least
        lengths = frame.steps_to(points).sum(axis=1)
        (near, far), (first, other) = lengths.reshape(2, -1), (changes / lengths).reshape(2, -1)
        both = (first * far - other * near) / (far - near)
        return np.where(np.isnan(first), other, np.where(np.isfinite(both), both, first))

    def _values(self, frame: Frame, points: Array) -> Array:
        """Of a stencil, whose second half is a reserve unless the differences are central. Moves points that fail."""
        gate, size, values = self._gate, frame.centre.size, np.full(len(points), np.nan)
        wanted = np.arange(2 * size if self.is_central else size)
        for _ in range(TRIES):  # a failure may be chance
            values[wanted] = gate.values(gate.finest, points[wanted])
            wanted = wanted[np.isnan(values[wanted])]
            points[wanted] += 0.1 * (frame.centre - points[wanted])
        if not self.is_central:
            values[wanted + size] = gate.values(gate.finest, points[wanted + size])
        return values


def minimize(box: BlackBox, options: SearchOptions, gate: Gate) -> Ending:
    feasible = InSets(gate, box.projections) if box.projections else InBox()
    frame = feasible.start(start.first_frame(gate, options.radius))
    centre = start.find_value(gate, gate.finest, frame, start.RADIUS, np.eye(frame.centre.size))
    if centre is None or isnan(gate.value(gate.finest, (frame := feasible.start(frame.at(centre))).centre)):
        return Ending.NO_VALUE
    if options.radius is None and not box.projections and (np.abs(centre) < TELLS_NO_SIZE).any():
        frame = start.resized(gate, gate.finest, frame)
    differences = Differences(gate)
    for accuracy in (options.tol, options.tol / 100):  # the second, if the samples show that the first stopped short
        frame, ending = _settle(gate, frame, feasible, differences, replace(options, tol=accuracy))
        if ending is Ending.CONVERGED:
            steps = max(options.tol / frame.extent, differences.least, frame.rounding) * np.eye(frame.centre.size)
            if not box.projections:
                gate.value(gate.finest, frame.landing(steps[0, 0]))
            ending = stationarity.judge(
                gate, gate.finest, stationarity.Probe.of(frame, steps), options.tol, may_fall=bool(box.projections)
            )
        if ending is not Ending.STALLED:
            break
    return ending


def _settle(
    gate: Gate, frame: Frame, feasible: InBox, differences: Differences, options: SearchOptions
) -> tuple[Frame, Ending]:
    """Descend until no step is left; then again with central differences and a new matrix, until that moves nothing."""
    while True:
        before = frame
        frame, ending = _descend(gate, frame, feasible, differences, options)
        moved = np.linalg.norm(frame.steps_to(before.centre)) * frame.extent
        if ending is Ending.UNBOUNDED or (differences.is_central and moved <= max(3 * options.tol, differences.least)):
            return frame, ending
        differences.is_central = True


def _descend(
    gate: Gate, frame: Frame, feasible: InBox, differences: Differences, options: SearchOptions
) -> tuple[Frame, Ending]:
    control = TrustRegion() if options.method == "trfd" else Regularization()
    value, hessian, unit = gate.value(gate.finest, frame.centre), np.eye(frame.centre.size), 0.0
    last: tuple[Array, Array] | None = None  # the step that led here, and the slope before it
    # The second time, the matrix stays as small as the slope is, so that steps along a flat valley are long.
    failures, is_first = 0, not differences.is_central
    short_steps, patience = 0, frame.centre.size + 1 if differences.is_central else 0
    while True:
        if isinstance(feasible, InSets):  # a lower sample may lie outside them
            gate.answers[gate.finest] = Answer(frame.centre, value)
        slope = differences.slope(frame, options.tol if differences.is_central else control.spacing(options.tol))
        if np.isnan(slope).any():
            return frame, Ending.BLOCKED
        unit = unit or float(np.linalg.norm(slope))
        if not 0 < unit < inf:
            return frame, Ending.UNBOUNDED if unit else Ending.CONVERGED
        model = Quadratic(slope / unit, hessian)
        if last:
            hessian = _bfgs(hessian, last[0], model.gradient - last[1], is_first)
            model, last, is_first = Quadratic(model.gradient, hessian), None, False
        step = feasible.minimum(frame, *control.subproblem(model))
        length, predicted = float(np.linalg.norm(step)), -float(model(step))
        # Short by the model's own wish, not because the control holds it back.
        is_short = length * frame.extent <= options.tol and (
            not differences.is_central
            or np.linalg.norm(feasible.minimum(frame, model, 1)) * frame.extent <= options.tol
        )
        if (
            (is_short and short_steps >= patience and not 0 < failures < TRIES)
            or length <= frame.rounding
            or not predicted > 0
        ):
            return frame, Ending.BLOCKED if failures >= TRIES else Ending.CONVERGED
        trial = gate.value(gate.finest, point := frame.point(step))
        failures = failures + 1 if isnan(trial) else 0
        if control.accepts((value - trial) / unit, predicted, length):
            frame, value, last = frame.at(point), trial, (step, model.gradient)
            short_steps = short_steps + 1 if is_short else 0
            gate.end_iteration(gate.finest, point, value)
            if value < FAR_BELOW or (np.abs(point) > FAR_OUT * frame.sizes).any():
                return frame, Ending.UNBOUNDED


def _bfgs(hessian: Array, step: Array, change: Array, is_first: bool) -> Array:
    """Without positive curvature along the step there is nothing to learn, but that the matrix is too large there."""
    bend, pushed = step @ change, hessian @ step
    if not bend > 1e-12 * np.linalg.norm(step) * np.linalg.norm(change):
        return hessian - 0.8 * np.outer(pushed, pushed) / (step @ pushed)
    if is_first:
        hessian = bend / (step @ step) * np.eye(len(step))
        pushed = hessian @ step
    return hessian + np.outer(change, change) / bend - np.outer(pushed, pushed) / (step @ pushed)
