"""The Moré–Sorensen method: minimize gᵀs + ½sᵀHs over ‖s‖₂ ≤ Δ, by finding the λ with ‖(H + λI)⁻¹g‖ = Δ."""

from collections.abc import Callable
from math import sqrt

import numpy as np
import scipy.linalg

from mlopt.core.bounds import Array
from mlopt.core.reductions import dot, norm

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
        length = np.inf if step is None else float(norm(step))
        if step is not None and length <= (1 + slack) * radius:
            best, high = step * min(1, radius / (length or radius)), shift
            if shift == 0 or length >= (1 - slack) * radius:
                break
        else:
            low = shift
        if high - low <= slack * low:
            break
        again = None if step is None else solve(step)
        curvature = 0.0 if step is None or again is None else dot(step, again)
        shift += (length / radius - 1) * length**2 / curvature if curvature > 0 else -np.inf  # Newton on 1/‖s‖ = 1/Δ
        if not low < shift < high:
            shift = max(sqrt(low * high), high / 100) if high < np.inf else max(4 * low, norm(gradient) / radius)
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


def step_in_metric(hessian: Array, metric: Array, gradient: Array, step: Array, radius: float) -> Array | None:
    """As `dense_step` for sᵀMs ≤ Δ², where the model has this gradient at `step`. None if no entry can move."""
    free = np.flatnonzero(hessian.any(axis=0) | (gradient != 0))
    sizes, axes = scipy.linalg.eigh(metric[np.ix_(free, free)])
    if not (kept := sizes > 1e-12 * sizes.max(initial=0)).any():
        return None
    basis = np.zeros((step.size, kept.sum()))
    basis[free] = axes[:, kept] / np.sqrt(sizes[kept])  # orthonormal in the metric
    return basis @ dense_step(basis.T @ hessian @ basis, (gradient - hessian @ step) @ basis, radius)
