"""The surrogate of a Hessian over time. Its faces are solved by conjugate gradients, at a coarse pass each way a turn.

Once those have cost as much as factorizing the coarse optimality system would, that takes over.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cached_property, partial
from weakref import proxy

import numpy as np
import scipy.sparse

from mlopt.control.faces import FaceSolver
from mlopt.control.surrogate import Surrogate
from mlopt.control.transient.control_block import ControlBlock
from mlopt.control.transient.coupling import Coupling
from mlopt.control.transient.galerkin import CoarseSteps
from mlopt.core import tuning, vectors
from mlopt.core.bounds import Array, Mask
from mlopt.linalg.banded import BlockBidiagonal
from mlopt.linalg.cholesky import SymmetricSolver
from mlopt.linalg.learnt import LearntOperator
from mlopt.linalg.restricted_cg import Product, restricted_cg
from mlopt.runtime import workspace


class TransientSurrogate(Surrogate):
    def __init__(self, coarse: CoarseSteps, block: ControlBlock, low_rank: Sequence[tuple[float, Array]]) -> None:
        self._equation, self._depth, controls = coarse.equation, len(coarse.chain), coarse.equation.controls
        self._jacobian, self._state = coarse.matrices()
        self._factors, size = BlockBidiagonal(self._jacobian, coarse.size), self._jacobian.shape[0]
        self._count_solves = partial(self._equation.shared.count_solve, self._equation.unknowns, 2 * size)
        border = np.reshape([abs(weight) ** 0.5 * column for weight, column in low_rank], (-1, controls.size))
        self._coupling = Coupling(coarse, border)
        super().__init__(controls, block.matrix, low_rank)
        width, groups = self._factors.band.width, coarse.edges.size
        self.width, self._is_restricted = width, controls.is_varying.sum() * controls.steps > self._coupling.size
        separator = min(coarse.size, groups * width)
        factorization = (
            size * (tuning.KKT_COST + tuning.KKT_SEPARATOR_COST * separator**2)
            + tuning.KKT_CONTROL_COST * controls.size
        )
        self._break_even = factorization / (tuning.PASS_OVERHEAD + size * (tuning.PASS_COST + 2 * width))

    def preconditioner(self, active: Mask | None) -> Callable[[Array], Array]:
        active = np.zeros(self._diagonal.size, dtype=bool) if active is None else active
        if self._equation.factorizes_faces:
            return self._faces.on(active)
        if self.local_diagonal is None:
            return partial(self._solve, *self._learnt.added_to(self._local.on(active)), ~active)
        weights = workspace.computed(np.divide, ~active, self.local_diagonal)
        if self._is_restricted:
            return partial(self._solve_restricted, weights, self._coupling.gram(weights))
        return partial(self._solve, *self._learnt.added_to(partial(np.multiply, weights)), ~active)

    def _solve(self, inverse: Product, rest: Product, free: Mask, load: Array) -> Array:
        solution = self._iterate(free * load, inverse, lambda vector: free * rest(vector))
        return self._faces.on(~free)(load) if solution is None else inverse(solution)

    def _solve_restricted(self, weights: Array, gram: Callable[[Array], Array], load: Array) -> Array:
        """The load is one more row of U, on which G is zero. So the iterations never pass over the controls."""
        coupling, size = self._coupling, self._coupling.size
        columns = []
        for row in (*coupling.border, load):
            columns.append(
                np.append(coupling @ (weighted := workspace.computed(np.multiply, weights, row)), load @ weighted)
            )
        border = np.array(columns)

        def bordered(vector: Array) -> Array:
            return np.append(gram(vector[:size]) + vector[size:] @ border[:, :size], border @ vector)

        unit = np.eye(1, border.shape[1], border.shape[1] - 1)[0]
        solution = self._iterate(unit, bordered, lambda vector: np.append(self._middle(vector[:-1]), 0.0))
        if solution is None:
            return self._faces.on(weights == 0)(load)
        step = solution[:-1] @ coupling
        step *= weights
        vectors.add_scaled(step, solution[-1], weighted)
        return step

    def _iterate(self, load: Array, gram: Callable[[Array], Array], middle: Callable[[Array], Array]) -> Array | None:
        """None once a factorization is the better way."""
        if not self._equation.factorizes_faces:
            most = int(np.clip(self._break_even, tuning.FEWEST_FACE_PASSES, tuning.MOST_FACE_PASSES))
            solution, done = restricted_cg(load, gram, middle, tuning.FACE_PASS_ACCURACY, most)
            self._equation.factorizes_faces = self._break_even <= done == most
        return None if self._equation.factorizes_faces else solution

    @cached_property
    def _learnt(self) -> LearntOperator:
        """What passes through the state is the same on all faces, and often of low rank."""
        entries = min(tuning.LOW_RANK_ENTRIES, max(self._equation.shared.memory / 32, tuning.LOW_RANK_ENTRIES / 100))
        product = partial(Surrogate._through_state, proxy(self))  # a cycle of references would hold the memory
        return LearntOperator(
            product, self._definite.diagonal(), int(min(tuning.LOW_RANK, entries / self._diagonal.size))
        )

    @cached_property
    def _local(self) -> SymmetricSolver:
        return SymmetricSolver(self._definite, np.zeros((0, self._diagonal.size)), np.zeros(0), None)

    @cached_property
    def _faces(self) -> FaceSolver:
        """Its coarse controls are those of the coarse space, on every step."""
        controls, chain = self._controls, []
        for level in zip(*(own[: self._depth] for own in self._equation.control_chains), strict=False):
            copies = (scipy.sparse.eye_array(count) for count in controls.counts)
            chain.append(scipy.sparse.block_diag(list(map(scipy.sparse.kron, copies, level)), format="csr"))
        return self._face_solver(self._coupling.formed(), chain)
