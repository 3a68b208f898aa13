"""Random inputs, and plain statements of what the compiled code computes."""

from itertools import product

import numpy as np
import scipy.sparse
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import mlopt
from mlopt.assembly.element_level import level_on as level_on_domain
from mlopt.assembly.level import Energy
from mlopt.callbacks import functional
from mlopt.core.bounds import Bounds
from mlopt.forms.density import compile_density
from mlopt.linalg.structured.pattern import Pattern, is_stored
from mlopt.linalg.structured.stencil import Stencil

generators = st.integers(0, 2**32 - 1).map(np.random.default_rng)
cell_counts = st.one_of(
    st.tuples(st.integers(1, 40)),
    st.tuples(st.integers(1, 13), st.integers(1, 13)),
    st.tuples(st.integers(1, 6), st.integers(1, 5), st.integers(1, 7)),
)


def random_stencil(shape, rng, reach=1, definite=False):
    """A random symmetric matrix, as a stencil and, built node by node, as a SciPy matrix."""
    pattern = Pattern(shape, filter(is_stored, product(range(-reach, reach + 1), repeat=len(shape))))
    stencil = Stencil.of(pattern)
    matrix = np.zeros((stencil.diagonal.size,) * 2)
    for band, offset in enumerate(pattern.offsets):
        for row, node in enumerate(np.ndindex(shape)):
            other = np.add(node, offset)
            if np.all((other >= 0) & (other < shape)):
                value = 4.0 * len(pattern.offsets) if definite and band == 0 else rng.uniform(-1, 1)
                column = np.ravel_multi_index(other, shape)
                stencil.bands[band][row] = matrix[row, column] = matrix[column, row] = value
    return stencil, scipy.sparse.csr_array(matrix)


def random_box(size, rng, infinite=0.0):
    """A box around zero; some of its sides are zero, and some infinite."""

    def side():
        values = rng.uniform(0, 1, size) * (rng.random(size) > 0.1)
        return np.where(rng.random(size) < infinite, np.inf, values)

    return Bounds(-side(), side())


def matrix_of(function, columns):
    return np.column_stack([function(unit) for unit in np.eye(columns)])


def level_of(objective):
    if isinstance(objective, mlopt.Functional):
        return functional.level_of(objective, None)
    return level_on_domain(Energy(objective.fields, compile_density(objective)), objective.domain)


def unit_square(cells=32, **conditions):
    """The field, the square of its gradient, and the coordinates."""
    grid = mlopt.Grid([(0, 1), (0, 1)], cells)
    u = mlopt.Field(grid, "u", **conditions)
    return u, mlopt.dot(mlopt.grad(u), mlopt.grad(u)), *grid.coordinates


def five_point(cells):
    """The Hessian of ½|∇u|² over the inner nodes of a square grid."""
    line = scipy.sparse.diags([-1.0, 2.0, -1.0], [-1, 0, 1], (cells - 1, cells - 1))
    return scipy.sparse.kronsum(line, line).tocsc()


def assert_derivatives_match_differences(level, point, direction):
    direction[level.fixed] = 0
    ahead, behind = (level.evaluate(point + sign * 1e-6 * direction) for sign in (1, -1))
    here, product = level.evaluate(point), np.zeros_like(point)
    level.hessian(point).add_product(direction, product)
    scale = np.abs(here.gradient) @ np.abs(direction)
    assert_allclose(
        here.gradient @ direction, (ahead.value - behind.value) / 2e-6, atol=1e-6 * scale + 1e-9 * here.magnitude
    )
    assert_allclose(product, (ahead.gradient - behind.gradient) / 2e-6, atol=1e-5 * np.abs(product).max())
