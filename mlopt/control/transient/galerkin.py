"""The linearized steps on a level that is coarser in space and in time, by a Petrov–Galerkin product.

Steps are joined in groups. Over a group the coarse states are linear in time, while the test functions are constant and
the controls act by their mean. A group's unknowns are those of a step, with coarse states. Its rows are the derivatives
of the Lagrangian by the states before it, by those after it, and by its multiplier. Group 0 holds the initial values.

Derivatives that change from step to step are averaged over a span of groups, which then share their matrices.
"""

from __future__ import annotations

from collections import defaultdict
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse

from mlopt.control.spaces import lumped_mass
from mlopt.control.transient.resolutions import Resolution
from mlopt.control.transient.step_models import StepModel, StepModels
from mlopt.linalg.sparse.algebra import composition
from mlopt.linalg.sparse.chains import Chain, Csr
from mlopt.linalg.sparse.lifted import Lifted


class GroupPart(NamedTuple):
    """A summand of a group's rows, by their columns."""

    states: Any  # in coordinates
    constant: Csr  # the local controls that are constant in time
    now: Csr  # the others, transposed
    earlier: Csr  # likewise, those of the group before


class CoarseSteps:
    def __init__(self, steps: StepModels, chain: Chain, resolution: Resolution) -> None:
        self.equation, self.chain, self._stages = steps.equation, chain, steps.equation.stages
        states, self._prolongation = self.equation.states, composition(chain, self.equation.states.size)
        (_, groups, spans), self.size = resolution, self._prolongation.shape[1]
        self.edges = self._stages.time.steps * np.arange(groups + 1) // groups
        self._spans = groups * np.arange(spans + 1) // spans
        self._none = Csr((self.equation.controls.local_size, 3 * self.size))
        self._is_stepped = (self._stages.is_stepped @ abs(self._prolongation) > 0).astype(float)
        self.parts: dict[int, list[GroupPart]] = defaultdict(list)  # by group, from 1 on
        self._sums: dict[tuple[Any, ...], Lifted] = {}  # over the steps of the span in hand
        self._repeated: dict[tuple[Any, ...], tuple[GroupPart, Csr]] = {}
        controls = scipy.sparse.eye_array(self._stages.size - self._stages.now.start)
        self._whole = Csr(scipy.sparse.block_diag([self._prolongation, self._prolongation, controls], format="csr"))
        self._of_states = Csr(
            scipy.sparse.block_diag([self._prolongation] * 2 + [Csr((controls.shape[0], 0))], format="csr")
        )
        mass = np.concatenate([lumped_mass(space) for space in states.spaces])[states.free]
        weighted = Csr(self._prolongation.T @ scipy.sparse.diags_array(mass))
        first = [Csr((self.size, self.size)), weighted @ self._prolongation, -weighted @ steps.initial_jacobian]
        (rows := Csr(scipy.sparse.hstack(first, format="csr"))).resize((self.size, self._whole.shape[1]))
        self.parts[0].append(self._part(rows, 2))

    def add(self, number: int, model: StepModel) -> None:
        """For the steps from the last to the first."""
        group = int(np.searchsorted(self.edges, number, side="right"))
        first, count = self.edges[group - 1], int(self.edges[group] - self.edges[group - 1])
        for term, is_instant in ((model.jacobian, False), *model.curvatures):
            is_jacobian = term is model.jacobian
            if is_instant:
                self.parts[group].append(self._product(term, False, count, number - first))
            elif term.left is not None:
                self._sum(term, is_jacobian)
            elif number == first:
                self.parts[group].append(self._mean(term, is_jacobian, 1, count))
        if number == first and self._spans[span := np.searchsorted(self._spans, group - 1)] == group - 1:
            counts = np.diff(self.edges[group - 1 : self._spans[span + 1] + 1]).tolist()
            for (is_jacobian, _), term in self._sums.items():
                parts = {own: self._mean(term, is_jacobian, sum(counts), own) for own in set(counts)}
                for later, own in enumerate(counts, group):
                    self.parts[later].append(parts[own])
            self._sums = {}

    def places(self, group: int) -> np.ndarray:
        """Of a group's rows in a vector of all coarse states, and then of all multipliers."""
        own = np.arange((group - 1) * self.size, (group + 1) * self.size, dtype=np.int32)
        return np.concatenate([own.clip(0), own[self.size :] + self.edges.size * self.size]).astype(np.int32)

    def matrices(self) -> tuple[Csr, Csr]:
        """A and W, over all groups."""
        entries, size = [], self.edges.size * self.size
        for group, parts in self.parts.items():
            places = self.places(group)
            entries += [(part.states.data, places[part.states.row], places[part.states.col]) for part in parts]
        values, *coordinates = map(np.concatenate, zip(*entries, strict=True))
        whole = Csr((values, coordinates), (2 * size, size))
        return whole[size:], whole[:size]

    def _sum(self, term: Lifted, is_jacobian: bool) -> None:
        if known := self._sums.get(key := (is_jacobian, id(term.right))):
            term = term._replace(matrix=known.matrix + term.matrix * (term.weight / known.weight), weight=known.weight)
        if term.weight:
            self._sums[key] = term

    def _mean(self, term: Lifted, is_jacobian: bool, summed: int, count: int) -> GroupPart:
        """For a group of `count` steps, from the sum over so many."""
        return self._product(term._replace(weight=term.weight * count / summed), is_jacobian, count, (count - 1) / 2)

    def _product(self, term: Lifted, is_jacobian: bool, count: int, place: float) -> GroupPart:
        """Of a term on the step at this place in a group of so many."""
        if (key := (id(term.matrix), term.weight, count, place)) in self._repeated:
            return self._repeated[key][0]
        mixing = self._mixing(count, place)
        rows = term.between(self._prolongation if is_jacobian else self._of_states, self._whole) @ mixing
        rows = rows if is_jacobian else mixing[: 2 * self.size, : 2 * self.size].T.tocsr() @ rows
        if is_jacobian and (pressures := self.equation.levels.known_pressures) and pressures.floating:
            own = Csr(rows[:, self.size : 2 * self.size])
            pins = (pressures.pinned(own, self.chain) - own).tocoo()
            rows = Csr(rows + Csr((pins.data, (pins.row, pins.col + self.size)), rows.shape))
        part = self._part(rows, 2 * is_jacobian)
        if term.left is None:
            self._repeated[key] = part, term.matrix
        return part

    def _part(self, rows: Csr, block: int) -> GroupPart:
        """From rows that begin with this one of the three blocks."""
        entries, controls, size = rows.tocoo(), self.equation.controls, self.size
        row, (back, column) = entries.row + block * size, np.divmod(entries.col - 2 * size, max(controls.local_size, 1))
        of_states, moves = back < 0, controls.is_varying[column]

        def among(chosen: np.ndarray, transposed: bool = True) -> Csr:
            if not chosen.any():
                return self._none
            places, shape = (row[chosen], column[chosen]), (3 * size, controls.local_size)
            order = -1 if transposed else 1
            return Csr((entries.data[chosen], places[::order]), shape[::order])

        states = scipy.sparse.coo_array(
            (entries.data[of_states], (row[of_states], entries.col[of_states])), (3 * size, 2 * size)
        )
        return GroupPart(
            states, among(~of_states & ~moves, False), among(moves & (back == 0)), among(moves & (back == 1))
        )

    def _mixing(self, count: int, place: float) -> Csr:
        """From a group's unknowns to those of the step at this place in it, both with coarse states."""
        size, local = self.size, self.equation.controls.local_size
        of_states = [1 - self._is_stepped * (1 - (place + side) / count) for side in (0, 1)]
        pairs = [
            np.tile(np.arange(size), 2),
            2 * size + np.arange(local * (1 + self._stages.looks_back)) % max(local, 1),
        ]
        shares = np.concatenate([*of_states, np.zeros(local), np.full(local * self._stages.looks_back, 1 / count)])
        firsts, seconds = np.concatenate(pairs), np.append(pairs[0] + size, pairs[1] + local * self._stages.looks_back)
        values, columns = np.column_stack([1 - shares, shares]).ravel(), np.column_stack([firsts, seconds]).ravel()
        return Csr((values, columns, 2 * np.arange(shares.size + 1)), (shares.size,) * 2)
