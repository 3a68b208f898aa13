"""The Moré–Sorensen method: minimize gᵀs + ½sᵀHs over ‖s‖₂ ≤ Δ, by finding the λ with ‖(H + λI)⁻¹g‖ = Δ."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from math import sqrt

import numpy as np
import scipy.linalg

from mlopt.core import reductions as vectors
from mlopt.core.bounds import Array, Bounds
from mlopt.trust_region.hierarchy import HessianHierarchy
from mlopt.trust_region.quadratic import QuadraticModel
from mlopt.trust_region.rmtr import Reduction
from mlopt.trust_region.steps import ball

MOST_SHIFTS = 60
Solve = Callable[[Array], Array | None]  # (H + λI)⁻¹ times a vector; None if the matrix is not positive definite


def secular_step(shifted: Callable[[float], Solve], gradient: Array, radius: float, slack: float) -> Array:
    """A step whose length is within `slack` of the radius, or the Newton step if that is shorter.

    In the hard case no λ gives such a length, and the last step inside the ball is returned.
    """
    best, shift, low, high = np.zeros_like(gradient), 0.0, 0.0, np.inf
    for _ in range(MOST_SHIFTS):
        solve = shifted(shift)
        step = solve(-gradient)
        length = np.inf if step is None else float(np.linalg.norm(step))
        if step is not None and length <= (1 + slack) * radius:
            best, high = step * min(1, radius / (length or radius)), shift
            if shift == 0 or length >= (1 - slack) * radius:
                break
        else:
            low = shift
        if high - low <= slack * low:
            break
        again = None if step is None else solve(step)
        curvature = 0.0 if step is None or again is None else vectors.dot(step, again)
        shift += (
            (length / radius - 1) * length**2 / curvature if curvature > 0 else -np.inf
        )  # Newton's method on 1/‖s‖ = 1/Δ
        if not low < shift < high:
            shift = (
                max(sqrt(low * high), high / 100) if high < np.inf else max(4 * low, np.linalg.norm(gradient) / radius)
            )
    return best


def dense_step(hessian: Array, gradient: Array, radius: float) -> Array:
    """The exact minimum, by Cholesky factorizations; in the hard case completed along the lowest eigenvector."""

    def shifted(shift: float) -> Solve:
        try:
            factor = scipy.linalg.cho_factor(hessian + shift * np.eye(len(hessian)), check_finite=False)
        except np.linalg.LinAlgError:
            return lambda _: None
        return lambda vector: scipy.linalg.cho_solve(factor, vector, check_finite=False)

    step = secular_step(shifted, gradient, radius, slack=1e-9)
    curvatures, directions = np.linalg.eigh(hessian)
    if curvatures[0] >= 0:
        return step
    lowest, along = directions[:, 0], directions[:, 0] @ step
    reach = sqrt(max(along**2 + radius**2 - step @ step, 0))
    return min(
        (step + (sign * reach - along) * lowest for sign in (1, -1)), key=lambda s: s @ (gradient + hessian @ s / 2)
    )


@dataclass(frozen=True)
class MultilevelStep:
    """The multilevel form: each shifted system is solved by cycles, which run away where it is not definite."""

    cycles: Reduction

    def __call__(self, model: QuadraticModel) -> None:
        radius, escapes = ball.radius(model), list[Array]()
        reduction = min(model.tolerance / (model.criticality or 1), 0.01)

        def shifted(shift: float) -> Solve:
            own = matrix = model.hessian
            if shift:
                operator = own.matrix.combined(1.0, own.metric.operator, shift)
                matrix = HessianHierarchy(operator, own.transfer, own.unknowns, own.monitor)
            gains: list[float] = []  # of the system's first solve, the step, which gives the second its scale

            def solve(vector: Array) -> Array | None:
                size = vectors.max_norm(vector)
                limit = 1e6 * gains[0] * size if gains else 10 * radius
                system = QuadraticModel(matrix, -vector, Bounds(), Bounds.ball(limit), unit=limit)
                system.tolerance = (0.1 if gains else reduction) * system.criticality
                self.cycles(system)
                if vectors.dot(system.step, system.gradient + vector) > 0 and vectors.max_norm(system.step) < limit:
                    gains.append(vectors.max_norm(system.step) / size)
                    return system.step
                escapes.append(system.step)
                del escapes[:-1]
                return None

            return solve

        model.move(secular_step(shifted, model.gradient.copy(), radius, slack=0.1), Bounds())
        for direction in escapes:  # a direction of little or negative curvature completes the hard case
            ball.search(model, direction)
