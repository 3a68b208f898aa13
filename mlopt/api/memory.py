"""Refusing a problem that cannot fit, before anything is allocated."""

from typing import cast

from mlopt.core.errors import InputError
from mlopt.grids.domain import Domain
from mlopt.grids.mesh import Mesh
from mlopt.runtime.memory_limits import available_bytes

# Peak memory by dimension, on boxes and on meshes, for one field in a nonlinear problem with both bounds.
BYTES_PER_NODE = {1: 550, 2: 280, 3: 400}
BYTES_PER_CELL = {2: 450, 3: 550}
BYTES_PER_NODE_WITH_STATE = 1100


def check_fits(domain: Domain, fields: int, constraints: int = 0, has_state: bool = False) -> None:
    """With a state equation, test functions count among the fields."""
    if domain.is_structured:
        needed = domain.size * (BYTES_PER_NODE_WITH_STATE if has_state else BYTES_PER_NODE[domain.dimension])
    else:
        needed = cast(Mesh, domain).cell_count * BYTES_PER_CELL[domain.dimension]
    needed = needed * fields if has_state else needed * fields * (fields + 2) // 3  # one Hessian grows as fields²
    needed, (available, limit) = needed * (3 + constraints) // 3, available_bytes()
    if needed > available:
        raise InputError(
            f"{domain.description} need about {_gigabytes(needed)} of memory, "
            f"but {_gigabytes(available)} are available{limit and ' under '}{limit}; use fewer cells or refinements"
        )


def _gigabytes(count: int) -> str:
    return f"{count / 1e9:.1f} GB" if count < 1e10 else f"{count // 10**9:,} GB"
