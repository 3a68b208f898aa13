"""How kernels are compiled."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar, cast

import numba

from mlopt.kernel_cache import KernelCache

Function = TypeVar("Function", bound=Callable[..., Any])


def kernel(function: Function) -> Function:
    """Compile on first use and cache on disk.

    Sums may be reordered so that they vectorize, but NaN and infinity keep their meaning: drivers rely on them.
    """
    options = {"nogil": True, "error_model": "numpy", "fastmath": {"reassoc", "contract"}}
    return _compile(function, options)


def exact_kernel(function: Function) -> Function:
    """As `kernel`, with every operation in the order written: for differences that must not lose digits."""
    return _compile(function, {"nogil": True, "error_model": "numpy"})


def inlined(function: Function) -> Function:
    """A piece of other kernels, which becomes part of their code."""
    return cast(Function, numba.njit(inline="always")(function))


def _compile(function: Function, options: dict[str, Any]) -> Function:
    compiled = numba.njit(**options)(function)
    with suppress(RuntimeError, OSError):  # there is no folder to cache in
        compiled._cache = KernelCache(function)
    return cast(Function, compiled)
