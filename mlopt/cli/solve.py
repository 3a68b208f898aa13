"""Solve one problem."""

from __future__ import annotations

from argparse import ArgumentParser, Namespace
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

import mlopt
from mlopt.cli import searching, terminal
from mlopt.cli.arguments import FOR_BLACK_BOXES, add_solver_arguments, given, refuse_given
from mlopt.cli.status import ExitStatus
from mlopt.core.errors import InputError
from mlopt.core.ranks import ALONE, current
from mlopt.core.world import BLACK_BOX_ON_RANKS
from mlopt.derivative_free.options import SearchOptions
from mlopt.derivative_free.termination import SearchStatus
from mlopt.problems.lookup import look_up
from mlopt.trust_region.options import Options

if TYPE_CHECKING:
    from mlopt import BlackBox, Functional, Integral, Result, SearchResult
    from mlopt.io.result_files.checkpoint import Checkpoint


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("problem", metavar="PROBLEM", help="a name from 'mlopt list', or a .toml file")
    add_solver_arguments(parser)
    parser.add_argument("-o", "--output", type=Path, metavar="RESULT.h5", help="save the result, and its XDMF")
    parser.add_argument("--journal", type=Path, metavar="FILE", help="of a black box (default: beside the result)")


def run(arguments: Namespace) -> ExitStatus:
    problem = look_up(arguments.problem, arguments.cells, arguments.refine, dict(arguments.set), arguments.steps)
    if arguments.output:
        from mlopt.io.result_files import result_file

        current().on_first(lambda: result_file.check_path(arguments.output))
    if arguments.plot:
        from mlopt.io.figures import canvas

        current().on_first(lambda: canvas.check_path(arguments.plot))
    if isinstance(problem, mlopt.Integral | mlopt.Functional):
        solving: Any = _minimized(problem, arguments)
    elif current() is not ALONE:
        raise InputError(BLACK_BOX_ON_RANKS)
    else:
        solving = _searched(problem, arguments)
    with solving as (result, status):
        _deliver(result, arguments)
    return status


@contextmanager
def _minimized(objective: Integral | Functional, arguments: Namespace) -> Iterator[tuple[Result, ExitStatus]]:
    refuse_given(arguments, (*FOR_BLACK_BOXES, "journal", "workers", "scheduler"), "solving a variational problem")
    options = given(arguments, Options, words=True) | given(arguments, Options, words=False)
    path = _beside(arguments, ".checkpoint", "-o RESULT.h5, as in the solve that is to go on")
    label = f"{objective.name} {Options(**options).strategy}"
    from mlopt.api.solve import checkpointed, joining

    with joining(objective, options), checkpointed(objective, path, arguments.resume) as checkpoint:
        yield solve_one(objective, options, label, checkpoint)


@contextmanager
def _searched(problem: BlackBox, arguments: Namespace) -> Iterator[tuple[SearchResult, ExitStatus]]:
    from mlopt.derivative_free.evaluation.workers import workers

    options = searching.choices(arguments) | given(arguments, SearchOptions, words=False)
    SearchOptions(**options)  # refuse bad ones before any worker starts
    own = Path(problem.name).with_suffix(".journal") if searching.is_simulator(problem) else None
    journal = _beside(arguments, ".journal", "-o RESULT.h5 or --journal FILE, as in the run that is to go on", own)
    threads = Options(threads=arguments.threads).threads
    with (
        workers(arguments.workers, arguments.scheduler, searching.is_simulator(problem)) as (executor, batch),
        searching.searched(
            problem, SearchOptions(**options, batch=batch), problem.name, journal, arguments.resume, threads, executor
        ) as (result, status),
    ):
        yield result, ExitStatus.of(result.success, status is SearchStatus.INTERRUPTED)


def _beside(arguments: Namespace, ending: str, needed: str, otherwise: Path | None = None) -> Path | None:
    """The file that lets a run go on."""
    path = arguments.journal or (arguments.output.with_suffix(ending) if arguments.output else otherwise)
    if path is None:
        if arguments.resume:
            raise InputError(f"--resume needs {needed}")
        return None
    if arguments.journal and path.resolve() in [file.resolve() for file in (arguments.output, arguments.plot) if file]:
        raise InputError(f"{path} cannot be both the journal and an output")
    if arguments.resume and not path.exists():
        terminal.complain(f"there is no {path} to go on from; starting afresh")
    return path


def _deliver(result: Result | SearchResult, arguments: Namespace) -> None:
    written = []
    try:  # files first, so that a closed pipe cannot lose them; the report even if they fail
        if arguments.output:
            result.save(arguments.output)
            written += [arguments.output, arguments.output.with_suffix(".xdmf")]
        if arguments.plot:
            result.plot(arguments.plot)
            written.append(arguments.plot)
    finally:
        if arguments.json:
            terminal.print_json(result._as_json())
        else:
            terminal.print_pairs(result._summary() + [("wrote", ", ".join(map(str, written)))] * bool(written))
    if not result.converged:
        terminal.complain(f"not converged: {result.message}")


def solve_one(
    objective: Integral | Functional, options: dict[str, Any], label: str | None, checkpoint: Checkpoint | None = None
) -> tuple[Result, ExitStatus]:
    from mlopt.api.solve import minimize_with
    from mlopt.cli.progress import live_progress

    try:
        with live_progress(label) as callback:
            result = minimize_with(objective, checkpoint, callback, **options)
    except mlopt.Interrupted as interruption:
        return interruption.result, ExitStatus.INTERRUPTED
    return result, ExitStatus.of(result.converged)
