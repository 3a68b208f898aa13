"""Moving a block of elements between nodal arrays and the rows that pointwise kernels work on.

They form a three-dimensional array of shape `elements`, numbered in C order. Element (i, j, k) has its place in a
nodal array at i strides[0] + j strides[1] + k strides[2]. A table's lines hold a row and offsets from there. Two more
strides say how many repeats of its second layer the array leaves out, along the first axis and along the second.
"""

from mlopt.core.bounds import Array, Indices
from mlopt.core.reductions import summed
from mlopt.runtime.compiled import bare_kernel, exact_kernel, inlined, lanes_kernel
from mlopt.runtime.lanes import LEAD, WIDTH, filled, load, store, stream


@inlined
def _run(elements: Indices, strides: Indices, element: int, stop: int) -> tuple[int, int]:
    """The place of an element, and how many elements follow it in its line before `stop`."""
    line = element // elements[2]
    k, i = element - line * elements[2], line // elements[1]
    j = line - i * elements[1]
    i, j = i - min(max(i - 1, 0), strides[3]), j - min(max(j - 1, 0), strides[4])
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

    The lines of one row are adjacent, and add up. The third stride is 1, or 0 if the source is constant along lines.
    """
    element = start
    while element < stop:
        place, length = _run(elements, strides, element, stop)
        value = 0.0
        for entry in range(weights.size):
            row, weight, first = table[entry, 0], weights[entry], table[entry, 0] * rows.shape[1] + element - start
            plus, minus = place + table[entry, 1], place + table[entry, 2] if table[entry, 2] >= 0 else -1
            adds = entry > 0 and table[entry - 1, 0] == row
            if strides[2] == 0:
                value = (value if adds else 0.0) + weight * source[plus]
                if entry + 1 < weights.size and table[entry + 1, 0] == row:
                    continue
            whole = length // WIDTH * WIDTH
            if strides[2] == 0:
                for k in range(0, whole, WIDTH):
                    store(rows, first + k, WIDTH, filled(value))
                store(rows, first + whole, length - whole, filled(value))
                continue
            for k in range(0, whole, WIDTH):
                _gather_lanes(source, plus, minus, weight, adds, rows, first, k, WIDTH)
            _gather_lanes(source, plus, minus, weight, adds, rows, first, whole, length - whole)
        element += length


@inlined
def _gather_lanes(
    source: Array, plus: int, minus: int, weight: float, adds: bool, rows: Array, first: int, k: int, count: int
) -> None:
    values = stream(source, plus + k, count, LEAD)
    if minus >= 0:
        values -= load(source, minus + k, count)
    store(rows, first + k, count, load(rows, first + k, count) + weight * values if adds else weight * values)


@lanes_kernel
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
    """target at the offset += weight × row. Adjacent lines with one offset take one pass, two at a time."""
    element = start
    while element < stop:
        place, length = _run(elements, strides, element, stop)
        entry, whole = 0, length // WIDTH * WIDTH
        while entry < weights.size:
            last = entry + (entry + 1 < weights.size and table[entry + 1, 1] == table[entry, 1])
            one, other = (
                table[entry, 0] * rows.shape[1] + element - start,
                table[last, 0] * rows.shape[1] + element - start,
            )
            a, b, first = weights[entry], weights[last], place + table[entry, 1]
            for k in range(0, whole, WIDTH):
                _scatter_lanes(rows, one, a, other, b, last > entry, target, first, k, WIDTH)
            _scatter_lanes(rows, one, a, other, b, last > entry, target, first, whole, length - whole)
            entry = last + 1
        element += length


@inlined
def _scatter_lanes(
    rows: Array, one: int, a: float, other: int, b: float, is_pair: bool, target: Array, first: int, k: int, count: int
) -> None:
    total = stream(target, first + k, count, LEAD) + a * load(rows, one + k, count)
    store(target, first + k, count, total + b * load(rows, other + k, count) if is_pair else total)


@summed
@bare_kernel
def scale(values: Array, factor: float) -> float:
    """In place. Returns the sum."""
    total = 0.0
    for i in range(values.size):
        values[i] *= factor
        total += values[i]
    return total
