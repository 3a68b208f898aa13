"""The unknowns of the states and of the controls on one level, and where they lie among the fields' nodal values."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from itertools import accumulate
from typing import TypeAlias

import numpy as np
import scipy.sparse

from mlopt.assembly.assembler import Assembler
from mlopt.assembly.conditions import DirichletConditions
from mlopt.core.bounds import Array, Bounds, Indices
from mlopt.core.errors import InputError
from mlopt.core.protocols import Duals
from mlopt.core.reductions import least, spread
from mlopt.forms.data import refuse_where, sample
from mlopt.forms.field import Field, Variable, fields_in
from mlopt.forms.integral import Integral
from mlopt.forms.parts import elements_of, nodes_of
from mlopt.grids.domain import WHOLE_BOUNDARY, Domain
from mlopt.linalg.sparse import chains
from mlopt.linalg.sparse.chains import Chain, Csr

Lift: TypeAlias = Mapping[int, Csr]  # by a field's number, the map from a vector of unknowns to its nodal values


class Controls:
    """A vector holds the free nodes of each control in turn, on the part where it acts; for a variable, one entry.

    Entries are in units of `scale`. For a positive control that is its start, so its small values count too.
    """

    def __init__(self, fields: Sequence[Field], integrals: Sequence[Integral], states: Sequence[Field], domain: Domain):
        self.fields, self._domain = fields, domain
        conditions = [DirichletConditions([field], domain) for field in fields]
        self.weights = [_weights(field, integrals, states, domain) for field in fields]  # zero where it does not act
        self.given = np.zeros((len(fields), domain.size))  # the nodal values when all unknowns are zero
        self.nodes: list[Indices] = []  # of each control's unknowns
        for field, own, weights, given in zip(fields, conditions, self.weights, self.given, strict=True):
            given[own.fixed] = own.make_feasible(given.copy())[own.fixed]
            free = weights > 0
            given[~free], free[own.fixed] = 0, False
            if not free.any():
                raise InputError(f"with {domain.description}, {field} is fixed wherever it acts")
            self.nodes.append(np.flatnonzero(free)[: 1 if isinstance(field, Variable) else None])
        *self.splits, self.size = accumulate(nodes.size for nodes in self.nodes)
        self.nodal_bounds = [own.bounds for own in conditions]
        lower, upper = zip(*((own.lower, own.upper) for own in self.nodal_bounds), strict=True)
        starts = [own.start() for own in conditions]
        self.nodal_scales = [_scale(start, least) for start, least in zip(starts, lower, strict=True)]
        self.scale = self.picked(self.nodal_scales)
        self.bounds = Bounds(self.picked(lower) / self.scale, self.picked(upper) / self.scale)
        self._start = self.picked(starts) / self.scale
        self.selections = [self._map(*one) for one in zip(fields, self.nodes, [0, *self.splits], strict=True)]
        self.maps = [Csr((self.scale[own.indices], own.indices, own.indptr), own.shape) for own in self.selections]
        self.mass: Array = np.sum([own @ lift for own, lift in zip(self.weights, self.selections, strict=True)], axis=0)

    def start(self) -> Array:
        return self._start.copy()

    def picked(self, nodal: Sequence[Array | float]) -> Array:
        """The unknowns among each control's nodal values."""
        pairs = zip(nodal, self.nodes, strict=True)
        return np.concatenate([np.broadcast_to(values, self._domain.size)[nodes] for values, nodes in pairs])

    def chain(self, nodal: Chain) -> Chain:
        same = [scipy.sparse.eye_array(1, format="csr")] * len(nodal)
        pairs = zip(self.fields, self.nodes, strict=True)
        return chains.side_by_side(
            [same if isinstance(field, Variable) else chains.touching(nodal, nodes) for field, nodes in pairs]
        )

    def _map(self, field: Field, nodes: Indices, first: int) -> Csr:
        if isinstance(field, Variable):
            nodes = np.arange(self._domain.size)
            return _selection(nodes, np.full(nodes.size, first), (self._domain.size, self.size))
        return _selection(nodes, first + np.arange(nodes.size), (self._domain.size, self.size))


