"""Topology optimization: filtered densities under moving asymptotes."""

from collections import Counter
from pathlib import Path

import meshio
import numpy as np
import pytest
import skfem
import sympy
from scipy.optimize import minimize
from skfem.models.elasticity import linear_elasticity
from solids import box, distorted, solved, stress

import mlopt
from mlopt import Constraint, Field, InputError, dot, grad, inner, integral, test, where
from mlopt.api.discretization import Discretization
from mlopt.grids.level_sets import closed_surface

PROBLEMS = Path(__file__).parents[2] / "problems"


def test_the_mbb_beam_has_the_published_compliance_and_scikit_fems():
    result = solved(mlopt.problem(PROBLEMS / "mbb.toml"))
    assert result.value <= 1.005 * 233.71
    assert 0.499 < result.fields["rho"].mean() < 0.500001
    basis = skfem.Basis(skfem.MeshQuad.init_tensor(*result.domain.axes), skfem.ElementVector(skfem.ElementQuad1()))
    young = 1e-9 + (1 - 1e-9) * result.fields["rho"][tuple(basis.mesh.p[:, basis.mesh.t].mean(axis=1).astype(int))] ** 3
    form = linear_elasticity(0.3 / 0.91, 1 / 2.6).form
    matrix = skfem.BilinearForm(lambda u, v, w: young[:, None] * form(u, v, w)).assemble(basis)
    (x, y), (along, up), load = basis.mesh.p, basis.nodal_dofs, np.zeros(basis.N)
    load[up[(x == 0) & (y == 20)]] = -1
    fixed = np.append(along[x == 0], up[(x == 60) & (y == 0)])
    assert result.value == pytest.approx(load @ skfem.solve(*skfem.condense(matrix, load, D=fixed)), rel=1e-6)


def test_with_a_fixed_filter_the_finest_grid_needs_no_more_solves():
    solves = [solved(mlopt.problem(PROBLEMS / "mbb.toml", (3 * n, n))).levels[-1].solves for n in (20, 40, 80)]
    assert solves[0] >= solves[1] >= solves[2]


def plate(domain, drift=0, **density):
    T = Field(domain, "T", boundary={"left": 0})
    rho = Field(domain, "rho", degree=0, **{"lower": 0, "upper": 1, "start": 0.4, "filter": 0.2} | density)
    flux = (0.05 + rho**2) * (1 + domain.coordinates[1]) * dot(grad(T), grad(test(T))) + drift * grad(T)[0] * test(T)
    form = integral(flux - (1 + rho) * test(T)) + integral(T * test(T) / 5, "top")
    return integral(T**2 + rho**2 / 100).subject_to(state=form), rho


@pytest.mark.parametrize("drift", [0, 0.1])
@pytest.mark.parametrize("domain", [box(2, 6), box(2, 6, True), distorted(2, 6)], ids=repr)
def test_gradients_through_the_filter_the_projection_and_passive_cells(domain, drift):
    problem, _ = plate(domain, drift, projection=3, lower=where(domain.coordinates[0] > 0.8, 1, 0))
    level, rng = Discretization(problem).finest, np.random.default_rng(0)
    point = level.bounds.project(rng.uniform(0.2, 0.8, level.start().size))
    direction = (level.bounds.upper - level.bounds.lower) * rng.uniform(-1, 1, point.size)
    slope = level.evaluate(point).gradient @ direction
    ahead, behind = (level.evaluate(point + step * direction).value for step in (1e-3, -1e-3))
    assert slope == pytest.approx((ahead - behind) / 2e-3, rel=1e-3)


def test_several_constraints_give_slsqps_optimum_and_multipliers():
    problem, rho = plate(grid := box(2, 6, True))
    x, y = grid.coordinates
    limits = [
        Constraint(integral(rho), equal=0.4),
        Constraint(integral(rho * y), lower=0.21),
        Constraint(integral(rho * x), upper=9),
    ]
    problem = problem.subject_to(constraints=limits)
    result, level = solved(problem, tol=1e-6), Discretization(problem).finest

    def term(number, limit=0.0):
        return {
            "fun": lambda z: level.terms(z.copy())[number].value - limit,
            "jac": lambda z: level.terms(z.copy())[number].gradient,
        }

    theirs = minimize(
        x0=level.start(), method="SLSQP", bounds=[(0, 1)] * 36, tol=1e-10, **term(0),
        constraints=[term(1, 0.4) | {"type": "eq"}, term(2, 0.21) | {"type": "ineq"}],
    )  # fmt: skip
    assert result.value == pytest.approx(theirs.fun, rel=1e-5)
    assert result.multipliers == pytest.approx([*-theirs.multipliers, 0], rel=1e-2)


