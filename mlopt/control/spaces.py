"""The unknowns of the states and of the controls on one level, and where they lie among the fields' nodal values."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cached_property
from itertools import accumulate, product
from typing import TypeAlias

import numpy as np
import scipy.sparse

from mlopt.assembly.assembler import Assembler
from mlopt.assembly.conditions import DirichletConditions, Starts
from mlopt.assembly.pointwise import quadrature_on
from mlopt.control.densities import Density
from mlopt.core.bounds import Array, Bounds, Indices
from mlopt.core.errors import InputError
from mlopt.core.protocols import Duals
from mlopt.core.reductions import least, spread
from mlopt.forms.data import refuse_where, sample
from mlopt.forms.field import Field, Variable, fields_in, initial_controls
from mlopt.forms.integral import Integral
from mlopt.forms.parts import At, elements_of, nodes_of
from mlopt.grids.domain import WHOLE_BOUNDARY, Domain
from mlopt.linalg.sparse import chains
from mlopt.linalg.sparse.algebra import joined
from mlopt.linalg.sparse.chains import Chain, Csr
from mlopt.linalg.sparse.selections import between, selection
from mlopt.linalg.structured.interpolation import LINEAR
from mlopt.spaces.coarsening import wrapped
from mlopt.spaces.space import Space, space_on
from mlopt.spaces.transfers import from_linear, on_finer_level

Lift: TypeAlias = Mapping[int, Csr]  # by a field's number, the map from a vector of unknowns to its nodal values


class Controls:
    """A vector holds the free nodes of each control in turn, on the part where it acts; for a variable, one entry.

    Entries are in units of `scale`. For a positive control that is its start, if it varies: small values count too.
    """

    def __init__(
        self,
        fields: Sequence[Field],
        integrals: Sequence[Integral],
        states: Sequence[Field],
        domain: Domain,
        starts: Starts | None = None,
        time: float = 0.0,
    ) -> None:
        self.conditions = conditions = [DirichletConditions([field], domain, starts, time) for field in fields]
        self.fields, self.spaces = fields, [own.spaces[0] for own in conditions]
        # Zero where a control does not act.
        self.weights = [_weights(f, integrals, states, space) for f, space in zip(fields, self.spaces, strict=True)]
        self.given = [np.zeros(space.size) for space in self.spaces]  # the nodal values when all unknowns are zero
        self.nodes: list[Indices] = []  # of each control's unknowns
        for field, own, weights, given in zip(fields, conditions, self.weights, self.given, strict=True):
            given[own.fixed] = own.make_feasible(given.copy())[own.fixed]
            free = weights > 0
            given[~free], free[own.fixed] = 0, False
            if not free.any():
                raise InputError(f"with {domain.description}, {field} is fixed wherever it acts")
            self.nodes.append(np.flatnonzero(free)[: 1 if isinstance(field, Variable) else None])
        *firsts, self.size = accumulate((nodes.size for nodes in self.nodes), initial=0)
        self.splits, self.nodal_bounds = firsts[1:], [own.bounds for own in conditions]
        lower, upper = [own.lower for own in self.nodal_bounds], [own.upper for own in self.nodal_bounds]
        values = [own.start() for own in conditions]
        self.nodal_scales = [_scale(start, least) for start, least in zip(values, lower, strict=True)]
        self.scale = self.picked(self.nodal_scales)
        self.bounds = Bounds(self.picked(lower) / self.scale, self.picked(upper) / self.scale)
        self._start = self.picked(values) / self.scale
        self.selections = [self._map(*one) for one in zip(fields, self.spaces, self.nodes, firsts, strict=True)]
        self.maps = [Csr((self.scale[own.indices], own.indices, own.indptr), own.shape) for own in self.selections]
        self.densities = {
            number: Density(field, space, bounds)
            for number, (field, space, bounds) in enumerate(zip(fields, self.spaces, self.nodal_bounds, strict=True))
            if field._filter
        }
        self.mass: Array = np.sum([own @ lift for own, lift in zip(self.weights, self.selections, strict=True)], axis=0)

    def start(self) -> Array:
        return self._start.copy()

    def picked(self, nodal: Sequence[Array | float]) -> Array:
        """The unknowns among each control's nodal values."""
        triples = zip(nodal, self.spaces, self.nodes, strict=True)
        return np.concatenate([[], *(np.broadcast_to(values, space.size)[nodes] for values, space, nodes in triples)])

    def chains(self, to_space: Callable[[Space], Chain]) -> list[Chain]:
        found = []
        for field, nodal, nodes in zip(self.fields, map(to_space, self.spaces), self.nodes, strict=True):
            same = [scipy.sparse.eye_array(1, format="csr")] * len(nodal)
            found.append(same if isinstance(field, Variable) else chains.touching(nodal, nodes))
        return found

    def carried(self, coarse: Controls, number: int, nodal: Array) -> Array:
        """A control's nodal values here, from those on a coarser level."""
        pair, acts = (coarse.spaces[number], self.spaces[number]), coarse.weights[number] > 0
        if pair[0] is pair[1]:
            return nodal
        values = on_finer_level(nodal, *pair, LINEAR)
        if acts.all():
            return values
        shares = on_finer_level(acts.astype(float), *pair, LINEAR)  # nodes off the part must not count
        return np.divide(values, shares, out=np.zeros_like(values), where=shares > 0)

    def _map(self, field: Field, space: Space, nodes: Indices, first: int) -> Csr:
        if isinstance(field, Variable):
            return selection(np.arange(space.size), np.full(space.size, first), (space.size, self.size))
        return selection(nodes, first + np.arange(nodes.size), (space.size, self.size))


