"""The fields' boundary values, bounds and starts at the nodes of one level. Vectors hold field after field."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence

import numpy as np

from mlopt.core.bounds import Array, Bound, Bounds
from mlopt.core.errors import InputError
from mlopt.core.reductions import any_of, greatest, is_finite
from mlopt.forms.data import refuse_where, sample
from mlopt.forms.field import Field
from mlopt.forms.parts import distinct, nodes_of
from mlopt.grids.domain import Domain
from mlopt.runtime import workspace
from mlopt.spaces.product import ProductSpace
from mlopt.spaces.space import Space

ROUNDING = 1e-12  # bounds that miss a boundary value by this share of the data, as sin(pi) misses 0, do meet it

Starts = Mapping[Field, Callable[[Space, float], Array]]  # at a time, in place of the fields' own


class DirichletConditions:
    """The fixed entries with their values, and the bounds. Raises an InputError if nothing satisfies them.

    Periodic images count as fixed. Assembly never reads them, and they have their originals' values only at a start.
    A rank's ghosts count as fixed too, but their rows stay in its matrix: `cleared` leaves them out.
    """

    def __init__(
        self, fields: Sequence[Field], domain: Domain, starts: Starts | None = None, time: float = 0.0
    ) -> None:
        self.spaces, self._starts = ProductSpace(domain, [field._degree for field in fields]), starts or {}
        self._fields = [FieldConditions(field, space) for field, space in zip(fields, self.spaces, strict=True)]
        self.fixed = np.concatenate([one.fixed + at for one, at in zip(self._fields, self.spaces.starts, strict=True)])
        self._prescribed = self.fixed
        if domain.periodic:
            images = (space.images + first for space, first in zip(self.spaces, self.spaces.starts, strict=True))
            self.fixed = distinct(np.concatenate([self.fixed, *images]))
        self.cleared = self.fixed
        if halo := self.spaces.halo:
            self.fixed = distinct(np.concatenate([self.fixed, halo.ghosts]))
        self.unknowns = int(domain.ranks.total(self.spaces.size - self.fixed.size))
        if not self.unknowns:
            raise InputError(f"with {domain.description}, every node is fixed by the boundary values; use more cells")
        self.move_to(time)

    def move_to(self, time: float) -> None:
        """For values that depend on time."""
        self._time, self._values = time, np.concatenate([one.values_at(time) for one in self._fields])
        self.bounds = Bounds(*map(self._stacked, zip(*(one.bounds() for one in self._fields), strict=True)))

    def make_feasible(self, values: Array) -> Array:
        """The nearest point that meets the conditions, in place of the values."""
        point = values.ravel()
        if not self.bounds.is_everything:
            workspace.compute_into(point, np.clip, point, self.bounds.lower, self.bounds.upper)
        point[self._prescribed] = self._values
        if self.spaces.domain.periodic:
            point[:] = self.spaces.completed(point)
        return point

    def start(self) -> Array:
        point = workspace.empty(self.spaces.size)
        for start, one in zip(starts := self.spaces.split(point), self._fields, strict=True):
            if one.field in self._starts:
                start[:] = self._starts[one.field](one.space, self._time)
                continue
            values = sample(one.field._start, one.space.nodes, f"the start of {one.field.name}", None, self._time)
            whole = values.item() if values.size == 1 else np.broadcast_to(values, one.space.shape).ravel()
            workspace.copy_into(start, whole)
        if not is_finite(self.make_feasible(point)):
            for start, one in zip(starts, self._fields, strict=True):
                wrong = ~np.isfinite(start).reshape(one.space.shape)
                refuse_where(wrong, one.space.nodes, f"the start of {one.field.name} is not finite")
        return point

    def _stacked(self, sides: Sequence[Bound]) -> Bound:
        if len(sides) == 1 or (all(isinstance(side, float) for side in sides) and len(set(sides)) == 1):
            return sides[0]
        return np.concatenate([np.broadcast_to(side, own.size) for side, own in zip(sides, self.spaces, strict=True)])


class FieldConditions:
    def __init__(self, field: Field, space: Space) -> None:
        self.field, self.space, self._domain = field, space, space.nodes
        parts = [nodes_of(part, space.support) for part in field._boundary]
        originals = parts if space.originals is None else [space.originals[nodes] for nodes in parts]
        self.fixed = distinct(np.concatenate([np.zeros(0, dtype=np.int64), *originals]))
        self._is_driven = np.zeros(self.fixed.size, dtype=bool)  # where controls add to the value
        self._parts = [(nodes, np.searchsorted(self.fixed, own)) for nodes, own in zip(parts, originals, strict=True)]
        for (_, places), factors in zip(self._parts, field._control_factors.values(), strict=True):
            self._is_driven[places] = bool(factors)

    def values_at(self, time: float) -> Array:
        """At the fixed nodes. The bounds are then those of this time too."""
        what, self.values, self._time = f"the boundary value of {self.field.name}", np.empty(self.fixed.size), time
        for (nodes, places), data in zip(self._parts, self.field._boundary.values(), strict=True):
            self.values[places] = sample(data, self._domain, what, nodes, time)
        refuse_where(~np.isfinite(self.values), self._domain, f"{what} is not finite", self.fixed)
        return self.values

    def bounds(self) -> tuple[Bound, Bound]:
        lower, upper = self._side("lower", +1), self._side("upper", -1)
        if np.any(lower > upper):
            crossed = np.broadcast_to(lower > upper, self._domain.size).reshape(self._domain.shape)
            complaint = f"the bounds of {self.field.name} cross: the lower one is above the upper one"
            refuse_where(crossed, self._domain, complaint)
        return lower, upper

    def _side(self, name: str, sign: int) -> Bound:
        """One side of the bounds, as a number if it is constant; `sign` points from it into the feasible set."""
        what, domain = f"the {name} bound of {self.field.name}", self._domain
        values = sample(self.field._lower if sign > 0 else self.field._upper, domain, what, None, self._time)
        if values.size == 1 and (number := values.item()) == -sign * np.inf:
            return number
        if not is_finite(values):
            refuse_where(np.isnan(values), domain, f"{what} is not a number")
            refuse_where(values == sign * np.inf, domain, f"{what} is {sign * np.inf:+}")
        if (originals := self.space.originals) is not None and values.size > 1:  # the tighter of a node's two holds
            tighter = sign * np.broadcast_to(values, domain.shape).ravel()
            np.maximum.at(tighter, originals, tighter.copy())
            values = sign * tighter[originals].reshape(domain.shape)
        nodal = np.broadcast_to(values, domain.shape)
        excess = sign * (nodal[np.unravel_index(self.fixed, nodal.shape)] - self.values)
        excess[self._is_driven] = 0
        if any_of(excess > 0):
            size = greatest([np.abs(own[np.isfinite(own)]).max(initial=0) for own in (values, self.values)])
            refuse_where(excess > ROUNDING * size, domain, f"{what} crosses its boundary value", self.fixed)
        elif values.size == 1:
            return values.item()
        bound = values.ravel() if values.size == nodal.size else nodal.flatten()
        bound[self.fixed[excess > 0]] = self.values[excess > 0]
        return bound
