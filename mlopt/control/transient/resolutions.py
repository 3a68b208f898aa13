"""How fine a surrogate in space and time is. What a level has proved to need goes on to finer ones."""

from __future__ import annotations

from typing import NamedTuple

from mlopt.control.transient.step_models import StepModels
from mlopt.core import tuning
from mlopt.linalg.banded import BlockBidiagonal
from mlopt.linalg.sparse.chains import Chain, Csr


class Resolution(NamedTuple):
    depth: int  # how often space is coarsened
    groups: int  # of steps
    spans: int  # of groups, over each of which the derivatives are averaged


class Resolutions:
    def __init__(self, steps: StepModels) -> None:
        equation = self._equation = steps.equation
        # Products for each group pay if they are made only once, or if the steps differ in kind.
        self._averages = (steps.needs_states or not equation.keeps) and not equation.stages.has_moving_lift
        self._sizes, self._now = [equation.states.size], Resolution(0, 0, 0)

    def chosen(self, jacobian: Csr) -> tuple[Chain, Resolution]:
        equation, chain = self._equation, self._equation.levels.chain(jacobian)
        self._sizes = [equation.states.size, *(prolongation.shape[1] for prolongation in chain)]
        size, groups, spans = equation.needs.resolution
        allowed = max(tuning.FIRST_SURROGATE, tuning.SURROGATE_SLACK * size)
        depth = next((depth for depth, own in enumerate(self._sizes) if own <= allowed), len(chain))
        groups = min(max(tuning.FIRST_GROUPS, groups), equation.time.steps)
        self._now = Resolution(depth, groups, min(max(tuning.FIRST_SPANS, spans), groups) if self._averages else groups)
        return chain[:depth], self._now

    @property
    def is_exact(self) -> bool:
        return self._now == self._exact

    def make_exact(self, factors: BlockBidiagonal) -> bool:
        """Take all states and steps, if that is cheap. The factors are the present ones."""
        return self._take(self._exact, factors, False)

    def refine(self, factors: BlockBidiagonal, is_poor: bool) -> bool:
        """In space and time together, or else in the one in which that is affordable."""
        (depth, groups, spans), equation = self._now, self._equation
        finer, more = max(depth - 1, 0), min(2 * groups, equation.time.steps)
        return any(
            self._take(Resolution(level, count, min(4 * spans, count) if equation.keeps else spans), factors, is_poor)
            for level, count in ((finer, more), (depth, more), (finer, groups), (depth, groups))
        )

    @property
    def _exact(self) -> Resolution:
        return Resolution(0, steps := self._equation.time.steps, steps)

    def _take(self, choice: Resolution, factors: BlockBidiagonal, is_poor: bool) -> bool:
        """It must stay much cheaper than the true Hessian. If it is poor as it is, it need only fit in memory."""
        equation, size = self._equation, self._sizes[choice.depth]
        band = size * factors.band.width * (size / self._sizes[self._now.depth]) ** (1 - 1 / equation.domain.dimension)
        distinct = 2 + (factors.distinct - 2) * choice.spans / self._now.spans
        needed = tuning.SURROGATE_BYTES * size * choice.groups + 48 * band * distinct
        is_cheap = band * choice.groups <= max(tuning.CHEAP_SURROGATE, equation.state_unknowns)
        if (
            choice == self._now
            or needed > min(equation.working_bytes, tuning.MOST_SURROGATE_BYTES)
            or not (is_cheap or is_poor)
        ):
            return False
        equation.needs.resolution = size, choice.groups, choice.spans if self._averages else 0
        return True
