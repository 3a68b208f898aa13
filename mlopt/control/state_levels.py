"""The prolongations for a state's Jacobian, between its free entries."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np
import scipy.sparse

from mlopt.assembly.element_transfers import layout_of
from mlopt.control.pressures import Pressures
from mlopt.control.spaces import States
from mlopt.core import tuning
from mlopt.core.bounds import Array, Indices
from mlopt.core.errors import warn_of_input
from mlopt.core.protocols import NodalLayout
from mlopt.core.reductions import total
from mlopt.linalg.multigrid import Hierarchy
from mlopt.linalg.sparse import chains
from mlopt.linalg.sparse.algebraic import algebraic_prolongations
from mlopt.linalg.sparse.chains import FEW, Chain, Csr
from mlopt.linalg.sparse.operator_dependent import robust_prolongations
from mlopt.linalg.sparse.selections import picked
from mlopt.spaces.coarsening import Coarsening

ROUNDED_FLOW = 1e-7  # of the gross flow


class StateLevels:
    """What all Jacobians of some states share. The first one decides it."""

    def __init__(self, states: States, coarsening: Coarsening) -> None:
        self._states, self._coarsening, self.dimension = states, coarsening, states.spaces.domain.dimension
        is_plain = not any(state._components or state._degree == 2 for state in states.fields)
        self.iterations = tuning.BICGSTAB_ITERATIONS if is_plain else tuning.ELEMENT_ITERATIONS
        self.known_pressures: Pressures | None = None
        self._chain: Chain | None = None
        self._of_first: dict[int, StateLevels] = {}

    def chain(self, jacobian: Csr) -> Chain:
        if self._chain is None and (mixed := self.pressures(jacobian).mixed):
            self._chain = _mixed_chain(self._states, self._coarsening, mixed)
        if self._chain is None:
            self._chain = _usual_chain(self._states, self._coarsening, jacobian)
        return self._chain

    def robust_chain(self, jacobian: Csr) -> Chain:
        states = self._states
        return _algebraic(jacobian, states.free, states.field_of, layout_of(states.fields, states.spaces), True)

    def pressures(self, jacobian: Csr) -> Pressures:
        self.known_pressures = self.known_pressures or Pressures(self._states, jacobian)
        return self.known_pressures

    def net_flow(self, residual: Callable[[float], Array]) -> str:
        """Why a state is no answer, if an enclosed flow gains or loses mass. A little is only warned of.

        The residual is that of a multiple of the state, at all nodes.
        """
        for number in self.known_pressures.floating if self.known_pressures else ():
            left, given = (self._states.spaces.split(residual(share))[number] for share in (1.0, 0.0))
            net, gross, name = abs(total(left)), total(np.abs(given)), self._states.fields[number]._label
            what = f"{name} has no boundary value, and the flows in and out differ by {net:.3g}"
            if net > tuning.NET_FLOW * gross and gross:
                return f"{what}; balance them, by a constraint if a control sets them, or leave an outlet free"
            if net > ROUNDED_FLOW * gross and gross:
                warn_of_input(f"{what}. That is little, and was removed as a uniform source")
        return ""

    @cached_property
    def possible_copies(self) -> list[int]:
        """Into how many runs of like fields the states can be cut, most first."""
        fields, sizes = self._states.fields, np.bincount(self._states.field_of, minlength=len(self._states.fields))
        kinds = [
            (own._degree, own._components and own._components.index(own), size)
            for own, size in zip(fields, sizes, strict=True)
        ]
        return [count for count in range(len(kinds), 1, -1) if kinds == kinds[: len(kinds) // count] * count]

    def of_first(self, copies: int) -> StateLevels:
        if copies not in self._of_first:
            fields = self._states.fields[: len(self._states.fields) // copies]
            self._of_first[copies] = StateLevels(States(fields, self._states.spaces.domain), self._coarsening)
        return self._of_first[copies]


def _usual_chain(states: States, coarsening: Coarsening, jacobian: Csr) -> Chain:
    """Nested, and below a mesh as it was given algebraic."""
    chain, free, field_of, layout = [], states.free, states.field_of, layout_of(states.fields, states.spaces)
    for level in coarsening.levels(states.spaces, states.fixed):
        chain.append(picked(level.prolongation, free, free := level.free))
        field_of = free // level.vertices.size
        layout = layout._replace(points=lambda level=level: coarsening.points(level), splits=())  # type: ignore[misc]
    if states.spaces.domain.is_structured or free.size <= FEW:
        return chain
    return chain + _algebraic(Hierarchy.of(jacobian, chain).levels()[-1].operator.matrix, free, field_of, layout, False)


def _mixed_chain(states: States, coarsening: Coarsening, pressures: Sequence[int]) -> Chain:
    """The pressures are always one level coarser than the rest, which keeps the inf–sup condition (Bercovier and
    Pironneau, 1979)."""
    below, found = states.spaces.domain.algebraic_prolongations(), []
    for number, (space, first) in enumerate(zip(states.spaces, states.spaces.starts, strict=True)):
        free, chain = states.free[states.field_of == number] - first, coarsening.chain(space, below)
        if number in pressures:
            found.append(chains.touching([chain[0] @ chain[1], *chain[2:]], free) if chain[1:] else [])
        else:
            found.append(chains.for_free_nodes(chain[: len(chain) - len(below)], free, below))
    return chains.side_by_side(found)


def _algebraic(matrix: Csr, free: Indices, field_of: np.ndarray, layout: NodalLayout, careful: bool) -> Chain:
    if layout.displacement is None or layout.splits:
        return algebraic_prolongations(matrix, field_of, careful)
    kept = scipy.sparse.eye_array(layout.fields * len(layout.points()), format="csr")[free]
    chain = robust_prolongations(Csr(kept.T @ matrix @ kept), layout)
    return [kept @ chain[0], *chain[1:]] if chain else []
