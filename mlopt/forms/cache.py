"""Generated modules on disk, named by their content, so that Numba can keep their machine code beside them."""

from __future__ import annotations

import os
import sys
from functools import cache
from hashlib import sha256
from pathlib import Path
from types import ModuleType

from platformdirs import user_cache_path

from mlopt.runtime.replace import replacing


@cache
def load(text: str) -> ModuleType:
    """The module with this source. It is always run from `text`; the file only anchors Numba's cache."""
    name = f"mlopt_density_{sha256(text.encode()).hexdigest()[:24]}"
    path = Path(os.environ.get("MLOPT_CACHE_DIR") or user_cache_path("mlopt")).absolute() / f"{name}.py"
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
