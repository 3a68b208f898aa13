"""Generated code on disk: what SymPy made of a density, and the modules beside which Numba keeps their machine code."""

from __future__ import annotations

import json
import os
import sys
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from hashlib import sha256
from pathlib import Path
from types import ModuleType
from typing import Any

import sympy
from platformdirs import user_cache_path

from mlopt.runtime.replace import replacing

_GENERATORS = "codegen derivatives primal_dual branches functions cache"  # the files that decide what is generated


def remembered(key: str, make: Callable[[], Any]) -> Any:
    """What `make` returns, as JSON would: from an earlier run if its file is there and whole."""
    name = sha256((_generators() + key).encode()).hexdigest()
    path = _folder() / f"mlopt_source_{name[:24]}.json"
    with suppress(OSError, ValueError, TypeError):
        checksum, text = json.loads(path.read_bytes())
        if checksum == sha256((name + text).encode()).hexdigest():
            return json.loads(text)
    text = json.dumps(make())
    with suppress(OSError):
        path.parent.mkdir(parents=True, exist_ok=True)
        with replacing(path) as draft:
            draft.write_bytes(json.dumps([sha256((name + text).encode()).hexdigest(), text]).encode())
    return json.loads(text)


def _folder() -> Path:
    return Path(os.environ.get("MLOPT_CACHE_DIR") or user_cache_path("mlopt")).absolute()


@cache
def _generators() -> str:
    sources = (Path(__file__).with_name(f"{name}.py").read_bytes() for name in _GENERATORS.split())
    return sympy.__version__ + sha256(b"".join(sources)).hexdigest()


@cache
def load(text: str) -> ModuleType:
    """The module with this source. It is always run from `text`; the file only anchors Numba's cache."""
    name = f"mlopt_density_{sha256(text.encode()).hexdigest()[:24]}"
    path = _folder() / f"{name}.py"
    try:
        if not path.exists() or path.read_bytes() != text.encode():
            path.parent.mkdir(parents=True, exist_ok=True)
            with replacing(path) as draft:
                draft.write_bytes(text.encode())
        origin = str(path)
    except OSError:
        origin = f"<{name}>"  # nowhere to write: compile in every run
    module = sys.modules[name] = ModuleType(name)
    exec(compile(text, origin, "exec"), module.__dict__)
    return module
