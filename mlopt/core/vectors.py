"""Fused passes over vectors, entry by entry. Each stands for lines of NumPy that would cross memory several times."""

from mlopt.core.bounds import Array, Bound, Mask, at
from mlopt.runtime.compiled import bare_kernel, exact_kernel
from mlopt.runtime.threads import entrywise


@entrywise
@bare_kernel
def masked(values: Array, active: Mask, out: Array) -> None:
    for i in range(values.size):
        value = values[i]
        out[i] = 0.0 if active[i] else value


@entrywise
@exact_kernel
def advance(point: Array, step: Array, lower: Bound, upper: Bound, out: Array) -> None:
    """out = point + step, exactly on a bound wherever the step reaches it."""
    for i in range(point.size):
        old, move, low, high = point[i], step[i], at(lower, i), at(upper, i)
        new = old + move
        new = low if (move <= low - old) | (new < low) else new
        out[i] = high if (move >= high - old) | (new > high) else new


@entrywise
@bare_kernel
def add_scaled(out: Array, factor: float, values: Array) -> None:
    for i in range(out.size):
        out[i] += factor * values[i]


@entrywise
@bare_kernel
def add_product(out: Array, factors: Array, values: Array) -> None:
    for i in range(out.size):
        out[i] += factors[i] * values[i]
