"""Finding a column in a short row by vector comparisons, which costs less than fetching its place from a table."""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from mlopt.runtime.compiled import inlined

LANES = 16  # an array that is searched must have so many entries of memory after the last row


@intrinsic
def _count_below(_: Any, numbers: Any, start: Any, length: Any, bound: Any) -> Any:
    """Among the first `length` of the LANES numbers from `start` on."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        word = ir.IntType(32)
        vector = ir.VectorType(word, LANES)

        def spread(number: Any) -> Any:
            first = builder.insert_element(vector(ir.Undefined), builder.trunc(number, word), word(0))
            return builder.shuffle_vector(first, first, vector(None))

        data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
        loaded = builder.load(builder.bitcast(builder.gep(data, [arguments[1]]), vector.as_pointer()), align=4)
        is_inside = builder.icmp_signed("<", vector(list(range(LANES))), spread(arguments[2]))
        is_below = builder.icmp_unsigned("<", loaded, spread(arguments[3]))
        bits = builder.bitcast(builder.and_(is_inside, is_below), ir.IntType(LANES))
        return builder.zext(builder.ctpop(bits), ir.IntType(64))

    return types.int64(types.Array(types.uint32, 1, "C"), types.int64, types.int64, types.int64), generate


@inlined
def rank(numbers: np.ndarray, start: Any, stop: Any, bound: Any) -> int:
    """How many of numbers[start:stop] are below the bound. In a sorted row, that is the bound's place."""
    place = np.int64(start)
    count = _count_below(numbers, place, stop - place, bound)
    while place + LANES < stop:
        place += LANES
        count += _count_below(numbers, place, stop - place, bound)
    return count


@inlined
def place_of(starts: np.ndarray, columns: np.ndarray, row: int, column: int) -> np.uint64:
    """Of an entry that the matrix has, in sorted rows."""
    return np.uint64(starts[row] + rank(columns, starts[row], starts[row + 1], column))
