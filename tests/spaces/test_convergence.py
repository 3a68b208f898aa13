"""Orders of convergence, the patch test, and scikit-fem's values."""

import numpy as np
import pytest
import skfem
import sympy
from skfem.helpers import ddot, sym_grad, trace
from solids import bent, box, distorted, elastic, laplacian, second_order, solved, square, stress

import mlopt
from mlopt import Field, dot, grad, integral


def errors(domain, degree, exact, boundary="all"):
    """In L² and H¹, of −Δu + u = f with values on a part and fluxes elsewhere."""
    u, slope = Field(domain, degree=degree, boundary={boundary: exact}), [exact.diff(x) for x in domain.coordinates]
    energy = integral((square(grad(u)) + u**2) / 2 - (exact - laplacian(exact, domain.coordinates)) * u)
    result = solved(energy - integral(dot(slope, mlopt.normal(domain)) * u, over="all"))
    return np.sqrt(result.integrate([(u - exact) ** 2, square(grad(u) - sympy.Matrix(slope))], quadrature=6))


def wave(domain):
    x, *others = domain.coordinates
    return sympy.sin(2 * x + sum(others) + 0.3) * sympy.exp(sum(others) / 2)


@pytest.mark.parametrize("degree", [1, 2])
@pytest.mark.parametrize(("dimension", "whole"), [(1, False), (2, False), (2, True), (3, False), (3, True)])
def test_orders_on_a_box(dimension, whole, degree):
    cells = 8 // degree if dimension == 3 else 12
    coarse, fine = (
        errors(grid, degree, wave(grid), "left") for grid in (box(dimension, n, whole) for n in (cells, 2 * cells))
    )
    assert np.log2(coarse / fine) == pytest.approx([degree + 1, degree], abs=0.15)


@pytest.mark.parametrize("degree", [1, 2])
@pytest.mark.parametrize("dimension", [2, 3])
def test_orders_on_a_curved_boundary(dimension, degree):
    """The data on the boundary are those of the true one, so a polygon would cost degree 2 an order."""
    found = []
    for times in (3 - degree, 4 - degree):
        mesh = bent(dimension, 6 - dimension if degree == 2 else 3).refined(times)
        x, y = mesh.coordinates[:2]
        exact = sympy.sin(sympy.pi * (y - 0.6 * x * (1 - x))) * sympy.prod(
            sympy.sin(sympy.pi * a) for a in {*mesh.coordinates} - {y}
        )
        u = Field(mesh, degree=degree, boundary=0)
        result = solved(integral(square(grad(u)) / 2 + laplacian(exact, mesh.coordinates) * u))
        found.append(result.integrate((u - exact) ** 2, quadrature=6) ** 0.5)
    assert np.log2(found[0] / found[1]) == pytest.approx(degree + 1, abs=0.15)


def test_meshes_of_a_true_circle_keep_order_three():
    def ring(points):
        radius, angle = 1 + points[:, 0], np.pi / 2 * points[:, 1]
        return np.column_stack([radius * np.cos(angle), radius * np.sin(angle)])

    found = []
    for cells in (6, 12):
        mesh = second_order(box(2, cells), ring)
        u, (x, y) = Field(mesh, degree=2, boundary={"left": 0, "right": np.log(2)}), mesh.coordinates
        result = solved(integral(square(grad(u))))
        found.append(result.integrate((u - sympy.log(x**2 + y**2) / 2) ** 2, quadrature=8) ** 0.5)
    assert np.log2(found[0] / found[1]) > 2.85


@pytest.mark.parametrize(("dimension", "whole"), [(1, False), (2, False), (2, True), (3, False), (3, True)])
def test_degree_0_has_order_one(dimension, whole):
    found = []
    for grid in (box(dimension, cells, whole) for cells in (6, 12)):
        misfit = (Field(grid, degree=0) - wave(grid)) ** 2
        found.append(solved(integral(misfit)).integrate(misfit, quadrature=4) ** 0.5)
    assert np.log2(found[0] / found[1]) == pytest.approx(1, abs=0.05)


