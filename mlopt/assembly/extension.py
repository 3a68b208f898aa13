"""The start for a density that is undefined at the default one, where zero next to a boundary value inverts cells."""

from collections.abc import Sequence

import numpy as np
import scipy.sparse

from mlopt.assembly.conditions import DirichletConditions
from mlopt.assembly.factory import assembler_on
from mlopt.core.bounds import Array
from mlopt.forms.density import compile_density
from mlopt.forms.expressions import dot, grad
from mlopt.forms.field import Field
from mlopt.forms.integral import Integral
from mlopt.grids.domain import Domain


def harmonic_extension(fields: Sequence[Field], domain: Domain, point: Array) -> Array:
    """A copy of the nodal values, in which each field without a start of its own is harmonic."""
    from pyamg import ruge_stuben_solver

    nodal = point.reshape(len(fields), -1).copy()
    for field, values in zip(fields, nodal, strict=True):
        if field._start != 0 or not field._boundary:
            continue
        energy = compile_density(Integral({None: dot(grad(field), grad(field))}, (field,)))
        free = np.delete(np.arange(domain.size), DirichletConditions([field], domain).fixed)
        rows = assembler_on(domain, energy, 1).blocks(values)(0, 0)[free]
        matrix = scipy.sparse.csr_matrix(rows[:, free])
        matrix.indices, matrix.indptr = matrix.indices.astype(np.int32), matrix.indptr.astype(np.int32)
        values[free] -= ruge_stuben_solver(matrix).solve(rows @ values, tol=1e-10, accel="cg")
    return nodal.ravel()
