"""What released programs rely on. Add to these lists, but never change or remove an entry."""

import inspect
import re
from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import rosen

import mlopt
from mlopt.cli.main import _parser
from mlopt.derivative_free.options import SearchOptions
from mlopt.trust_region.options import Options

KEYWORDS_ADDED = {
    "Field": ("components=None", "degree=1", "filter=None", "projection=None", "initial=None", "time_dependent=False"),
    "Grid": ("cell_type=None", "periodic=()"),
    "Mesh": ("curved_edges=None",),
    "data": ("by_cell=False", "times=False"),
    "integral": ("at=None", "quadrature=None", "final=False"),
    "Integral.subject_to": ("time=None",),
    "Variable": ("time_dependent=False",),
    "simulate": ("time=None", "memory=None"),
}
SIGNATURES = {
    "Result.bound_multiplier": "(self, field=None, over=None)",
    "Result.evaluate": "(self, expression, at=None)",
    "Result.integrate": "(self, expression, over=None, *, quadrature=None)",
    "Result.reaction": "(self, part, field=None)",
    "Result.with_fields": "(self, **expressions)",
    "Result.at": "(self, time)",
    "Time": "(end, steps, scheme='implicit-euler', start=0.0)",
    "det": "(matrix)",
    "dt": "(expression)",
    "div": "(expression)",
    "eye": "(size)",
    "inner": "(left, right)",
    "inv": "(matrix)",
    "normal": "(domain)",
    "observations": "(domain, source, /, **columns)",
    "reduced": "(problem)",
    "ReducedObjective.fields": "(self, x)",
    "ReducedObjective.gradient": "(self, x)",
    "ReducedObjective.hessian": "(self, x)",
    "ReducedObjective.hessp": "(self, x, direction)",
    "ReducedObjective.value": "(self, x)",
    "simulate": "(weak_form, *, start=None, threads=None)",
    "sym": "(matrix)",
    "tr": "(matrix)",
    "transpose": "(matrix)",
    "Constraint": "(integral, *, lower=None, upper=None, equal=None, name=None)",
    "Field": "(domain, name='u', *, boundary=None, lower=None, upper=None, start=0)",
    "Grid": "(box, cells)",
    "Integral.subject_to": "(self, *, state=None, constraints=())",
    "Level": "(fun, *, jac=None, hess=None, hessp=None, sparsity=None, bounds=None, args=())",
    "Mesh": "(points, simplices, parts=None, regions=None)",
    "Mesh.refined": "(self, times=1)",
    "Result.export": "(self, path)",
    "Result.plot": "(self, path=None)",
    "Result.save": "(self, path)",
    "SearchResult.export": "(self, path)",
    "SearchResult.plot": "(self, path=None)",
    "SearchResult.save": "(self, path)",
    "Variable": "(domain, name, *, lower=None, upper=None, start=0)",
    "by_region": "(mesh, values, otherwise=None)",
    "check_gradient": "(objective, seed=0)",
    "data": "(domain, source, *, points=None, field=None)",
    "data_profile": "(evaluations, sizes)",
    "dfo": "(fun, x0, args=(), *, bounds=None, callback=None, **options)",
    "dot": "(left, right)",
    "evaluations_to_solve": "(histories, starts, tolerance, least=None)",
    "functional": "(field, on_grid)",
    "grad": "(expression)",
    "integral": "(density, over=None)",
    "laplace": "(field)",
    "load": "(path)",
    "mdfo": "(levels, x0, bounds=None, costs=None, radius=None, tol=None, executor=None, *, args=(), callback=None, "
    "journal=None, resume=False, name=None, residuals=False, elements=None, **options)",
    "minimize": "(objective, **options)",
    "performance_profile": "(costs)",
    "problem": "(name, /, cells=None, refine=None, **parameters)",
    "read_mesh": "(path)",
    "rmtr": "(fun, x0, args=(), *, jac=None, hess=None, hessp=None, bounds=None, constraints=(), callback=None, "
    "tol=None, maxiter=None, sparsity=None, prolongations=(), levels=(), max_seconds=None, disp=False, **parts)",
    "test": "(field)",
    "trfd": "(fun, x0, args=(), *, bounds=None, callback=None, regularization=False, **options)",
    "where": "(condition, if_true, if_false)",
}
TYPES = "BlackBox Functional InputError InputWarning Integral Interrupted Observations Result SearchResult"
OPTIONS = {
    "strategy": "fm mf mr af",
    "cycle": "v w free",
    "preset": "default paper",
    "recursion": "rmtr mgopt euclidean more-sorensen",
    "coarse_model": "galerkin second-order first-order",
    "prolongation": "linear cubic spline",
    "radius_update": "classical retrospective",
    "criticality": "tr outer inner",
    **dict.fromkeys(("weights", "tol", "max_seconds", "max_iterations", "threads", "memory"), ""),
}
SEARCH_OPTIONS = {
    "strategy": "fm mf mr af",
    "version": "default 1 2 3a 3b 4a 4b",
    "cycle": "v w free",
    "model": "least-change minimum-norm quadratic regression radial",
    "geometry": "newton lagrange wedge",
    "subproblem": "eigenvalue more-sorensen",
    "method": "mdfo trfd regularization",
    "preset": "default paper",
    "starts": "",
    **dict.fromkeys(("noise", "radius", "tol", "maxfev", "maxiter", "max_cost", "max_seconds", "batch"), ""),
}
SOLVER_FLAGS = """--cells --refine --set --strategy --cycle --preset --recursion --coarse-model --prolongation
    --radius-update --criticality --version --model --geometry --subproblem --method --noise --radius --max-evaluations
    --max-cost --weights --tol --max-seconds --max-iterations --threads --workers --scheduler --resume --plot --json
    -o --output --starts --steps --memory"""
