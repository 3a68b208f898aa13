"""Conjugate gradients on R + UᵀGU, preconditioned by R, in the space of U's rows (Gratton and Tshimanga, 2009).

If the load is Uᵀb, every residual is Uᵀ times a vector, and only E = UR⁻¹Uᵀ and G are ever applied. With U = I this is
the usual method.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from mlopt.core.bounds import Array
from mlopt.core.reductions import inner

Product = Callable[[Array], Array]


def restricted_cg(
    load: Array, gram: Product, middle: Product, accuracy: float, most: int, is_late: Callable[[], bool]
) -> tuple[Array, int]:
    """The w for which R⁻¹Uᵀw is the solution, and the iterations made. Negative curvature ends them."""
    solution, residual, direction = np.zeros_like(load), load.copy(), load.copy()
    image = gram(residual)
    square = first = inner(residual, image)
    for done in range(most):
        if not square > accuracy**2 * first or (done and is_late()):
            return solution, done
        product = direction + middle(image)
        if not (curvature := inner(product, image)) > 0:
            return (solution if done else direction), done
        solution += square / curvature * direction
        residual -= square / curvature * product
        weighted = gram(residual)
        before, square = square, inner(residual, weighted)
        direction, image = residual + square / before * direction, weighted + square / before * image
    return solution, most
