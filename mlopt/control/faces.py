"""Nearly exact solves with a surrogate Hessian R − UᵀΓ⁻¹U, on the face of an active set.

This is a symmetric two-level cycle on the system [[R, Uᵀ], [U, Γ]]. Its coarse level keeps Γ, and takes the controls
that a prolongation Z reaches on the truncated basis; a sparse LU solves it. What is left is rough, so the state hardly
feels it, and R alone smooths it. If R is diagonal and the control is a source, the cycle is exact.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import numpy as np
import scipy.sparse
from scipy.sparse.linalg import splu

from mlopt.core import reductions
from mlopt.core.bounds import Array, Mask
from mlopt.core.vectors import add_scaled
from mlopt.linalg.multigrid import Hierarchy, VCycle
from mlopt.linalg.sparse.algebra import TwoWay, composition, multiplied, transposed
from mlopt.linalg.sparse.chains import Chain, Csr
from mlopt.linalg.sparse.matrix import Sparse, times
from mlopt.linalg.sparse.product import triple_product
from mlopt.runtime.workspace import computed

SHIFT = 1e-11  # of the coarse diagonal: once truncated, Z has columns that vanish or repeat


class FaceSolver:
    def __init__(
        self, control: Csr, coupling: TwoWay, inner: Csr, states: int, chain: Chain, count: Callable[[], None]
    ) -> None:
        """R, which must be definite; U; Γ, whose first rows are those of `states` unknowns and as many adjoints."""
        self._control, self._coupling, self._inner, self._chain, self._count = control, coupling, inner, chain, count
        self._prolongation = lift = TwoWay(composition(chain, control.shape[0]))
        self._active, self._is_diagonal = np.zeros(control.shape[0], dtype=bool), control.nnz <= control.shape[0]
        self._coarse_control = triple_product(lift.transpose, control, lift.matrix, self._active)  # ZᵀRZ
        self._coarse_coupling = multiplied(coupling.matrix, lift.matrix)  # UZ
        self._shift = scipy.sparse.diags_array(SHIFT * self._coarse_control.diagonal())
        # With the equations of state and adjoint exchanged, the Jacobian lies on the diagonal and gives the pivots.
        self._order = np.arange(self._prolongation.shape[1] + inner.shape[0])
        exchanged = self._order[self._prolongation.shape[1] :][: 2 * states]
        exchanged[:] = np.roll(exchanged, states)
        self._solve: Callable[[Array], Array] | None = None

    def on(self, active: Mask) -> Callable[[Array], Array]:
        if self._solve is None or not reductions.equal(active, self._active):
            self._truncate(active)
            self._solve = self._cycle(~active)
        return self._solve

    def _truncate(self, active: Mask) -> None:
        """Update the coarse matrices by the rows of Z that come or go."""
        changed = np.flatnonzero(active != self._active)
        difference = (lifted := self._prolongation.matrix)[changed]
        difference.data *= np.where(active[changed], -1.0, 1.0).repeat(np.diff(difference.indptr))
        rows = self._control[changed]
        before, after = (
            Csr((rows.data * ~active[rows.indices], rows.indices, rows.indptr), rows.shape)
            for active in (self._active, active)
        )
        left = transposed(difference)
        self._coarse_control += (
            multiplied(left, multiplied(after, lifted)) + multiplied(left, multiplied(before, lifted)).T
        )
        self._coarse_coupling += multiplied(left, self._coupling.transpose[changed]).T
        self._active = active.copy()

    def _cycle(self, free: Mask) -> Callable[[Array], Array]:
        smooth, prolongation, coupling = self._smoother(free), self._prolongation, self._coarse_coupling
        system = scipy.sparse.block_array([[self._coarse_control + self._shift, coupling.T], [coupling, self._inner]])
        try:
            factors = splu(system.tocsr()[self._order].tocsc(), "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True})
        except RuntimeError:  # singular, as only an indefinite Hessian can make it
            return smooth

        # Were the closures to hold self, the factors would wait for the garbage collector.
        control, whole_coupling, count, order = self._control, self._coupling, self._count, self._order

        def correction(load: Array, inner_load: Array) -> list[Array]:
            count()
            solution = factors.solve(np.concatenate([load @ prolongation, inner_load])[order])
            coarse, inner = np.split(solution, [prolongation.shape[1]])
            return [computed(np.multiply, free, prolongation @ coarse), inner]

        def cycle(load: Array) -> Array:
            step, inner = correction(load, np.zeros(whole_coupling.shape[0]))
            add_scaled(force := inner @ whole_coupling, 1.0, times(control, step))
            add_scaled(step, 1.0, rough := smooth(computed(np.subtract, load, force)))
            force = computed(np.multiply, free, times(control, rough))
            add_scaled(step, -1.0, correction(force, whole_coupling @ rough)[0])
            if not np.isfinite(slope := reductions.dot(step, load)):
                return smooth(load)
            return step if slope > 0 else -step  # which then has negative curvature

        return cycle

    def _smoother(self, free: Mask) -> Callable[[Array], Array]:
        if self._is_diagonal:
            return partial(computed, np.multiply, computed(np.divide, free, Sparse(self._control).diagonal))
        truncated = Sparse(self._control.copy())
        truncated.clear(np.flatnonzero(~free))
        cycle = VCycle.on(Hierarchy.of(truncated.matrix, self._chain).levels())
        return lambda load: free * cycle(free * load)
