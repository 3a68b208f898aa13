"""The surrogate of a Hessian over time, and the solves on its faces.

They begin as conjugate gradients, at a coarse pass each way an iteration. Under weak regularization those are many. Few
controls or few observations then give what passes through the state a low rank, and Lanczos's method finds that part
once for all faces. Otherwise the coarse optimality system is factorized, once that is cheaper.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cached_property, partial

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
from mlopt.linalg.lanczos import QUIET_STEPS, Factored, dominant_part
from mlopt.linalg.restricted_cg import Product, restricted_cg
from mlopt.linalg.sparse.algebra import TwoWay
from mlopt.linalg.sparse.chains import Csr
from mlopt.runtime import workspace


class TransientSurrogate(Surrogate):
    def __init__(
        self, coarse: CoarseSteps, block: ControlBlock, low_rank: Sequence[tuple[float, Array]], is_exact: bool
    ) -> None:
        self._equation, self._depth, controls = coarse.equation, len(coarse.chain), coarse.equation.controls
        self._jacobian, self._state = coarse.matrices()
        self._factors, size = BlockBidiagonal(self._jacobian, coarse.size), self._jacobian.shape[0]
        self._count_solves = partial(self._equation.shared.count_solve, self._equation.unknowns, 2 * size)
        border = np.reshape([abs(weight) ** 0.5 * column for weight, column in low_rank], (-1, controls.size))
        self._coupling = Coupling(coarse, border)
        self._given, self._spent = block.matrix, 0  # R; iterations so far
        self._factored: Factored | None = None
        super().__init__(
            controls, self._given, low_rank, tuning.TRUE_CURVATURE_FLOOR if is_exact else tuning.CURVATURE_FLOOR
        )
        width, groups = self._factors.band.width, coarse.edges.size
        self._has_many_controls = controls.is_varying.sum() * controls.steps > self._coupling.size
        separator = min(coarse.size, groups * width)
        factorization = (
            size * (tuning.KKT_COST + tuning.KKT_SEPARATOR_COST * separator**2)
            + tuning.KKT_CONTROL_COST * controls.size
        )
        self._break_even = factorization / (tuning.PASS_OVERHEAD + size * (tuning.PASS_COST + 2 * width))

    @property
    def factors(self) -> BlockBidiagonal:
        return self._factors

    @property
    def is_compressed(self) -> bool:
        return bool(self._factored)

    def compress(self, true_product: Product | None = None) -> bool:
        """Go over to the part of low rank, if there is one: of the true product's, or else of the coarse one's."""
        equation, needs, size = self._equation, self._equation.needs, self._diagonal.size
        if self._has_many_controls or needs.rank is None or (self._factored and not true_product):
            return bool(self._factored)
        if true_product:
            self._take(self._given, tuning.TRUE_CURVATURE_FLOOR)
        factored = (true_product and needs.factored) or dominant_part(
            true_product or partial(self._through_state, with_low_rank=False),
            self._inverse(np.zeros(size, dtype=bool)),
            self._definite.diagonal(),
            tuning.LEAST_EIGENVALUE,
            int(min(tuning.LOW_RANK, equation.working_bytes / (24 * size))),
            equation.shared.is_late,
        )
        needs.rank, self._factored = len(factored.rows) if factored else None, None
        needs.factored = factored if true_product else None
        if factored:
            rows = np.vstack([factored.rows, self._coupling.border]) if self._signs.size else factored.rows
            self._factored = Factored(rows, np.append(factored.signs, self._signs))
        elif true_product:
            self._take(self._given, tuning.CURVATURE_FLOOR)
        return bool(factored)

    def preconditioner(self, active: Mask | None) -> Product:
        active = np.zeros(self._diagonal.size, dtype=bool) if active is None else active
        if self._factored:
            return self._factored.added_to(self._inverse(active), self.local_diagonal is not None)
        if self._equation.needs.factorizes_faces:
            return self._faces.on(active)
        if self.local_diagonal is None or not self._has_many_controls:
            return partial(self._solve, self._inverse(active), ~active)
        weights = workspace.computed(np.divide, ~active, self.local_diagonal)
        return partial(self._solve_restricted, weights, self._coupling.gram(weights))

    def _through_state(self, vector: Array, with_low_rank: bool = True) -> Array:
        return self._factored.times(vector) if self._factored else super()._through_state(vector, with_low_rank)

    def _solve(self, inverse: Product, free: Mask, load: Array) -> Array:
        solution = self._iterate(free * load, inverse, lambda vector: free * self._through_state(vector))
        return self.preconditioner(~free)(load) if solution is None else inverse(solution)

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
        """None once another way is better."""
        needs, is_late = self._equation.needs, self._equation.shared.is_late
        if self._factored or needs.factorizes_faces:
            return None
        may_compress = not self._has_many_controls and needs.rank is not None
        most = int(np.clip(self._break_even, tuning.FEWEST_FACE_PASSES, tuning.MOST_FACE_PASSES))
        if may_compress:  # once the iterations have cost about as much
            most = max(min(2 * (needs.rank or 0) + QUIET_STEPS, self._diagonal.size) - self._spent, 0)
        solution, done = restricted_cg(load, gram, middle, tuning.FACE_PASS_ACCURACY, most, is_late)
        self._spent += done
        if done == most and may_compress:
            self.compress()
            return None
        needs.factorizes_faces = self._break_even <= done == most
        return None if needs.factorizes_faces else solution

    @cached_property
    def _faces(self) -> FaceSolver:
        """Its coarse controls are those of the coarse space, on every step."""
        controls, chain = self._controls, []
        for level in zip(*(own[: self._depth] for own in self._equation.control_chains), strict=False):
            copies = (scipy.sparse.eye_array(count) for count in controls.counts)
            chain.append(scipy.sparse.block_diag(list(map(scipy.sparse.kron, copies, level)), format="csr"))
        return self._face_solver(TwoWay(Csr(self._coupling.formed())), chain)
