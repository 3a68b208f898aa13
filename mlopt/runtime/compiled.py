"""How kernels are compiled."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar, cast

import numba

from mlopt.runtime.kernel_cache import KernelCache

Function = TypeVar("Function", bound=Callable[..., Any])
_EXACT: dict[str, Any] = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
_INLINED = {"forceinline": True, "no_cpython_wrapper": True, "fastmath": {"contract"}}
_FAST, _BARE = {"fastmath": {"reassoc", "contract"}}, {"_nrt": False}


def kernel(function: Function) -> Function:
    """Compile on first use and cache on disk.

    Sums may be reordered so that they vectorize, but NaN and infinity keep their meaning: drivers rely on them.
    """
    return _compile(function, _EXACT | _FAST)


def bare_kernel(function: Function) -> Function:
    """As `kernel`, for one that allocates nothing. It then counts no references, which would slow short lines."""
    return _compile(function, _EXACT | _FAST | _BARE)


def lanes_kernel(function: Function) -> Function:
    """As `bare_kernel`, for one that is vectorized by hand; see `lanes`."""
    return _compile(function, _EXACT | _BARE | {"fastmath": {"contract"}})


def exact_kernel(function: Function) -> Function:
    """As `bare_kernel`, with every operation in the order written: for differences that must not lose digits."""
    return _compile(function, _EXACT | _BARE)


def inlined(function: Function) -> Function:
    """A piece of other kernels, which becomes part of their code."""
    return cast(Function, numba.njit(**_EXACT, **_BARE, **_INLINED)(function))


def _compile(function: Function, options: dict[str, Any]) -> Function:
    compiled = numba.njit(**options)(function)
    with suppress(RuntimeError, OSError):  # there is no folder to cache in
        compiled._cache = KernelCache(function)
    return cast(Function, compiled)
