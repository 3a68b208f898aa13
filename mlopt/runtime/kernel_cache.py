"""Compiled kernels on disk: one file for each, with a checksum.

Numba's own store has an index and numbered files. Two processes that fill it at once can pair one signature with the
code of another, and a damaged file raises an error in every later run. Its keys, folders and serialization are kept.
"""

from __future__ import annotations

import pickle
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from hashlib import sha256
from pathlib import Path
from typing import Any

import numba
from numba.core.caching import FunctionCache
from numba.core.serialize import dumps

from mlopt.runtime.replace import replacing

# Their code ends up in other files' kernels.
_SHARED = ("runtime/compiled", "runtime/prefetch", "runtime/lanes", "linalg/structured/rounding", "core/bounds", "linalg/coordinate", "linalg/structured/axis_kernels")


class KernelCache(FunctionCache):
    def __init__(self, function: Callable[..., Any]) -> None:
        """Raises RuntimeError if Numba finds no folder that it can write to."""
        super().__init__(function)
        stamp = repr((numba.__version__, self._impl.locator.get_source_stamp(), _shared_digest()))
        self._cache_file = _Files(Path(self.cache_path), self._impl.filename_base, stamp.encode())

    def save_overload(self, signature: object, compiled: object) -> None:
        with suppress(OSError):  # a full disk, or a folder that has gone
            super().save_overload(signature, compiled)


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
        payload = dumps(data)
        with replacing(self._path(key)) as draft:
            draft.write_bytes(self._checksum(key, payload) + payload)

    def _path(self, key: object) -> Path:
        return self._folder / f"{self._name}.{sha256(repr(key).encode()).hexdigest()[:16]}.kernel"

    def _checksum(self, key: object, payload: bytes) -> bytes:
        return sha256(self._stamp + repr(key).encode() + payload).digest()


@cache
def _shared_digest() -> str:
    return sha256(b"".join((Path(__file__).parents[1] / f"{name}.py").read_bytes() for name in _SHARED)).hexdigest()
