"""R, the second derivative of the Lagrangian in the controls, summed over the steps."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse

from mlopt.control.blocks import is_dominant
from mlopt.control.transient.step_models import StepModel, StepModels
from mlopt.linalg.sparse.chains import Csr
from mlopt.linalg.sparse.lifted import Lifted
from mlopt.runtime import workspace


class ControlBlock:
    def __init__(self, steps: StepModels) -> None:
        self._stages, self._controls = steps.equation.stages, steps.equation.controls
        first, size = self._stages.now.start, self._stages.size
        self._picking = scipy.sparse.eye_array(size, size - first, k=-first, format="csr")
        self._diagonal, self._entries = workspace.zeros(self._controls.size), list[Any]()
        self._constant = Csr((size - first,) * 2)  # among the controls that are constant in time
        self._repeated: dict[tuple[int, float], tuple[Lifted, list[int]]] = {}
        self._probe = self._picking @ np.random.default_rng(0).uniform(1, 2, size - first)
        self._is_dominant = steps.equation.initial.is_linear
        initial = steps.initial_hessian
        self._place(Csr(scipy.sparse.block_diag([initial, Csr((size - self._stages.now.stop,) * 2)])), [0])

    def add(self, number: int, model: StepModel) -> None:
        for curvature, _ in model.curvatures:
            matrix, lift = curvature.matrix, curvature.left
            if lift is None:
                self._repeated.setdefault((id(matrix), curvature.weight), (curvature, []))[1].append(number)
                continue
            self._is_dominant = self._is_dominant and _is_dominant(curvature)
            of_controls = lift @ self._probe
            if (matrix @ of_controls)[of_controls != 0].any():  # far cheaper than the product, which is mostly empty
                self._place(curvature.between(self._picking, self._picking), [number])

    @property
    def is_convex(self) -> bool:
        """Whether the Lagrangian is known to be, in states and controls together."""
        return self._is_dominant and all(_is_dominant(curvature) for curvature, _ in self._repeated.values())

    @cached_property
    def matrix(self) -> Any:
        for curvature, numbers in self._repeated.values():
            self._place(curvature.between(self._picking, self._picking), numbers)
        self._list(self._constant.tocoo(), np.zeros((1, 1), dtype=int))
        diagonal = scipy.sparse.dia_array((self._diagonal[None], [0]), (self._diagonal.size,) * 2)
        if not self._entries:
            return diagonal
        values, *places = map(np.concatenate, zip(*self._entries, strict=True))
        return Csr((values, places), diagonal.shape) + diagonal

    def _place(self, local: Csr, numbers: list[int]) -> None:
        """The same matrix for each of these steps."""
        stages, entries = self._stages, local.tocoo()
        diagonal = np.concatenate([np.zeros(stages.now.start), local.diagonal()])
        for number in numbers:
            stages.add_to_controls(self._diagonal, number, diagonal)
        is_varying = np.resize(self._controls.is_varying, local.shape[0])
        is_off, moves = entries.row != entries.col, is_varying[entries.row] | is_varying[entries.col]
        if (is_off & ~moves).any():
            self._constant += len(numbers) * _among(entries, is_off & ~moves)
        if (is_off & moves).any():
            self._list(_among(entries, is_off & moves), np.array(numbers)[:, None])

    def _list(self, entries: Any, numbers: np.ndarray) -> None:
        if entries.nnz:
            pairs = (np.divmod(own, self._controls.local_size) for own in (entries.row, entries.col))
            places = [self._controls.indices(local, np.maximum(numbers - back, 0)).ravel() for back, local in pairs]
            self._entries.append((np.tile(entries.data, numbers.size), *places))


def _among(entries: Any, chosen: np.ndarray) -> Any:
    return scipy.sparse.coo_array((entries.data[chosen], (entries.row[chosen], entries.col[chosen])), entries.shape)


def _is_dominant(curvature: Lifted) -> bool:
    return curvature.weight >= 0 and is_dominant(Csr(curvature.matrix))
