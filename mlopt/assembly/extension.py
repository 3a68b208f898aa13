"""A fallback start: the harmonic extension of the boundary values. A zero start can invert the cells beside them."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import scipy.sparse

from mlopt.assembly.conditions import DirichletConditions
from mlopt.assembly.factory import assembler_on
from mlopt.core.bounds import Array
from mlopt.forms.density import CompiledTerms, compile_density
from mlopt.forms.exactness import elements_for
from mlopt.forms.expressions import dot, grad
from mlopt.forms.field import Field
from mlopt.forms.integral import Integral
from mlopt.grids.domain import Domain
from mlopt.spaces.product import ProductSpace


def harmonic_extension(
    fields: Sequence[Field], domain: Domain, point: Array, extend: Callable[[Field, Any, Array], Array] | None = None
) -> Array:
    """A copy of the nodal values, in which each field without a start of its own is harmonic."""
    pairs = zip(fields, ProductSpace(domain, [field._degree for field in fields]).split(point), strict=True)
    extend = extend or harmonic
    return np.concatenate([extend(f, domain, own) if f._start == 0 and f._boundary else own for f, own in pairs])


def dirichlet_energy(field: Field) -> list[CompiledTerms]:
    energy = Integral({None: dot(grad(field), grad(field))}, (field,))
    return compile_density(energy, None, elements_for([energy], [field]))


def harmonic(field: Field, domain: Domain, values: Array) -> Array:
    """The function with these values where the field is fixed."""
    from pyamg import ruge_stuben_solver

    conditions, density = DirichletConditions([field], domain), dirichlet_energy(field)
    free, values = np.delete(np.arange(values.size), conditions.fixed), values.copy()
    rows = assembler_on(domain, density, 1).blocks(values)(0, 0)[free]
    matrix = scipy.sparse.csr_matrix(rows[:, free])
    matrix.indices, matrix.indptr = matrix.indices.astype(np.int32), matrix.indptr.astype(np.int32)
    values[free] -= ruge_stuben_solver(matrix).solve(rows @ values, tol=1e-10, accel="cg")
    return conditions.spaces.completed(values)
