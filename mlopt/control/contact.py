"""The curvature of the penalties on those nodes at which states touch their bounds."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import scipy.sparse

from mlopt.control import newton
from mlopt.control.blocks import Blocks
from mlopt.control.equation import Equation
from mlopt.control.hessian import ReducedHessian
from mlopt.core import tuning
from mlopt.core.bounds import Array
from mlopt.core.penalties import Penalties
from mlopt.linalg.direct import Unsolvable
from mlopt.linalg.sparse.chains import Csr


class Contact:
    """A coarse state misjudges a single node, and the penalty magnifies that. So a few nodes each add a term of rank
    one, with their true gradient. Many go into the blocks, and the surrogate's state becomes as fine as it must."""

    def __init__(self, equation: Equation, penalties: Penalties) -> None:
        self._penalties, size = penalties, equation.controls.size
        self._of_state = scipy.sparse.vstack(equation.states.maps, format="csr")
        driven = [equation.control_lift.get(n, Csr((own.size, size))) for n, own in enumerate(equation.states.spaces)]
        self._of_control = scipy.sparse.vstack(driven, format="csr")
        self._known: tuple[Any, dict[int, Array]] = None, {}  # gradients by node, with their Jacobian

    def added_to(self, hessian: ReducedHessian, states: Array) -> tuple[ReducedHessian, float]:
        """The Hessian with the penalties' curvature, and Σ weight × state² over the nodes with terms of rank one."""
        nodes = np.flatnonzero(self._penalties.gaps_and_forces(states)[1])
        weights = self._penalties.weights[nodes]
        # Beside such terms, controls without a curvature of their own would make the faces' systems singular.
        is_flat, acts = hessian.blocks.control.diagonal() <= 0, abs(hessian.source).sum(axis=0) > 0
        if nodes.size <= tuning.FEW_CONTACTS and not (is_flat & acts).any():
            with suppress(Unsolvable):
                known = self._known[1] if self._known[0] is hessian.jacobian else {}
                found = {
                    node: known[node] if node in known else self._gradient(hessian, node) for node in nodes.tolist()
                }
                self._known, vectors = (
                    (hessian.jacobian, found),
                    np.reshape([*found.values()], (-1, hessian.source.shape[1])),
                )
                return hessian.with_low_rank(vectors, weights), float(weights @ states[nodes] ** 2)
        state, control = (
            scipy.sparse.diags_array(np.sqrt(weights)) @ own[nodes] for own in (self._of_state, self._of_control)
        )
        added = Blocks(Csr(state.T @ state), Csr(state.T @ control), Csr(control.T @ control))
        return replace(hessian.accurate(), blocks=hessian.blocks.plus(added), is_penalized=True), 0.0

    def _gradient(self, hessian: ReducedHessian, node: int) -> Array:
        load, direct = (own[[node]].toarray()[0] for own in (self._of_state, self._of_control))
        return direct - hessian.jacobian.solve(load, newton.ACCURACY, transposed=True) @ hessian.source
