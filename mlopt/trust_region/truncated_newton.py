"""The default step: accelerated cycles on the Taylor model."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from mlopt.trust_region.quadratic import QuadraticModel
from mlopt.trust_region.rmtr import Method, Move, run_form
from mlopt.trust_region.steps.acceleration import accelerate, repeat_while_fast

BRIEF = 1e-6  # a reduction of χ that takes too few cycles to repay fresh vectors for acceleration
RECEDING = 0.01  # the share of the binding nodes that one cycle must free


@dataclass
class NewtonCycles:
    """Truncated cycles converge fast, but only their sweeps can free a node, one layer at a time.

    So while the contact set recedes, every other cycle has Gelman–Mandel bounds, under which whole regions lift off.
    """

    truncated: Method
    bounded: Method
    _slow_level: int = 0  # the unknowns of the last level on which cycles have needed acceleration

    def __call__(self, model: QuadraticModel) -> None:
        count, receding = 0, False

        def cycle(method: Method, model: QuadraticModel) -> None:
            nonlocal count, receding
            if not model.bounds.is_everything:
                binding = model.binding(model.domain)
                before, count = count, 0 if binding is None else int(np.count_nonzero(binding))
                receding = not receding and 0 < count < (1 - RECEDING) * before
            run_form(self.bounded if receding else method, model)

        may_be_fast = model.hessian.matrix.is_lean and model.hessian.unknowns != self._slow_level
        if may_be_fast and model.tolerance > BRIEF * model.criticality:
            plain = replace(self.truncated, form=(*self.truncated.form, Move.SMOOTH))  # in place of acceleration
            if repeat_while_fast(partial(cycle, plain), model):
                return
            self._slow_level = model.hessian.unknowns
        accelerate(partial(cycle, self.truncated), model)
