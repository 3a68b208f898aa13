"""An earlier result as the start."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from typing import Any, cast

import numpy as np

from mlopt.assembly.conditions import DirichletConditions, Starts
from mlopt.assembly.extension import harmonic
from mlopt.core.bounds import Array
from mlopt.core.errors import InputError
from mlopt.core.reductions import max_norm, spread
from mlopt.forms.field import Field, Variable
from mlopt.forms.roles import design_name
from mlopt.results.snapshots import at_time, snapshot
from mlopt.results.solution import Solution
from mlopt.spaces.space import Space
from mlopt.spaces.transfers import carried

MOVED = 1e-3  # of a field's range: a change of its boundary values that is worth spreading into the domain


def starts_from(earlier: object, fields: Sequence[Field]) -> Starts:
    """For the fields and variables that it has under the same name. The others keep their own start."""
    if not isinstance(earlier, Solution):
        raise InputError(f"start must be an earlier result, not {type(earlier).__name__}; give values to Field(start=)")
    earlier = earlier.local
    if earlier.domain.dimension != fields[0]._domain.dimension:
        raise InputError(f"the start has {earlier.domain.dimension} dimensions, and this problem has not")
    last = snapshot(earlier, -1)
    known = [f for f in fields if f._label in (earlier.variables if isinstance(f, Variable) else earlier.fields)]
    if not known:
        raise InputError(f"the start has none of this problem's fields; it has {', '.join(earlier.fields)}")
    for field in (field for field in known if not isinstance(field, Variable)):
        if last.nodal(field._label).shape[1:] != ((len(field._components),) if field._components else ()):
            raise InputError(f"in the start, {field._label} has another number of components")
    return {field: partial(_start, earlier, field) for field in known}


def _start(earlier: Solution, field: Field, space: Space, time: float) -> Array:
    """Moving only the boundary's nodes would distort the cells next to it, so their change is extended harmonically.

    What does not depend on time itself starts from the end of a result that does.
    """
    if (times := earlier.times) is not None:
        earlier = at_time(earlier, float(np.clip(time, times[0], times[-1])) if field._time_dependent else times[-1])
    if isinstance(field, Variable):
        return np.full(space.size, earlier.variables[field.name])
    name = design_name(field) if field._filter and design_name(field) in earlier.fields else field._label
    nodal, source = earlier.nodal(name), earlier.space(name)
    values = np.array(carried(nodal[:, field._components.index(field)] if field._components else nodal, source, space))
    if not field._boundary or field._boundary_controls or field._time_dependent or field._initial is not None:
        return values
    conditions, change = DirichletConditions([field], space.domain, None, time), np.zeros(space.size)
    change[conditions.fixed] = (conditions.make_feasible(values.copy()) - values)[conditions.fixed]
    if not max_norm(change) > MOVED * spread(values):
        return values
    if not space.domain.partition:
        return values + harmonic(field, space.domain, change)
    from mlopt.assembly.distributed_levels import harmonic_on_block

    return values + harmonic_on_block(field, cast(Any, space.domain), change)