def test_a_form_that_is_not_definite_gives_the_forward_solves_value():
    def vibration(density):
        return integral((0.5 + density**2) * dot(grad(T), grad(test(T))) - 40 * T * test(T) - test(T))

    T, rho = Field(grid := box(2, 56, True), "T", boundary=0), plate(grid)[1]
    result = solved(integral((T + 0.02) ** 2 + (rho - 0.4) ** 2 / 1000).subject_to(state=vibration(rho)))
    given = Field(grid, "rho", degree=0, start=result.fields["rho"])
    assert result.fields["T"] == pytest.approx(mlopt.simulate(vibration(given)).fields["T"], abs=1e-8)


def test_under_self_weight_a_nearly_empty_void_does_not_hold_back_the_design():
    def arch(void):
        grid = mlopt.Grid([(0, 2), (0, 1)], (100, 50), cell_type="quadrilateral")
        x, y = grid.coordinates
        u = Field(grid, components=2, boundary={(y <= 0) & (abs(x - 1) > 0.97): 0})
        rho = Field(grid, "rho", degree=0, lower=0, upper=1, start=0.5, filter=0.04)
        young, top = void + 0.1 * rho + 0.9 * rho**3, (y >= 1) & (abs(x - 1) < 0.11)
        form = integral(young * inner(stress(u), grad(test(u))) + rho * test(u)[1]) + integral(0.3 * test(u)[1], top)
        work = integral(-rho * u[1]) - integral(0.3 * u[1], top)
        return work.subject_to(state=form, constraints=[Constraint(integral(rho / 2), upper=0.2)])

    assert solved(arch(1e-9)).value < 1.1 * solved(arch(1e-4)).value


def test_a_constraint_that_cannot_be_met_is_no_success():
    problem, rho = plate(box(2, 6, True))
    result = mlopt.minimize(problem.subject_to(constraints=[Constraint(integral(rho), lower=1.5)]))
    assert "cannot be met" in result.message


def test_the_inverter_inverts_and_its_projection_sharpens_it():
    result = solved(mlopt.problem(PROBLEMS / "inverter.toml", (40, 20)))
    rho = result.fields["rho"]
    assert result.value < result.steps[0]["value"] < -0.5
    assert np.mean(4 * rho * (1 - rho)) < 0.15


def test_passive_cells_stay_and_a_result_starts_from_its_design(tmp_path):
    problem, rho = plate(box(2, 12, True), upper=where(sympy.Symbol("x", real=True) > 0.75, 0, 1))
    problem = problem.subject_to(constraints=[Constraint(integral(rho), upper=0.3)])
    (first := solved(problem)).save(tmp_path / "r.h5")
    assert not first.fields["rho"][9:].any()
    assert len(solved(problem, start=mlopt.load(tmp_path / "r.h5")).history) <= 4
    assert len(first.plot().axes) == 3


def is_closed(triangles):
    edges = Counter(map(tuple, triangles[:, [0, 1, 1, 2, 2, 0]].reshape(-1, 2).tolist()))
    return all(count == edges[b, a] == 1 for (a, b), count in edges.items())


@pytest.mark.parametrize("domain", [box(3, 12, True), distorted(3, 12)], ids=repr)
def test_a_level_set_that_the_boundary_cuts_is_closed_and_has_its_volume(domain):
    points, triangles = closed_surface(domain.points, domain.simplices, -np.linalg.norm(domain.points, axis=1), -0.9)
    assert is_closed(triangles)
    assert np.linalg.det(points[triangles]).sum() / 6 == pytest.approx(np.pi / 6 * 0.9**3, rel=0.01)


def test_the_cantilevers_solid_is_exported_closed(tmp_path):
    result = solved(mlopt.problem(PROBLEMS / "cantilever.toml", (12, 6, 6), radius=6), tol=0.05)
    result.export(tmp_path / "solid.stl")
    with np.errstate(all="ignore"):
        assert is_closed(meshio.read(tmp_path / "solid.stl").cells[0].data)
    assert result.plot().axes[0].get_title() == "the solid of rho"


def test_what_a_layout_cannot_be_is_refused():
    grid = box(2, 8, True)
    u, rho = Field(grid, components=2, boundary={"left": [0, "free"]}), plate(grid)[1]
    sliding = integral(-u[1]).subject_to(state=integral(rho**3 * inner(stress(u), grad(test(u))) + test(u)[1]))
    for make, message in [
        (lambda: Field(grid, filter=0.1), "degree 0"),
        (lambda: Field(grid, degree=0, filter=-1), "filter of u"),
        (lambda: mlopt.minimize(integral(rho**2)), "needs a state equation"),
        (lambda: mlopt.minimize(plate(grid, upper=None)[0]), "a lower and an upper bound"),
        (lambda: mlopt.check_gradient(plate(grid)[0]), "no Hessian"),
        (lambda: mlopt.minimize(sliding), "boundary value missing"),
    ]:
        with pytest.raises(InputError, match=message):
            make()
