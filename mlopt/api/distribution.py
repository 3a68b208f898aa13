"""A solve on several ranks: whether all have the same problem, and whether it can be split."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from contextlib import suppress
from hashlib import sha256
from typing import Any

import numpy as np
import sympy

from mlopt.core.errors import InputError
from mlopt.forms.data import sample
from mlopt.forms.given import Distinct
from mlopt.forms.integral import Integral
from mlopt.forms.roles import roles_of
from mlopt.grids.grid import Grid
from mlopt.results.statement import statement
from mlopt.trust_region.options import MULTILEVEL_ONLY, Options

PROBED_CELLS = 7  # of the grid on which ranks compare their functions


def refusal(what: str) -> InputError:
    return InputError(f"{what} cannot be solved on several MPI ranks; run it as one process")


def check_distributable(objective: Any, options: Options) -> None:
    """Refuse what cannot run on several ranks. `Discretization` refuses layouts whose weak form does not separate."""
    if what := next(_obstacles(objective, options), None):
        raise refusal(what)


def _obstacles(objective: Any, options: Options) -> Iterator[str]:
    if not isinstance(objective, Integral):
        yield "a functional given as Python functions"
    domain, fields = objective.domain, objective.fields
    laplacians = [field._laplacian for field in fields]
    kinds = {
        "a problem with a time": objective.time,
        "a problem on a mesh": not domain.is_structured,
        "a problem in one dimension": domain.dimension == 1,
        "a problem with periodic sides": domain.periodic,
        "an equation without an objective": not objective.densities,
        "a density with laplace": any(density.has(*laplacians) for density in objective.densities.values()),
    }
    yield from (kind for kind, holds in kinds.items() if holds)
    if objective.state:
        roles = roles_of(objective)
        if not roles.is_filtered:
            yield "a state equation without a filtered density"
        yield from (f"a layout with the unfiltered control {own}" for own in roles.controls if not own._filter)
    elif {field._degree for field in fields} not in ({1}, {2}):
        yield "an energy with fields of degree 0, or of different degrees,"
    chosen = (name for name in ("preset", *MULTILEVEL_ONLY) if not options.is_default(name))
    yield from (f"a problem with {name} {getattr(options, name)}" for name in chosen)


def fingerprint(objective: Any, options: Mapping[str, Any]) -> str:
    """It differs between ranks whose problems do: in their text, their arrays or, at some points, their functions."""
    plain = {name: own for name, own in options.items() if isinstance(own, str | float | int) and name != "threads"}
    words: list[object] = [type(objective).__name__, getattr(objective, "name", None), sorted(plain.items())]
    if isinstance(objective, Integral):
        domain, integrals = objective.domain, [*objective.integrals, *filter(None, [objective.state])]
        given = [own for f in objective.fields for own in (*f._boundary.values(), f._lower, f._upper, f._start)]
        words += [statement(objective), domain.description, domain.box, options.get("start") is None]
        for data in (*given, *(density for one in integrals for density in one.densities.values())):
            words += sorted(map(_digest, _arrays_in(data, Grid(domain.box, PROBED_CELLS))))
    return repr(words)


def _arrays_in(data: Any, probe: Grid) -> Iterator[np.ndarray]:
    if isinstance(data, sympy.Basic):
        yield from (own.values for own in data.atoms(Distinct) if getattr(own, "values", None) is not None)
    elif callable(data):
        with suppress(Exception), np.errstate(all="ignore"):  # the solve will meet it again, and report it
            yield sample(data, probe, "a function")


def _digest(values: np.ndarray) -> str:
    """What is mapped from a file is not read for this. Single precision hides how machines differ in rounding."""
    if isinstance(values, np.memmap):
        return f"{values.filename} {values.shape}"
    with np.errstate(all="ignore"):
        return sha256(np.ascontiguousarray(values, dtype=np.float32).data).hexdigest()
