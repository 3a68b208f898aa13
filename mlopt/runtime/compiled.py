"""How kernels are compiled.

Some options and `kernel_cache` rest on private parts of Numba. If those have changed, kernels are compiled and cached
in the public way, which is slower.
"""

from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar, cast

import numba

from mlopt.runtime import kernel_cache

Function = TypeVar("Function", bound=Callable[..., Any])
_PUBLIC: dict[str, Any] = {"nogil": True, "error_model": "numpy"}
_REORDERED, _CONTRACTED = {"reassoc", "contract"}, {"contract"}


def kernel(function: Function) -> Function:
    """Compile on first use and cache on disk.

    Sums may be reordered so that they vectorize, but NaN and infinity keep their meaning: drivers rely on them.
    """
    return _cached(function, _options(fastmath=_REORDERED))


def bare_kernel(function: Function) -> Function:
    """As `kernel`, for one that allocates nothing. It then counts no references, which would slow short lines."""
    return _cached(function, _options(fastmath=_REORDERED, _nrt=False))


def lanes_kernel(function: Function) -> Function:
    """As `bare_kernel`, for one that is vectorized by hand; see `lanes`."""
    return _cached(function, _options(fastmath=_CONTRACTED, _nrt=False))


def exact_kernel(function: Function) -> Function:
    """As `bare_kernel`, with every operation in the order written: for differences that must not lose digits."""
    return _cached(function, _options(fastmath=False, _nrt=False))


def inlined(function: Function) -> Function:
    """A piece of other kernels, which becomes part of their code. It allocates nothing, and Python cannot call it."""
    options = _options(fastmath=_CONTRACTED, _nrt=False, forceinline=True, no_cpython_wrapper=True)
    return cast(Function, numba.njit(**options)(function))


def _options(fastmath: object, **private: bool) -> dict[str, Any]:
    private["no_cfunc_wrapper"] = True
    return _PUBLIC | {"fastmath": fastmath} | {name: value for name, value in private.items() if _is_option(name)}


def _is_option(name: str) -> bool:
    try:
        return hasattr(numba.core.registry.cpu_target.options, name)
    except AttributeError:
        return False


def _cached(function: Function, options: dict[str, Any]) -> Function:
    compiled = numba.njit(**options)(function)
    if not kernel_cache.attach(compiled, function):
        with suppress(RuntimeError):  # there is no folder to cache in
            compiled = numba.njit(cache=True, **options)(function)
    return cast(Function, compiled)
