"""Multilevel optimization of discretized variational problems, and of simulators without derivatives."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

__version__ = "0.1.0"

if TYPE_CHECKING:
    from mlopt.callbacks.functional import Functional, functional
    from mlopt.callbacks.functions import Level
    from mlopt.callbacks.method import rmtr
    from mlopt.derivative_free.problem import BlackBox
    from mlopt.errors import InputError, InputWarning, Interrupted
    from mlopt.forms.expressions import by_region, dot, grad, laplace, where
    from mlopt.forms.field import Field, Variable, test
    from mlopt.forms.integral import Constraint, Integral, integral
    from mlopt.grids.grid import Grid
    from mlopt.grids.mesh import Mesh
    from mlopt.io.profiles import data_profile, evaluations_to_solve, performance_profile
    from mlopt.methods import dfo, mdfo, trfd
    from mlopt.problems.lookup import problem
    from mlopt.reading.data_files import data
    from mlopt.reading.meshes import read_mesh
    from mlopt.result import Result, load
    from mlopt.search_result import SearchResult
    from mlopt.solve import minimize
    from mlopt.taylor import check_gradient

__all__ = [
    "BlackBox",
    "Constraint",
    "Field",
    "Functional",
    "Grid",
    "InputError",
    "InputWarning",
    "Integral",
    "Interrupted",
    "Level",
    "Mesh",
    "Result",
    "SearchResult",
    "Variable",
    "by_region",
    "check_gradient",
    "data",
    "data_profile",
    "dfo",
    "dot",
    "evaluations_to_solve",
    "functional",
    "grad",
    "integral",
    "laplace",
    "load",
    "mdfo",
    "minimize",
    "performance_profile",
    "problem",
    "read_mesh",
    "rmtr",
    "test",
    "trfd",
    "where",
]

# Names load on first use, so that `mlopt --help` does not wait for SymPy and Numba.
_HOMES = {
    "callbacks.functional": ("Functional", "functional"),
    "callbacks.functions": ("Level",),
    "callbacks.method": ("rmtr",),
    "derivative_free.problem": ("BlackBox",),
    "errors": ("InputError", "InputWarning", "Interrupted"),
    "forms.expressions": ("by_region", "dot", "grad", "laplace", "where"),
    "forms.field": ("Field", "Variable", "test"),
    "forms.integral": ("Constraint", "Integral", "integral"),
    "grids.grid": ("Grid",),
    "grids.mesh": ("Mesh",),
    "methods": ("dfo", "mdfo", "trfd"),
    "problems.lookup": ("problem",),
    "io.profiles": ("data_profile", "evaluations_to_solve", "performance_profile"),
    "reading.data_files": ("data",),
    "reading.meshes": ("read_mesh",),
    "result": ("Result", "load"),
    "search_result": ("SearchResult",),
    "solve": ("minimize",),
    "taylor": ("check_gradient",),
}


def __getattr__(name: str) -> Any:
    for home, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f"mlopt.{home}"), name)
    raise AttributeError(f"module 'mlopt' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
