"""A reduced Hessian with a coarse state: the controls and R stay, and what passes through the equation is coarsened.

That part smooths, so a few hundred or thousand unknowns describe it on any grid. With a prolongation P for state and
adjoint, the operator is R − UᵀΓ⁻¹U, where U = [PᵀC; PᵀB] and Γ = [[PᵀWP, PᵀAᵀP], [PᵀAP, 0]].
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cached_property, partial
from typing import Any

import numpy as np
import scipy.sparse

from mlopt.control.blocks import Blocks
from mlopt.control.equation import Equation
from mlopt.control.faces import FaceSolver
from mlopt.core import tuning, vectors
from mlopt.core.bounds import Array, Mask
from mlopt.core.protocols import Operator
from mlopt.core.reductions import any_of, inner, least
from mlopt.linalg.cholesky import SymmetricSolver
from mlopt.linalg.direct import Factors
from mlopt.linalg.sparse.algebra import TwoWay, composition, joined, multiplied, transposed
from mlopt.linalg.sparse.chains import Chain, Csr
from mlopt.linalg.sparse.matrix import times
from mlopt.linalg.sparse.product import triple_product
from mlopt.runtime import workspace


class Surrogate(Operator):
    """A subclass sets up the coarse state, and solves on faces."""

    _jacobian: Csr  # PᵀAP
    _state: Csr  # PᵀWP
    _factors: Any
    _coupling: Any  # U, and a row for each outer product
    _count_solves: Callable[[], None]

    def __init__(self, controls: Any, control: Any, low_rank: Sequence[tuple[float, Array]], floor: float) -> None:
        self._controls, self._signs = controls, np.copysign(1.0, [weight for weight, _ in low_rank])
        self._curvatures = self._largest_curvatures()
        self._take(control, floor)

    @property
    def diagonal(self) -> Array:
        return self._diagonal

    @cached_property
    def local_diagonal(self) -> Array | None:
        diagonal = self._control.diagonal()
        return diagonal if self._control.nnz == diagonal.size and least(diagonal) > 0 else None

    def add_product(self, vector: Array, out: Array) -> None:
        if self.local_diagonal is None:
            vectors.add_scaled(out, 1.0, times(self._control, vector))
        else:
            vectors.add_product(out, self.local_diagonal, vector)
        vectors.add_scaled(out, 1.0, self._through_state(vector, with_low_rank=True))

    def _take(self, control: Any, floor: float) -> None:
        """R, with its diagonal raised to this share of the largest curvatures."""
        self._control, self._floor = control, floor
        own, self._diagonal = workspace.computed(np.abs, control.diagonal()), self._through_state_at_most(1.0)
        if any_of(own < (lowest := self._through_state_at_most(floor))):
            self._control = control + scipy.sparse.diags_array(np.maximum(lowest - own, 0))
        self._diagonal += own
        for name in ("local_diagonal", "_local", "_definite"):
            vars(self).pop(name, None)

    def _inverse(self, active: Mask) -> Callable[[Array], Array]:
        """Of R on a face."""
        if self.local_diagonal is None:
            return self._local.on(active)
        return partial(np.multiply, ~active / self.local_diagonal)

    @cached_property
    def _local(self) -> SymmetricSolver:
        return SymmetricSolver(self._definite, np.zeros((0, self._diagonal.size)), np.zeros(0), None)

    def _through_state(self, vector: Array, with_low_rank: bool = True) -> Array:
        return self._middle(self._coupling @ vector, with_low_rank) @ self._coupling

    def _middle(self, loads: Array, with_low_rank: bool = True) -> Array:
        """−Γ⁻¹ loads."""
        size = self._jacobian.shape[0]
        state = self._factors.solve(-loads[size : 2 * size])
        adjoint = self._factors.solve(-(self._state @ state + loads[:size]), transposed=True)
        self._count_solves()
        return np.concatenate([state, adjoint, self._signs * loads[2 * size :] * with_low_rank])

    def _largest_curvatures(self) -> list[tuple[slice, float]]:
        """For each control, about the largest eigenvalue in L² that the state gives it; by power iteration."""
        mass, splits, curvatures = self._controls.mass, self._controls.splits, []
        for own in map(slice, [0, *splits], [*splits, mass.size]):
            vector = workspace.zeros(mass.size)
            vector[own] = np.linspace(1, 2, vector[own].size)
            size = np.sqrt(inner(vector[own], workspace.computed(np.multiply, mass[own], vector[own])))
            for _ in range(2):
                vector[own] /= size or 1.0
                product = self._through_state(vector, with_low_rank=False)[own]
                size = np.sqrt(inner(product, np.divide(product, mass[own], out=vector[own])))
            curvatures.append((own, size))
        return curvatures

    def _through_state_at_most(self, share: float) -> Array:
        """This share of the largest curvatures, as a diagonal."""
        diagonal = workspace.copied(self._controls.mass)
        for own, curvature in self._curvatures:
            diagonal[own] *= share * curvature
        return diagonal

    @cached_property
    def _definite(self) -> Csr:
        """R, or something near it that is positive definite."""
        floor = self._through_state_at_most(self._floor)
        floor = np.where(floor > 0, floor, 1e-12 * self._diagonal + 1e-100 * self._controls.mass)
        return _made_definite(Csr(self._control), floor, self._controls.splits)

    def _face_solver(self, coupling: TwoWay, chain: Chain) -> FaceSolver:
        lower = [[self._state, self._jacobian.T], [self._jacobian, None]]
        gamma = scipy.sparse.block_diag([scipy.sparse.block_array(lower), Csr(np.diag(-self._signs))])
        return FaceSolver(self._definite, coupling, Csr(gamma), self._jacobian.shape[0], chain, self._count_solves)


class StationarySurrogate(Surrogate):
    def __init__(
        self,
        equation: Equation,
        jacobian: Csr,
        source: Csr,
        blocks: Blocks,
        low_rank: Sequence[tuple[float, Array]],
        depth: int,
    ) -> None:
        self._equation, self._depth = equation, depth
        prolongation = composition(chain := equation.levels.chain(jacobian)[:depth], jacobian.shape[0])
        restriction, none = transposed(prolongation), np.zeros(jacobian.shape[0], dtype=bool)
        self._jacobian, self._state = (
            triple_product(restriction, matrix, prolongation, none) for matrix in (jacobian, blocks.state)
        )
        pinned = partial(equation.levels.pressures(jacobian).pinned, self._jacobian, chain)
        self._factors, self._jacobian = Factors(pinned()), pinned(tuning.SOFT_PRESSURE)
        self._count_solves = partial(equation.shared.count_solve, equation.unknowns, 2 * self._jacobian.shape[0])
        rows = [multiplied(restriction, blocks.mixed), multiplied(restriction, source)]
        rows += [Csr(abs(weight) ** 0.5 * column[None]) for weight, column in low_rank]
        self._coupling = TwoWay(joined([[own] for own in rows]))
        super().__init__(equation.controls, blocks.control, low_rank, tuning.CURVATURE_FLOOR)

    def preconditioner(self, active: Mask | None) -> Callable[[Array], Array]:
        return self._faces.on(np.zeros(self._diagonal.size, dtype=bool) if active is None else active)

    @cached_property
    def _faces(self) -> FaceSolver:
        return self._face_solver(self._coupling, self._equation.control_chain[: self._depth])


def _made_definite(control: Csr, floor: Array, splits: Sequence[int]) -> Csr:
    """R with its diagonal raised, so that within each control every row's sum is positive."""
    sums = np.empty_like(floor)
    for own in map(slice, [0, *splits], [*splits, floor.size]):
        ones = np.zeros_like(floor)
        ones[own] = 1
        sums[own] = (control @ ones)[own]
    raised = np.maximum(np.abs(sums), floor) - sums
    return control + scipy.sparse.diags_array(raised) if any_of(raised) else control