@pytest.mark.parametrize("degree", [1, 2])
@pytest.mark.parametrize("dimension", [2, 3])
@pytest.mark.parametrize("kind", ["distorted", "bent", "whole"])
def test_patch(kind, dimension, degree):
    """A linear displacement, held on one side and kept by its tractions on the others."""
    domain = {"distorted": distorted(dimension, 3), "bent": bent(dimension), "whole": box(dimension, 3, True)}[kind]
    slope = np.random.default_rng(1).uniform(-1, 1, (dimension, dimension))
    uniform = slope + slope.T + 1.5 * np.trace(slope) * np.eye(dimension)
    u = Field(domain, components=dimension, degree=degree, boundary={"left": slope @ sympy.Matrix(domain.coordinates)})
    result = solved(integral(elastic(u)) - integral(dot(sympy.Matrix(uniform) * mlopt.normal(domain), u), over="all"))
    assert result.fields["u"].reshape(-1, dimension) == pytest.approx(domain.points @ slope.T, abs=1e-7)
    assert np.abs(result.evaluate(stress(u)) - uniform).max() < 1e-6


@pytest.mark.parametrize("degree", [1, 2])
@pytest.mark.parametrize("shape", ["Tri", "Tet", "Quad", "Hex"])
def test_elasticity_equals_scikit_fems(shape, degree):
    dimension, is_whole = 2 + (shape in ("Tet", "Hex")), shape in ("Quad", "Hex")
    domain = box(dimension, [3, 2, 2][:dimension], True) if is_whole else distorted(dimension, 3)
    kind = getattr(skfem, f"Mesh{shape}")
    mesh = kind.init_tensor(*domain.axes) if is_whole else kind(domain.points.T.copy(), domain.simplices.T.copy())
    element = skfem.ElementVector(getattr(skfem, f"Element{shape}{'' if is_whole else 'P'}{degree}")())
    basis = skfem.Basis(mesh, element, intorder=6)
    end = skfem.FacetBasis(mesh, element, facets=mesh.facets_satisfying(lambda x: x[0] == 1), intorder=6)
    form = skfem.BilinearForm(
        lambda u, v, w: (
            (1 + w.x[0]) * (2 * ddot(sym_grad(u), sym_grad(v)) + 1.5 * trace(sym_grad(u)) * trace(sym_grad(v)))
        )
    )
    matrix, load = form.assemble(basis), skfem.LinearForm(lambda v, w: w.x[1] * v[0]).assemble(basis)
    load += skfem.LinearForm(lambda v, w: w.x[1] * v[1]).assemble(end)
    theirs = skfem.solve(*skfem.condense(matrix, load, D=basis.get_dofs(lambda x: x[0] == 0)))

    u, (x, y) = Field(domain, components=dimension, degree=degree, boundary={"left": 0}), domain.coordinates[:2]
    result = solved(integral((1 + x) * elastic(u) - y * u[0], quadrature=5) - integral(y * u[1], over="right"))
    assert result.value == pytest.approx(-load @ theirs / 2, rel=1e-11)
    assert result.evaluate(u, at=mesh.p.T) == pytest.approx(theirs[basis.nodal_dofs].T, abs=1e-7)


@pytest.mark.parametrize("kind", ["box", "mesh"])
@pytest.mark.parametrize(("dimension", "degree", "components"), [(2, 2, None), (2, 2, 2), (3, 1, 3), (3, 2, 3)])
def test_work_hardly_grows_over_two_refinements(kind, dimension, degree, components):
    work = []
    for cells in np.array([1, 4]) * (24 if dimension == 2 else 6) // degree:
        domain = box(dimension, cells, True) if kind == "box" else distorted(dimension, int(cells))
        u = Field(domain, components=components, degree=degree, boundary={"left": 0})
        result = solved(integral(elastic(u) + u[1] if components else square(grad(u)) + u))
        work.append(result.work.smoothing)
    assert work[1] <= 1.5 * work[0]
