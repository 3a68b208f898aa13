"""The runs of a comparison, one after the other or on workers."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from concurrent.futures import Executor, as_completed
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import mlopt
from mlopt.cli import searching
from mlopt.cli.solve import solve_one
from mlopt.cli.status import ExitStatus
from mlopt.core.errors import InputError
from mlopt.derivative_free.options import SearchOptions
from mlopt.derivative_free.termination import SearchStatus
from mlopt.problems.lookup import look_up
from mlopt.results.comparison import Run

if TYPE_CHECKING:
    from mlopt import BlackBox, Functional, Integral

Outcome = tuple[Run | str, ExitStatus]  # a run, or why it was refused


@dataclass(frozen=True)
class Task:
    """A worker builds the problem for itself, from the arguments of `look_up`."""

    source: tuple[Any, ...]
    label: str
    options: dict[str, Any]
    journal: Path | None = None
    resume: bool = False
    name: str | None = None  # in place of the problem's own, which another one has too
    threads: int | None = None  # a limit for a black box's libraries; other problems have it among their options


def perform(task: Task, problem: Integral | Functional | BlackBox | None = None) -> Outcome:
    title = f"{problem.name} {task.label}" if problem else None  # only the command's own process shows progress
    problem = problem or look_up(*task.source)
    named = {"problem": task.name} if task.name else {}
    try:
        if isinstance(problem, mlopt.BlackBox):
            options = SearchOptions(**task.options)
            search = searching.searched(problem, options, title, task.journal, task.resume, task.threads)
            with search as (found, termination):
                run = Run(task.label, "", found._as_json() | named, found.evaluations, found.evaluations["level"])
                return run, ExitStatus.of(found.success, termination is SearchStatus.INTERRUPTED)
        result, status = solve_one(problem, task.options, title)
    except InputError as error:  # the other runs are still worth having
        return f"{problem.name}, {task.label}: {error}", ExitStatus.BAD_INPUT
    size = result.domain.description + (f", {time['steps']} steps" if (time := result.statement.get("time")) else "")
    return Run(task.label, size, result._as_json() | named, result.history, result.path), status


def in_turn(tasks: Sequence[Task], problems: list[Any]) -> Iterator[tuple[int, Outcome]]:
    """Each problem is let go after its last task, and with it a refined mesh's memory."""
    for place, task in enumerate(tasks):
        yield place, perform(task, problems.pop(0))


def at_once(tasks: Sequence[Task], executor: Executor) -> Iterator[tuple[int, Outcome]]:
    """A task always resumes, since a cluster gives it to another worker if its own is lost."""
    futures = {executor.submit(perform, replace(task, resume=bool(task.journal))): n for n, task in enumerate(tasks)}
    try:
        for future in as_completed(futures):
            yield futures[future], future.result()
    finally:
        for future in futures:
            future.cancel()