class States:
    """A vector holds the free nodes of each state in turn. The adjoint's is alike."""

    def __init__(self, fields: Sequence[Field], domain: Domain) -> None:
        self.fields, self._domain = fields, domain
        conditions = DirichletConditions(fields, domain)
        self.start = conditions.start()  # nodal, with the boundary values' given part
        self.free = np.delete(np.arange(self.start.size), conditions.fixed)
        self.size = self.free.size
        self.field_of, self._nodes = np.divmod(self.free, domain.size)

    @cached_property
    def maps(self) -> list[Csr]:
        owns = (np.flatnonzero(self.field_of == number) for number in range(len(self.fields)))
        return [_selection(self._nodes[own], own, (self._domain.size, self.size)) for own in owns]

    def chain(self, nodal: Chain) -> Chain:
        return chains.for_free_nodes(chains.side_by_side([nodal] * len(self.fields)), self.free)

    def driven(self, controls: Controls) -> dict[int, tuple[Csr, Array]]:
        """For each state whose boundary value holds controls: the map from them, and what their fixed values add."""
        found = {}
        for number, state in enumerate(self.fields):
            factors = {driver: np.zeros(self._domain.size) for driver in state._drivers}
            for part, driven in state._driven.items() if factors else ():
                nodes, what = nodes_of(part, self._domain), f"the boundary value of {state}"
                for driver, nodal in factors.items():
                    nodal[nodes] = sample(driven.get(driver, 0), self._domain, what, nodes)
                    refuse_where(~np.isfinite(nodal[nodes]), self._domain, f"{what} is not finite", nodes)
            if factors:
                places = {controls.fields.index(driver): nodal for driver, nodal in factors.items()}
                maps = [scipy.sparse.diags_array(nodal) @ controls.maps[place] for place, nodal in places.items()]
                given = np.sum([nodal * controls.given[place] for place, nodal in places.items()], axis=0)
                found[number] = Csr(sum(maps[1:], maps[0])), given
        return found


def restricted(
    assembler: Assembler, nodal: Array, *pairs: tuple[Lift, Lift], duals: Duals | None = None
) -> Iterator[Csr]:
    """For each pair of vectors of unknowns, the block of the Hessian in the nodal values that couples them."""
    block, coupled = assembler.blocks(nodal, duals), assembler.coupled
    for rows, columns in pairs:
        terms = [rows[a].T.tocsr() @ (block(a, b) @ columns[b]) for a in rows for b in columns if (a, b) in coupled]
        shape = tuple(next(iter(lift.values())).shape[1] for lift in (rows, columns))
        yield sum(terms[1:], terms[0]) if terms else Csr(shape)


def _scale(start: Array, lower: Array | float) -> Array | float:
    return start if least(np.asarray(lower)) > 0 and spread(start) > 0 else 1.0


def _selection(rows: Indices, columns: Indices, shape: tuple[int, int]) -> Csr:
    """Ones at these places; the rows rise."""
    starts = np.zeros(shape[0] + 1, dtype=np.int32)
    starts[rows + 1] = 1
    return Csr((np.ones(rows.size), columns.astype(np.int32), starts.cumsum(dtype=np.int32)), shape)


def _weights(control: Field, integrals: Sequence[Integral], states: Sequence[Field], domain: Domain) -> Array:
    """Those of vertex quadrature over the domain, or over the parts on which alone the control appears."""
    parts = [part for one in integrals for part, density in one.densities.items() if control in fields_in(density)]
    if None in parts or isinstance(control, Variable):
        return domain.nodal_volumes().ravel()
    weights = np.zeros(domain.size)
    for part in (part for state in states for part, driven in state._driven.items() if control in driven):
        nodes, lengths = domain.lumped(domain.part(part if isinstance(part, str) else WHOLE_BOUNDARY))
        inside = np.isin(nodes, nodes_of(part, domain))
        weights[nodes[inside]] = lengths[inside]
    for nodes, lengths in (domain.lumped(elements_of(part, domain)) for part in parts):
        weights[nodes] = np.maximum(weights[nodes], lengths)
    return weights
