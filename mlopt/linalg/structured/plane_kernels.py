"""A linear restriction or prolongation along the last two or three axes, in one pass; see `axis_kernels` for the maps.

The last two maps both have three entries a row, or both two. Each loop hands a value on to its next turn, since a
third strided load would become a slow gather.
"""

from numpy import uint64

from mlopt.core.bounds import Array, Indices
from mlopt.linalg.structured.axis_kernels import ONE, TWO, Run, across_lines
from mlopt.runtime.compiled import bare_kernel
from mlopt.runtime.prefetch import CACHED, LEAD, TILE, address, fetch

Map = tuple[Indices, Array, Run, int]  # first, weights, run and columns


@bare_kernel
def along_last_two(across: Map, along: Map, source: Array, out: Array, rows: Run) -> None:
    """These lines of the result. Each mixes up to three lines of the source, and is mapped as it is read."""
    (first, weights, _, nodes), (places, shares, (low, high), length) = across, along
    count, width, lead = len(places), shares.shape[1], length * (1 + LEAD // length)
    size = min(TILE // 2 if width == 3 else TILE, high - low)
    for row in range(*rows):
        slab, i = divmod(row, len(first))
        origin, u, v, w = (slab * nodes + first[i]) * length, weights[i, 0], weights[i, 1], weights[i, -1] * (width - 2)
        one, two, three = uint64(origin), uint64(origin + length), uint64(origin + (width - 1) * length)
        for begin, end in ((0, low), (high, count)):
            for place in range(uint64(begin), uint64(end)):
                total = 0.0
                for t in range(uint64(width)):
                    k = uint64(places[place]) + t
                    total += shares[place, t] * (u * source[one + k] + v * source[two + k] + w * source[three + k])
                out[uint64(row * count) + place] = total
        for tile in range(low, high, max(size, 1)):
            begin = min(tile, high - size)  # to overlap costs less than a loop's remainder
            start, here, ahead = uint64(places[begin]), uint64(row * count + begin), origin + places[begin] + lead
            a, b = shares[low, 0], shares[low, 1]
            if out.size > CACHED:
                fetch(address(out), row * count + begin + LEAD, row * count + begin + LEAD + size)
            if width == 3:
                for line in range(2, 4 if source.size > CACHED else 0):
                    fetch(address(source), ahead + line * length, ahead + line * length + 2 * size)
                c, left = shares[low, 2], u * source[one + start] + v * source[two + start] + w * source[three + start]
                for j in range(uint64(size)):
                    k = start + TWO * j + ONE
                    middle = u * source[one + k] + v * source[two + k] + w * source[three + k]
                    right = u * source[one + k + ONE] + v * source[two + k + ONE] + w * source[three + k + ONE]
                    out[here + j], left = a * left + b * middle + c * right, right
            else:
                if i % 2 and source.size > CACHED:
                    fetch(address(source), ahead + length, ahead + length + size // 2)
                c, d, left = shares[low + 1, 0], shares[low + 1, 1], u * source[one + start] + v * source[two + start]
                for j in range(uint64(size // 2)):
                    right, k = u * source[one + start + j + ONE] + v * source[two + start + j + ONE], here + TWO * j
                    out[k], out[k + ONE], left = a * left + b * right, c * left + d * right, right


@bare_kernel
def along_last_three(outer: Map, across: Map, along: Map, source: Array, plane: Array, out: Array, rows: Run) -> None:
    """These planes of the result. Each is mixed from the source's in `plane`, and mapped while that is in the cache."""
    (first, weights, _, nodes), lines = outer, len(across[0])
    size = lines * len(along[0])
    for row in range(*rows):
        slab, i = divmod(row, len(first))
        across_lines(weights, i, source, (slab * nodes + first[i]) * plane.size, plane.size, plane, 0)
        along_last_two(across, along, plane, out[row * size :], (0, lines))
