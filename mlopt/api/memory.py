"""Refusing a problem that cannot fit, before anything is allocated."""

from contextlib import suppress
from pathlib import Path
from typing import cast

import psutil

from mlopt.core.errors import InputError
from mlopt.grids.domain import Domain
from mlopt.grids.mesh import Mesh

# Peak memory by dimension, on boxes and on meshes, for one field in a nonlinear problem with both bounds.
BYTES_PER_NODE = {1: 550, 2: 280, 3: 400}
BYTES_PER_CELL = {2: 450, 3: 550}
BYTES_PER_NODE_WITH_STATE = 1100
_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def check_fits(domain: Domain, fields: int, constraints: int = 0, has_state: bool = False) -> None:
    """With a state equation, test functions count among the fields."""
    if domain.is_structured:
        needed = domain.size * (BYTES_PER_NODE_WITH_STATE if has_state else BYTES_PER_NODE[domain.dimension])
    else:
        needed = cast(Mesh, domain).cell_count * BYTES_PER_CELL[domain.dimension]
    needed = needed * fields if has_state else needed * fields * (fields + 2) // 3  # one Hessian grows as fields²
    needed, available = needed * (3 + constraints) // 3, _available_bytes()
    if needed > available:
        raise InputError(
            f"{domain.description} need about {_gigabytes(needed)} of memory, "
            f"but {_gigabytes(available)} are available; use fewer cells or refinements"
        )


def _gigabytes(count: int) -> str:
    return f"{count / 1e9:.1f} GB" if count < 1e10 else f"{count // 10**9:,} GB"


def _available_bytes() -> int:
    limits = [psutil.virtual_memory().available]
    for name in _CONTAINER_LIMITS:
        with suppress(OSError, ValueError):  # absent, or "max"
            limits.append(int(Path(name).read_text(encoding="ascii")))
    return min(limits)
