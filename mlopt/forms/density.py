"""An objective's densities, compiled once for all levels."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from mlopt.core.bounds import Array
from mlopt.forms import cache
from mlopt.forms.codegen import generate
from mlopt.forms.exactness import ElementScheme
from mlopt.forms.field import Field
from mlopt.forms.functions import evaluate
from mlopt.forms.integral import Integral
from mlopt.forms.parts import Part
from mlopt.forms.terms import QuadraturePoints, Terms, sort_terms
from mlopt.forms.time import in_time, varies

Pointwise = Callable[[Array, Array, int], tuple[float, float]]


@dataclass(frozen=True)
class CompiledTerms:
    """Terms with their pointwise kernels; see `mlopt.forms.codegen`."""

    terms: Terms
    over: Part | None
    weighted: bool
    constants: Array
    first: Pointwise
    second: Pointwise
    pairs: tuple[tuple[int, int], ...]
    is_quadratic: bool
    duals: int = 0
    primal_dual: Pointwise | None = None
    elements: ElementScheme | None = None  # None on the fast path
    is_steady: bool = True  # whether the second derivatives do not depend on time

    @cached_property
    def second_constants(self) -> dict[bool, Array]:
        """For the exact Hessian, and for Gauss–Newton's."""
        return {exact: np.append(self.constants, float(exact)) for exact in (False, True)}

    @property
    def coupled(self) -> set[tuple[int, int]]:
        """The pairs of fields whose block of the Hessian is not zero, in both orders."""
        fields = [field for field, _ in self.terms.variables.values()]
        return {(fields[left], fields[right]) for a, b in self.pairs for left, right in ((a, b), (b, a))}

    @cached_property
    def inputs(self) -> int:
        """The rows before the first output."""
        return len(self.terms.variables) + len(self.terms.coefficients) + self.weighted

    @cached_property
    def row_count(self) -> int:
        return self.inputs + max(
            len(self.terms.variables), len(self.pairs) + self.duals + 2 * self.inputs * bool(self.duals)
        )


def compile_density(
    objective: Integral, fields: Sequence[Field] | None = None, elements: ElementScheme | None = None
) -> list[CompiledTerms]:
    """For vectors that hold `fields`; by default the objective's own."""
    is_uniform = objective.domain.is_structured and elements is None
    return [
        replace(_compile(terms, over, terms.points is QuadraturePoints.NODE or not is_uniform), elements=elements)
        for over, density in objective.densities.items()
        for terms in sort_terms(density, fields or objective.fields)
    ]


def _compile(terms: Terms, over: Part | None, weighted: bool) -> CompiledTerms:
    source = generate(terms, weighted)
    module = cache.load(source.text)
    constants = np.array([evaluate(own, in_time(own, 1.0)) for own in terms.constants.values()], dtype=float)
    is_steady = not any(varies(own) for symbol, own in terms.constants.items() if symbol in source.in_seconds)
    kernels, duals = (module.first, module.second), (source.duals, getattr(module, "primal_dual", None))
    return CompiledTerms(
        terms, over, weighted, constants, *kernels, source.pairs, source.is_quadratic, *duals, None, is_steady
    )