FLAGS = {
    "list": "",
    "example": "",
    "solve": SOLVER_FLAGS + " --journal",
    "compare": SOLVER_FLAGS + " --suite",
    "info": "--json",
    "plot": "-o --output --time",
    "export": "--time",
}
MEMBERS = {
    "Grid": "box cells coordinates axes shape points simplices",
    "Mesh": "box coordinates points simplices refined",
    "Integral": "domain subject_to",
    "Time": "t times stage_times",
    "BlackBox": "levels start bounds costs",
    "Result": """converged message value criticality fields lower upper contact variables supports constraints
        multipliers violation domain unknowns seconds work levels history path active_set_settled problem parameters
        statement options linear_solver ranks times varying at save export plot""",
    "constraint": "name value lower upper multiplier violation",
    "work": "smoothing values gradients hessians solves",
    "level": "unknowns iterations smoothing values gradients hessians solves",
    "SearchResult": """x fun success status message nit converged value nfev cost levels evaluations failures noise
        variables problem parameters statement options seconds save export plot maxcv constraints outputs folder""",
    "of rmtr": "x fun jac success status message nit nfev njev nhev criticality work levels",
    "Taylor test": "passed gradient_order hessian_order steps gradient_remainders hessian_remainders",
    "profile": "share plot",
}


def test_the_names_are_these_and_all_in_the_reference():
    assert set(mlopt.__all__) == {name.partition(".")[0] for name in SIGNATURES} | set(TYPES.split())
    page = (Path(__file__).parents[1] / "docs" / "reference" / "api.md").read_text(encoding="utf-8")
    wanted = {*mlopt.__all__, *OPTIONS, *" ".join(MEMBERS.values()).split()}
    assert wanted - set(re.findall(r"\w+", " ".join(re.findall("`(.*?)`", page)))) == set()
    assert all(getattr(mlopt, name).__doc__ for name in mlopt.__all__)


@pytest.mark.parametrize("name", SIGNATURES)
def test_signature(name):
    owner, _, method = name.partition(".")
    found = inspect.signature(getattr(getattr(mlopt, owner), method) if method else getattr(mlopt, owner))
    bare = [parameter.replace(annotation=parameter.empty) for parameter in found.parameters.values()]
    added = [one for one in bare if str(one) in KEYWORDS_ADDED.get(name, ()) and one.kind is one.KEYWORD_ONLY]
    assert len(added) == len(KEYWORDS_ADDED.get(name, ()))
    assert str(inspect.Signature([one for one in bare if one not in added])) == SIGNATURES[name]


def test_errors_keep_their_bases():
    assert issubclass(mlopt.InputError, ValueError) and issubclass(mlopt.InputWarning, UserWarning)
    assert issubclass(mlopt.Interrupted, KeyboardInterrupt)


def test_options_and_flags():
    for kind, pinned in ((Options, OPTIONS), (SearchOptions, SEARCH_OPTIONS)):
        assert {name: " ".join(kind.words.get(name, ())) for name in kind.table} == pinned
    commands = _parser()._subparsers._group_actions[0].choices
    assert {name: set(parser._option_string_actions) - {"-h", "--help"} for name, parser in commands.items()} == {
        name: set(flags.split()) for name, flags in FLAGS.items()
    }


def test_members():
    objective = mlopt.problem("dept", 8)
    result = mlopt.minimize(
        objective.subject_to(constraints=[mlopt.Constraint(mlopt.integral(objective.fields[0]), upper=0.1)])
    )
    examples = {
        "Grid": objective.domain,
        "Mesh": mlopt.Mesh([(0, 0), (1, 0), (0, 1)], [(0, 1, 2)]),
        "Integral": objective,
        "Time": mlopt.Time(1, 2),
        "BlackBox": mlopt.problem("sir"),
        "Result": result,
        "constraint": result.constraints[0],
        "work": result.work,
        "level": result.levels[0],
        "SearchResult": mlopt.dfo(rosen, [0, 0], maxfev=5),
        "of rmtr": mlopt.rmtr(lambda x: (x @ x, 2 * x), np.ones(3), jac=True),
        "Taylor test": mlopt.check_gradient(objective),
        "profile": mlopt.performance_profile({"a": [1]}),
    }
    assert [
        (kind, m) for kind, members in MEMBERS.items() for m in members.split() if not hasattr(examples[kind], m)
    ] == []
