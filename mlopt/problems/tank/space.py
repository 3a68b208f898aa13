"""Taylor–Hood elements on rectangles: Q2 for the three velocity components and Q1 for the pressure.

A weak form is a function of the fields' jets at the quadrature points. It returns what multiplies the value and the
two first derivatives of each test function. Assembly takes all cells and shape functions in one product, because
Newton's method assembles many times.
"""

from collections.abc import Callable

import numpy as np
from scipy import sparse
from skfem import Basis, ElementQuad1, ElementQuad2, MeshQuad

from mlopt.problems.tank.lattice import Lattice, dissection_stages

RADIAL, AXIAL, SWIRL, PRESSURE = range(4)

# A jet has the shape (4, cells, points): the value, ∂r, ∂z and ∂rr + ∂zz.
# A form maps the four fields' jets to an array (4 fields, 3, cells, points).
Form = Callable[[list[np.ndarray]], np.ndarray]


class TaylorHood:
    """A state is one vector: the nodal values of u_r, u_z, u_θ and the pressure, in this order."""

    def __init__(self, mesh: MeshQuad) -> None:
        self.basis = Basis(mesh, ElementQuad2(), intorder=5)
        pressure_basis = self.basis.with_element(ElementQuad1())
        self.nodes: np.ndarray = self.basis.doflocs
        self.points = np.array(self.basis.global_coordinates())
        self.volumes = 2 * np.pi * self.points[0] * self.basis.dx
        self.cell_sizes = np.ptp(mesh.p[:, mesh.t], axis=1)[:, :, None]
        self.size = int(3 * self.basis.N + pressure_basis.N)
        self._starts = self.basis.N * np.arange(4)
        self._lattices = 3 * [Lattice(self.basis, 2)] + [Lattice(pressure_basis, 1)]
        self._shapes = 3 * [_shape_jets(self.basis)] + [_shape_jets(pressure_basis)]
        bases = 3 * [self.basis] + [pressure_basis]
        self._dofs = [start + basis.element_dofs.T for start, basis in zip(self._starts, bases, strict=True)]
        self._tests = [
            (shapes[:, :3] * self.volumes[:, None, :, None])
            .reshape(mesh.nelements, -1, shapes.shape[-1])
            .swapaxes(1, 2)
            for shapes in self._shapes
        ]

    def split(self, state: np.ndarray) -> list[np.ndarray]:
        """Views of the four fields."""
        return np.split(state, self._starts[1:])

    def jets(self, state: np.ndarray) -> list[np.ndarray]:
        return [
            np.einsum("cdqn,cn->dcq", shapes, state[dofs], order="C")
            for shapes, dofs in zip(self._shapes, self._dofs, strict=True)
        ]

    def residual(self, form: Form, state: np.ndarray) -> np.ndarray:
        terms = form(self.jets(state))
        local = [self._test(field, terms[field].swapaxes(0, 1)[..., None]) for field in range(4)]
        return np.bincount(np.hstack(self._dofs).ravel(), np.hstack(local).ravel(), self.size)

    def jacobian(self, form: Form, state: np.ndarray, unknowns: np.ndarray) -> sparse.csc_array:
        """The residual's derivative in the given unknowns and their order, exact by complex steps through the form."""
        jets = self.jets(state)
        columns = []
        for field, shapes in enumerate(self._shapes):
            slopes = np.array([_complex_step(form, jets, field, entry) for entry in range(4)])
            # (test field, cells, test entry, points, shape functions)
            varied = np.einsum("dfecq,cdqn->fceqn", slopes, shapes, optimize=True)
            columns.append(np.hstack([self._test(test, varied[test]) for test in range(4)]))
        local = np.dstack(columns)
        position = np.full(self.size, -1, dtype=np.int32)
        position[unknowns] = np.arange(len(unknowns))
        dofs = position[np.hstack(self._dofs)]
        row, column = np.broadcast_arrays(dofs[:, :, None], dofs[:, None, :])
        kept = (row >= 0) & (column >= 0)
        return sparse.csc_array((local[kept], (row[kept], column[kept])), shape=(len(unknowns), len(unknowns)))

    def elimination_order(self) -> np.ndarray:
        """Nested dissection. Each stage has its pressures last, when their zero diagonal has filled in."""
        quadratic, linear = self._lattices[RADIAL], self._lattices[PRESSURE]
        stages = dissection_stages(quadratic.shape)
        by_field = 3 * [stages[quadratic.sites]] + [stages[::2, ::2][linear.sites]]
        return np.argsort(np.concatenate(by_field), kind="stable")

    def transfer(self, state: np.ndarray, target: "TaylorHood") -> np.ndarray:
        """The same flow on another mesh of the same domain."""
        parts = zip(self._lattices, self.split(state), target._lattices, strict=True)
        return np.concatenate([own.interpolate(values, other) for own, values, other in parts])

    def nodal_pressure(self, state: np.ndarray) -> np.ndarray:
        """The pressure at the velocity's nodes."""
        return self._lattices[PRESSURE].interpolate(self.split(state)[PRESSURE], self._lattices[RADIAL])

    def _test(self, field: int, terms: np.ndarray) -> np.ndarray:
        """Integrate terms (cells, 3, points, k) against a field's test functions, giving (cells, functions, k)."""
        return self._tests[field] @ terms.reshape(len(terms), -1, terms.shape[-1])


def _complex_step(form: Form, jets: list[np.ndarray], field: int, entry: int) -> np.ndarray:
    step = 1e-40
    varied = jets[field].astype(complex)
    varied[entry] += 1j * step
    return form([*jets[:field], varied, *jets[field + 1 :]]).imag / step


def _shape_jets(basis: Basis) -> np.ndarray:
    """The jets of the shape functions, as (cells, 4, points, functions)."""
    values = np.stack([np.array(shape[0]) for shape in basis.basis], axis=-1)
    gradients = np.stack([shape[0].grad for shape in basis.basis], axis=-1)
    # On a rectangle a shape function's derivative lies in the element's space, so its nodal values differentiate again.
    at_nodes = Basis(basis.mesh, basis.elem, quadrature=(basis.elem.doflocs.T, np.ones(basis.Nbfun)))
    nodal_gradients = np.stack([shape[0].grad for shape in at_nodes.basis], axis=-1)
    return np.stack([values, *gradients, (gradients @ nodal_gradients).sum(axis=0)], axis=1)
