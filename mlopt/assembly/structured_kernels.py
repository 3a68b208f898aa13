"""Moving a block of elements between nodal arrays and the rows that pointwise kernels work on.

They form a three-dimensional array of shape `elements`, numbered in C order. Element (i, j, k) has its place in a
nodal array at i strides[0] + j strides[1] + k strides[2]. A table's lines hold a row and offsets from there.
"""

from mlopt.core.bounds import Array, Indices
from mlopt.core.reductions import summed
from mlopt.runtime.compiled import bare_kernel, exact_kernel, kernel


@bare_kernel
def _run(elements: Indices, strides: Indices, element: int, stop: int) -> tuple[int, int]:
    """The place of an element, and how many elements follow it in its line before `stop`."""
    line, k = divmod(element, elements[2])
    i, j = divmod(line, elements[1])
    return i * strides[0] + j * strides[1] + k * strides[2], min(elements[2] - k, stop - element)


@exact_kernel
def gather(
    source: Array,
    elements: Indices,
    strides: Indices,
    table: Indices,
    weights: Array,
    start: int,
    stop: int,
    rows: Array,
) -> None:
    """row = weight × (source at the first offset − source at the second); a second offset of -1 is left out.

    The lines of one row are adjacent, and add up. The last stride is 1, or 0 for a source that is constant along lines.
    """
    element = start
    while element < stop:
        place, length = _run(elements, strides, element, stop)
        for entry in range(weights.size):
            row, plus, minus = table[entry, 0], place + table[entry, 1], place + table[entry, 2]
            weight = weights[entry]
            out = rows[row, element - start : element - start + length]
            values = source[plus:]
            if entry == 0 or table[entry - 1, 0] != row:
                out.fill(0.0)
            if table[entry, 2] >= 0:
                others = source[minus:]
                for k in range(length):
                    out[k] += weight * (values[k] - others[k])
            elif strides[2] == 0:
                value = weight * values[0]
                for k in range(length):
                    out[k] += value
            else:
                for k in range(length):
                    out[k] += weight * values[k]
        element += length


@bare_kernel
def scatter(
    rows: Array,
    elements: Indices,
    strides: Indices,
    table: Indices,
    weights: Array,
    start: int,
    stop: int,
    target: Array,
) -> None:
    """target at the offset += weight × row."""
    element = start
    while element < stop:
        place, length = _run(elements, strides, element, stop)
        for entry in range(weights.size):
            values, out = rows[table[entry, 0], element - start :], target[place + table[entry, 1] :]
            weight = weights[entry]
            for k in range(length):
                out[k] += weight * values[k]
        element += length


@summed
@kernel
def scale(values: Array, factor: float) -> float:
    """In place. Returns the sum."""
    total = 0.0
    for i in range(values.size):
        values[i] *= factor
        total += values[i]
    return total
