"""Compiled kernels on disk: one file for each, with a checksum.

Numba's own store has an index and numbered files. Two processes that fill it at once can pair one signature with the
code of another, and a damaged file raises an error in every later run. Its keys, folders and serialization are kept.
It also readies the whole compiler before it loads a kernel, which takes longer than a small solve.

All of this uses private parts of Numba. Whatever goes wrong with them counts as a miss, and the kernel is compiled.
"""

from __future__ import annotations

import pickle
from collections.abc import Callable
from contextlib import suppress
from functools import cache, cached_property
from hashlib import sha256
from pathlib import Path
from typing import Any

import numba
from llvmlite import binding

from mlopt.runtime.replace import replacing

# Their code ends up in other files' kernels.
_SHARED = """runtime/compiled runtime/kernel_cache runtime/prefetch runtime/lanes runtime/elementary core/bounds
    linalg/coordinate linalg/structured/axis_kernels linalg/structured/rounding linalg/sparse/search
    linalg/sparse/matrix grids/simplices grids/registers forms/codegen"""
_INTERFACE = {"cache_path", "load_overload", "save_overload", "enable", "disable", "flush"}


def attach(dispatcher: Any, function: Callable[..., Any]) -> bool:
    """Give a compiled function this cache. False if Numba is not as expected."""
    if not (_is_as_expected() and hasattr(dispatcher, "_cache")):
        return False
    dispatcher._cache = KernelCache(function)
    return True


@cache
def _is_as_expected() -> bool:
    try:
        from numba.core.caching import CompileResultCacheImpl, FunctionCache

        used = FunctionCache._index_key, CompileResultCacheImpl.rebuild, CompileResultCacheImpl.reduce
        return all(map(callable, used)) and FunctionCache.__mro__[-2].__abstractmethods__ <= _INTERFACE
    except (ImportError, AttributeError):
        return False


class KernelCache:
    """What a dispatcher expects of its cache. The disk is not touched before the kernel's first call."""

    cache_path = None

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = function

    def load_overload(self, signature: object, context: Any) -> Any:
        with suppress(Exception):
            own, files = self._stores
            if found := files.load(own._index_key(signature, context.codegen())):
                symbols, reduced = found
                if not all(map(_is_linkable, symbols)):  # LLVM would abort the process
                    context.refresh()
                return own._impl.rebuild(context, reduced)
        return None

    def save_overload(self, signature: object, compiled: Any) -> None:
        with suppress(Exception):  # also a full disk, or no folder that can be written to
            own, files = self._stores
            if own._impl.check_cachable(compiled):
                own._impl.locator.ensure_cache_path()
                module = compiled.library._final_module
                outside = (one.name for one in (*module.functions, *module.global_variables) if one.is_declaration)
                symbols = [name for name in outside if not name.startswith("llvm.")]
                files.save(own._index_key(signature, compiled.codegen), (symbols, own._impl.reduce(compiled)))

    def enable(self) -> None:
        """It always is."""

    disable = flush = enable

    @cached_property
    def _stores(self) -> tuple[Any, _Files]:
        own = numba.core.caching.FunctionCache(self._function)
        stamp = repr((numba.__version__, own._impl.locator.get_source_stamp(), _shared_digest()))
        return own, _Files(Path(own.cache_path), own._impl.filename_base, stamp.encode())


def _is_linkable(symbol: str) -> bool:
    """Numba makes the helpers of its runtime known only when it compiles that, so here they are named one by one."""
    if binding.address_of_symbol(symbol):
        return True
    with suppress(AttributeError, KeyError):
        helpers = numba.core.runtime._nrt_python.c_helpers
        binding.add_symbol(symbol, helpers[symbol.removeprefix("NRT_")])
        return True
    return False


class _Files:
    def __init__(self, folder: Path, name: str, stamp: bytes) -> None:
        self._folder, self._name, self._stamp = folder, name, stamp

    def load(self, key: object) -> Any:
        """None if the file is missing, damaged or outdated."""
        try:
            content = self._path(key).read_bytes()
        except OSError:
            return None
        checksum, payload = content[:32], content[32:]
        return pickle.loads(payload) if checksum == self._checksum(key, payload) else None

    def save(self, key: object, data: object) -> None:
        payload = numba.core.serialize.dumps(data)
        with replacing(self._path(key)) as draft:
            draft.write_bytes(self._checksum(key, payload) + payload)

    def _path(self, key: object) -> Path:
        return self._folder / f"{self._name}.{sha256(repr(key).encode()).hexdigest()[:16]}.kernel"

    def _checksum(self, key: object, payload: bytes) -> bytes:
        return sha256(self._stamp + repr(key).encode() + payload).digest()


@cache
def _shared_digest() -> str:
    return sha256(
        b"".join((Path(__file__).parents[1] / f"{name}.py").read_bytes() for name in _SHARED.split())
    ).hexdigest()
