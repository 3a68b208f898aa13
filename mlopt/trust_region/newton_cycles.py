"""The default step: accelerated cycles on the Taylor model."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from mlopt.trust_region.acceleration import accelerate
from mlopt.trust_region.quadratic import Quadratic
from mlopt.trust_region.recursion import Method, run_form

RECEDING = 0.01  # the share of the binding nodes that one cycle must free


@dataclass(frozen=True)
class NewtonCycles:
    """Truncated cycles converge fast, but only their sweeps can free a node, one layer at a time.

    So while the contact set recedes, every other cycle has Gelman–Mandel bounds, under which whole regions lift off.
    """

    truncated: Method
    bounded: Method

    def __call__(self, model: Quadratic) -> None:
        count, receding = 0, False

        def cycle(model: Quadratic) -> None:
            nonlocal count, receding
            if not model.bounds.is_everything:
                binding = model.binding(model.domain)
                before, count = count, 0 if binding is None else int(np.count_nonzero(binding))
                receding = not receding and 0 < count < (1 - RECEDING) * before
            run_form(self.bounded if receding else self.truncated, model)

        accelerate(cycle, model)
