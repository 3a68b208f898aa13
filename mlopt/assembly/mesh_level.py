"""An integral objective with linear fields on a mesh, as a level for the drivers."""

from __future__ import annotations

from functools import cached_property
from typing import cast

import numpy as np

from mlopt.assembly.level import Energy, IntegralLevel
from mlopt.core.bounds import Array
from mlopt.core.errors import InputError
from mlopt.core.protocols import LevelProblem
from mlopt.grids.mesh import Mesh
from mlopt.linalg.sparse.algebraic import AlgebraicLevels
from mlopt.linalg.sparse.matrix import Sparse
from mlopt.linalg.sparse.nested import NestedTransfer, interpolated
from mlopt.linalg.sparse.transfer import SparseTransfer


class MeshLevel(IntegralLevel):
    """Down to the mesh as it was given the levels are its refinements; below it they are algebraic."""

    def __init__(self, mesh: Mesh, energy: Energy) -> None:
        if energy.prolongation not in (None, "linear"):
            raise InputError(f"the {energy.prolongation} prolongation is for boxes; a mesh has only the linear one")
        super().__init__(mesh, energy)
        self.mesh = mesh
        self._algebraic = AlgebraicLevels(self.fixed, self.shape[0])

    @property
    def sigma(self) -> float:
        return self._geometric.sigma

    def transfer(self, hessian: Sparse, adapted: bool) -> SparseTransfer | None:
        return self._geometric if self._parent else self._algebraic.fit(hessian)

    def coarser(self) -> MeshLevel | None:
        return self._parent

    def interpolate(self, coarse: LevelProblem, point: Array) -> Array:
        if coarse is not self._parent:
            assert self._parent is not None
            point = self._parent.interpolate(coarse, point)
        return self._conditions.make_feasible(interpolated(self._parents, point, self.shape[0]))

    @cached_property
    def _parent(self) -> MeshLevel | None:
        try:
            return MeshLevel(self.mesh.parent, self._energy) if self.mesh.parent else None
        except InputError:  # too coarse to have an unknown, or a part; algebraic levels take over
            return None

    @property
    def _parents(self) -> np.ndarray:
        """Of each node."""
        assert self.mesh.parent is not None
        return self.mesh.parent.halving.parents

    @cached_property
    def _geometric(self) -> SparseTransfer:
        coarse = self._parent
        assert coarse is not None
        graphs, fixed = (self.mesh.connectivity, coarse.mesh.connectivity), (self.fixed, coarse.fixed)
        return NestedTransfer(self._parents, graphs, self.shape[0], fixed, coarse._below)

    def _below(self) -> SparseTransfer | None:
        """This level's transfer as a finer one needs it, with no Hessian from here at hand."""
        if self._parent or self._algebraic.is_found:
            return self._geometric if self._parent else self._algebraic.transfer
        return self.transfer(cast(Sparse, self.hessian(self.start())), adapted=True)