class States:
    """A vector holds the free nodes of each state in turn. The adjoint's is alike."""

    def __init__(
        self, fields: Sequence[Field], domain: Domain, starts: Starts | None = None, time: float = 0.0
    ) -> None:
        conditions = DirichletConditions(fields, domain, starts, time)
        self._time = time
        self.fields, self.spaces, self.fixed = fields, conditions.spaces, conditions.fixed
        self.bounds, self.cleared, self.unknowns = conditions.bounds, conditions.cleared, conditions.unknowns
        self.start = conditions.start()  # nodal, with the boundary values' given part
        self.free = np.delete(np.arange(self.start.size), conditions.fixed)
        self.size = self.free.size
        self.field_of = np.searchsorted(self.spaces.splits, self.free, side="right")

    @cached_property
    def maps(self) -> list[Csr]:
        owns = (np.flatnonzero(self.field_of == number) for number in range(len(self.fields)))
        triples = zip(owns, self.spaces, self.spaces.starts, strict=True)
        return [selection(self.free[own] - first, own, (space.size, self.size)) for own, space, first in triples]

    def driven(self, controls: Controls) -> dict[int, tuple[Csr, Array]]:
        """For each state whose boundary value holds controls: the map from them, and what their fixed values add."""
        found = {}
        for number in range(len(self.fields)):
            if lifts := self.drives(number, controls, self._time):
                maps = [lift @ controls.maps[place] for place, lift in lifts.items()]
                given = np.sum([lift @ controls.given[place] for place, lift in lifts.items()], axis=0)
                found[number] = Csr(sum(maps[1:], maps[0])), given
        return found

    def drives(self, number: int, controls: Controls, time: float) -> dict[int, Csr]:
        """By the number of each control in a state's boundary value, the map between their nodal values."""
        state, space = self.fields[number], self.spaces[number]
        factors = {driver: np.zeros(space.size) for driver in state._boundary_controls}
        for part, driven in state._control_factors.items() if factors else ():
            nodes, what = nodes_of(part, space.support), f"the boundary value of {state}"
            for driver, nodal in factors.items():
                nodal[nodes] = sample(driven.get(driver, 0), space.nodes, what, nodes, time)
                refuse_where(~np.isfinite(nodal[nodes]), space.nodes, f"{what} is not finite", nodes)
        return {
            controls.fields.index(driver): scipy.sparse.diags_array(nodal, format="csr") @ embedding(driver, space)
            for driver, nodal in factors.items()
        }


def embedding(control: Field, space: Space) -> Csr:
    """From a control's nodal values to those of a state, whose degree may differ if the control's is 1."""
    if control._degree == space.degree:
        return scipy.sparse.eye_array(space.size, format="csr")
    return wrapped(from_linear(space), space_on(space.domain, 1).originals)


def restricted(
    assembler: Assembler, nodal: Array, *pairs: tuple[Lift, Lift], duals: Duals | None = None
) -> Iterator[Csr]:
    """For each pair of vectors of unknowns, the block of the Hessian in the nodal values that couples them."""
    assembler.narrow(frozenset(pair for rows, columns in pairs for pair in product(rows, columns)))
    block, coupled = assembler.blocks(nodal, duals), assembler.coupled
    for rows, columns in pairs:
        left = [a for a in rows if any((a, b) in coupled for b in columns)]
        right = [b for b in columns if any((a, b) in coupled for a in rows)]
        if not left:
            yield Csr(tuple(next(iter(lift.values())).shape[1] for lift in (rows, columns)))
            continue
        blocks = [
            [block(a, b) if (a, b) in coupled else Csr((rows[a].shape[0], columns[b].shape[0])) for b in right]
            for a in left
        ]
        nodal_block, blocks = joined(blocks), []
        yield between(joined([[rows[a]] for a in left]), nodal_block, joined([[columns[b]] for b in right]))


def _scale(start: Array, lower: Array | float) -> Array | float:
    return start if least(np.asarray(lower)) > 0 and spread(start) > 0 else 1.0


def lumped_mass(space: Space) -> Array:
    if not space.degree:
        return np.abs(quadrature_on(space_on(space.domain, 1), None, 0).tested(space, 1.0))
    return space.folded(space.support.nodal_volumes().ravel())


def _weights(control: Field, integrals: Sequence[Integral], states: Sequence[Field], space: Space) -> Array:
    """Those of vertex quadrature over the domain, or over the parts on which alone the control appears."""
    own = {control, getattr(control, "_rate", control)}
    parts = [part for one in integrals for part, density in one.densities.items() if own & {*fields_in(density)}]
    domain, weights = space.support, np.zeros(space.size)
    if control._filter or any(control in initial_controls(state) for state in states):
        parts = [None]
    if space.degree and (None in parts or isinstance(control, Variable)):
        return lumped_mass(space)
    for part in (part for state in states for part, driven in state._control_factors.items() if control in driven):
        nodes, lengths = domain.lumped(domain.part(part if isinstance(part, str) else WHOLE_BOUNDARY))
        inside = np.isin(nodes, nodes_of(part, domain))
        weights[nodes[inside]] = lengths[inside]
    for part in parts:
        if isinstance(part, At | None) or not space.degree:
            weights = np.maximum(weights, np.abs(quadrature_on(space_on(space.domain, 1), part, 0).tested(space, 1.0)))
        else:
            nodes, lengths = domain.lumped(elements_of(part, domain))
            weights[nodes] = np.maximum(weights[nodes], lengths)
    return space.folded(weights)
