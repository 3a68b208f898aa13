"""The multilevel Moré–Sorensen step."""

from __future__ import annotations

from dataclasses import dataclass

from mlopt.core.bounds import Array, Bounds
from mlopt.core.reductions import dot, max_norm
from mlopt.linalg.more_sorensen import Solve, secular_step
from mlopt.trust_region.quadratic import QuadraticModel
from mlopt.trust_region.rmtr import Reduction
from mlopt.trust_region.steps import ball


@dataclass(frozen=True)
class MultilevelStep:
    """Each shifted system is solved by cycles, which run away where it is not definite."""

    cycles: Reduction

    def __call__(self, model: QuadraticModel) -> None:
        radius, escapes = ball.radius(model), list[Array]()
        reduction = min(model.tolerance / (model.criticality or 1), 0.01)

        def shifted(shift: float) -> Solve:
            own = matrix = model.hessian
            if shift:
                operator = own.matrix.combined(1.0, own.metric.operator, shift)
                matrix = own.alike(operator, own.transfer)
            gains: list[float] = []  # of the system's first solve, the step, which gives the second its scale

            def solve(vector: Array) -> Array | None:
                size = max_norm(vector)
                limit = 1e6 * gains[0] * size if gains else 10 * radius
                system = QuadraticModel(matrix, -vector, Bounds(), Bounds.ball(limit), unit=limit)
                system.tolerance = (0.1 if gains else reduction) * system.criticality
                self.cycles(system)
                if dot(system.step, system.gradient + vector) > 0 and max_norm(system.step) < limit:
                    gains.append(max_norm(system.step) / size)
                    return system.step
                escapes.append(system.step)
                del escapes[:-1]
                return None

            return solve

        model.move(secular_step(shifted, model.gradient.copy(), radius, slack=0.1), Bounds())
        for direction in escapes:  # a direction of little or negative curvature completes the hard case
            ball.search(model, direction)
