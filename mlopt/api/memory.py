"""Refusing a problem that cannot fit, before anything is allocated."""

from collections.abc import Iterable
from math import inf, prod
from typing import cast

from mlopt.core.errors import InputError, warn_of_input
from mlopt.forms.exactness import ElementScheme
from mlopt.forms.field import Field, Variable, fields_in
from mlopt.forms.integral import Integral
from mlopt.forms.roles import Roles
from mlopt.forms.time import Time
from mlopt.grids.domain import Domain
from mlopt.grids.mesh import Mesh
from mlopt.runtime.memory_limits import available_bytes
from mlopt.spaces.elements import Element
from mlopt.spaces.space import space_on

TRIFLING = 2**22  # bytes, for which looking up the limits would take longer than the solve
# Peak memory by dimension, on boxes and on meshes, for one field in a nonlinear problem with both bounds.
BYTES_PER_NODE = {1: 550, 2: 280, 3: 400}
QUADRATIC_SHARE = 1 / 3  # of that on a box, with constant bounds, if cycles need no acceleration
BYTES_PER_CELL = {2: 450, 3: 550}
BYTES_PER_NODE_WITH_STATE = 1100
BYTES_PER_CONTROL, BYTES_PER_GIVEN_CONTROL, BYTES_PER_BOUNDED_STATE = 300, 50, 200  # at each node and time step
BYTES_PER_ENTRY, BYTES_PER_ELEMENT_NODE = 24, 80
LAYOUT_SHARE = 0.55  # of that, with one Jacobian at a time and no other blocks
BYTES_PER_LAYOUT_NODE = 620  # for the density and for each state, without a matrix
SHARED_ENTRIES = {
    (1, False): (0.75, 0.89),
    (2, False): (0.39, 0.64),
    (2, True): (0.56, 0.79),
    (3, False): (0.16, 0.38),
    (3, True): (0.42, 0.70),
}  # by dimension and whether cells are whole; for degree 1 and 2


def check_fits(
    domain: Domain,
    fields: int,
    constraints: int = 0,
    has_state: bool = False,
    elements: ElementScheme | None = None,
    is_quadratic: bool = False,
) -> None:
    """With a state equation, test functions count among the fields."""
    if domain.is_structured:
        needed = domain.size * (BYTES_PER_NODE_WITH_STATE if has_state else BYTES_PER_NODE[domain.dimension])
    else:
        needed = cast(Mesh, domain).cell_count * BYTES_PER_CELL[domain.dimension]
    needed = needed * fields if has_state else needed * fields * (fields + 2) // 3  # one Hessian grows as fields²
    if elements:
        needed = _for_elements(domain, elements.degrees) * (1 + has_state)
    may_be_lean = is_quadratic and domain.is_structured and fields == 1 and not (constraints or has_state or elements)
    _check(domain, needed * (3 + constraints) // 3, least_share=QUADRATIC_SHARE if may_be_lean else 1.0)


def check_layout_fits(domain: Domain, states: ElementScheme, is_matrix_free: bool) -> None:
    assembled = int(LAYOUT_SHARE * _for_elements(domain, states.degrees))
    _check(domain, BYTES_PER_LAYOUT_NODE * (1 + len(states.degrees)) * domain.size if is_matrix_free else assembled)


def memory_for_steps(objective: Integral, roles: Roles, time: Time, allowed: float | None) -> float:
    """The bytes that trajectories may take: half of what the rest leaves. States can be recomputed; controls cannot."""
    domain = roles.states[0]._domain

    def entries(fields: Iterable[Field]) -> int:
        return time.steps * sum(space_on(domain, field._degree).size for field in fields)

    # A control that lives on a part is so small that its size does not matter.
    everywhere = fields_in(
        *(one.densities[None] for one in (objective.state, objective) if one and None in one.densities)
    )
    on_cells = (own for own in everywhere if own._time_dependent and not isinstance(own, Variable))
    needed = entries(on_cells) * (BYTES_PER_CONTROL if objective.densities else BYTES_PER_GIVEN_CONTROL)
    needed += entries(roles.states) * BYTES_PER_BOUNDED_STATE * roles.has_state_bounds
    needed += domain.size * BYTES_PER_NODE_WITH_STATE * len(roles.fields)
    _check(domain, needed, f" and {time.steps:,} time steps")
    return min(allowed or inf, (available_bytes()[0] - needed) / 2)


def _check(domain: Domain, needed: int, steps: str = "", least_share: float = 1.0) -> None:
    if needed < TRIFLING:
        return
    available, limit = available_bytes()
    left = f"but {_gigabytes(available)} are available{limit and ' under '}{limit}"
    if domain.partition:
        needed, left = needed * domain.ranks.on_machine, f"on the machine of rank {domain.ranks.number}, {left}"
    if (least := int(least_share * needed)) > available:
        need = f"about {_gigabytes(needed)}" if least == needed else f"at least {_gigabytes(least)}"
        raise InputError(f"{domain.description}{steps} need {need} of memory, {left}; use fewer cells or refinements")
    if needed > available:
        warn_of_input(f"{domain.description} need {_gigabytes(least)} to {_gigabytes(needed)} of memory, {left}")


def _for_elements(domain: Domain, degrees: tuple[int, ...]) -> int:
    """From the element matrices' sizes; the Hessian has about so many entries for each of theirs."""
    nodes = [len(Element(domain.dimension, domain.has_cubes, degree).nodes) for degree in degrees]
    share = SHARED_ENTRIES[domain.dimension, domain.has_cubes][max(degrees) == 2]
    return int(
        prod(domain.cell_shape) * (BYTES_PER_ENTRY * share * sum(nodes) ** 2 + BYTES_PER_ELEMENT_NODE * max(nodes))
    )


def _gigabytes(count: int) -> str:
    return f"{count / 1e9:.1f} GB" if count < 1e10 else f"{count // 10**9:,} GB"
