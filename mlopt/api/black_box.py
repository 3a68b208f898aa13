"""Solving a black box: what `minimize`, the SciPy methods and the command line share."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext, suppress
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any

from scipy.optimize import OptimizeResult

from mlopt.api.search_result import SearchResult
from mlopt.core.bounds import Array
from mlopt.core.conventions import with_state
from mlopt.core.errors import InputError, Interrupted, warn_of_input
from mlopt.derivative_free import driver
from mlopt.derivative_free.evaluation.evaluator import Surroundings
from mlopt.derivative_free.evaluation.journal import open_journal
from mlopt.derivative_free.evaluation.workers import as_executor
from mlopt.derivative_free.options import SearchOptions
from mlopt.derivative_free.problem import BlackBox
from mlopt.derivative_free.termination import SearchStatus, Terminate


def solve_black_box(
    problem: BlackBox,
    *,
    executor: Any = None,
    journal: str | PathLike[str] | None = None,
    resume: bool = False,
    callback: Callable[..., Any] | None = None,
    **options: Any,
) -> SearchResult:
    surroundings = Surroundings(as_executor(executor), on_iteration=callback and _relay(callback))
    with solved(problem, SearchOptions(**options), surroundings, journal, resume) as (result, status):
        if status is SearchStatus.INTERRUPTED:
            raise Interrupted(result)
        return result


@contextmanager
def solved(
    problem: BlackBox,
    options: SearchOptions,
    surroundings: Surroundings,
    path: str | PathLike[str] | None,
    resume: bool,
) -> Iterator[tuple[SearchResult, SearchStatus]]:
    """The journal counts as finished only when the block has succeeded, so a result that is not saved is not lost."""
    options = driver.checked(problem, options)
    if resume and path is None:
        raise InputError("resume needs the journal to go on from: pass journal=path")
    with nullcontext() if path is None else open_journal(Path(path), problem, resume, options.batch) as journal:
        members, status, error = driver.search(problem, options, replace(surroundings, journal=journal))
        result = SearchResult(members)
        if problem.state and status not in (SearchStatus.INTERRUPTED, SearchStatus.NO_VALUE):
            result["_describe"] = problem.state
        if error is not None:
            raise _with_result(error, result)
        if result.success and result.message != status.value:
            warn_of_input(result.message.partition("; ")[2])
        yield result, status
        if journal and not status.is_resumable:
            journal.finish()


def _with_result(error: Exception, result: SearchResult) -> Exception:
    """The caller's handlers expect the function's own exception, so the best point travels on it."""
    note = f"mlopt's best point so far is {result.x.tolist()}, with the value {result.fun!r}."
    with suppress(AttributeError, TypeError):  # it may be frozen
        if not hasattr(error, "result"):
            vars(error)["result"] = result
            note += " This exception's `result` has every evaluation."
        error.add_note(note)
    return error


def _relay(callback: Callable[..., Any]) -> Callable[[Array, float], None]:
    call = with_state(callback)

    def relay(point: Array, value: float) -> None:
        try:
            call(OptimizeResult(x=point, fun=value))
        except StopIteration:
            raise Terminate(SearchStatus.HALTED) from None

    return relay
