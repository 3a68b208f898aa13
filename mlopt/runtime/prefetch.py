"""Asking for memory before a kernel needs it. A core's own prefetcher rests while it computes on what it has."""

from typing import Any

import numpy as np
from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic

from mlopt.runtime.compiled import bare_kernel, inlined

TILE = 128  # entries between two requests; longer bursts stall the core, and shorter loops do not pay
LEAD = 512  # entries ahead, at least
CACHED = 100_000  # entries, up to which vectors stay in a cache
ENTRY, CACHE_LINE = 8, 64  # bytes


@intrinsic
def _request(_: Any, address: Any) -> Any:
    def generate(_: Any, builder: Any, __: Any, arguments: Any) -> None:
        flag = ir.IntType(32)
        signature = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, flag, flag, flag])
        function = builder.module.declare_intrinsic("llvm.prefetch", [cgutils.voidptr_t], signature)
        for_reading, second_level, data = flag(0), flag(2), flag(1)
        builder.call(function, [builder.inttoptr(arguments[0], cgutils.voidptr_t), for_reading, second_level, data])

    return types.void(types.intp), generate


@inlined
def address(vector: np.ndarray) -> int:
    return np.intp(vector.ctypes.data)  # type: ignore[return-value]


@bare_kernel
def fetch(vector: int, begin: int, end: int) -> None:
    """These entries of the vector at this address. It is only a hint, and harmless outside the vector."""
    for place in range(vector + ENTRY * begin, vector + ENTRY * end, CACHE_LINE):
        _request(place)
