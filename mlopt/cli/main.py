"""The entry point: parse, run one command, and turn its end into an exit status."""

from __future__ import annotations

import argparse
import gc
import io
import os
import signal
import sys
import threading
import warnings
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, redirect_stderr, redirect_stdout
from functools import partial
from importlib import import_module
from pathlib import Path
from typing import NoReturn

from mlopt import __version__
from mlopt.cli import compare, example, export, info, listing, plot, solve
from mlopt.cli.status import ExitStatus
from mlopt.cli.terminal import complain
from mlopt.core.errors import InputError
from mlopt.core.ranks import ALONE, Ranks
from mlopt.core.world import joined
from mlopt.runtime import launcher

COMMANDS = {
    "list": listing,
    "example": example,
    "solve": solve,
    "compare": compare,
    "info": info,
    "plot": plot,
    "export": export,
}


class _ArgumentParser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message} (see '{self.prog} --help')")


def _parser() -> argparse.ArgumentParser:
    # No abbreviations: a script that relied on one would break when an option is added.
    parser = _ArgumentParser(prog="mlopt", description="Multilevel optimization.", allow_abbrev=False)
    parser.add_argument("--version", action="version", version=f"mlopt {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for name, module in COMMANDS.items():
        command = commands.add_parser(name, help=module.__doc__, description=module.__doc__, allow_abbrev=False)
        module.add_arguments(command)
    return parser


def command() -> int:
    """`main` in a process of its own. Looking for garbage among the libraries' objects would slow a small solve."""
    gc.set_threshold(1_000_000)
    status = main()
    gc.freeze()
    return status


def main(arguments: Sequence[str] | None = None) -> int:
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")  # a legacy code page has no χ
    words = sys.argv[1:] if arguments is None else list(arguments)
    with ExitStack() as silence:
        try:
            with warnings.catch_warnings(), _termination_as_interrupt():
                warnings.showwarning = _show_warning
                with joined(lambda: repr((words, Path.cwd()))) as ranks:
                    if ranks.number:
                        silence.enter_context(redirect_stdout(io.StringIO()))
                        silence.enter_context(redirect_stderr(io.StringIO()))
                    status = _run(_parser().parse_args(words), ranks)
            sys.stdout.flush()
            return status
        except InputError as error:
            return _fail(f"error: {error}", ExitStatus.BAD_INPUT)
        except MemoryError:
            return _fail("error: out of memory; use fewer cells or refinements", ExitStatus.BAD_INPUT)
        except KeyboardInterrupt:
            return _fail("interrupted", ExitStatus.INTERRUPTED)
        except BrokenPipeError:  # the reader, such as `head`, has gone
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            return ExitStatus.BROKEN_PIPE


def _run(parsed: argparse.Namespace, ranks: Ranks) -> int:
    """Of several ranks, all take part in a solve, and the first runs any other command."""
    if parsed.command == "plot" or getattr(parsed, "plot", None):
        _import_matplotlib()
    if parsed.command == "compare" and ranks is not ALONE:
        raise InputError("compare cannot run on several MPI ranks; its runs can go to --workers instead")
    if launcher.launched_rank() == 0 and not launcher.may_use_mpi():
        complain("warning: without mpi4py, each rank runs the command by itself; install mlopt's extra 'mpi'")
    run = partial(COMMANDS[parsed.command].run, parsed)
    return run() if parsed.command == "solve" else ranks.on_first(run)


def _import_matplotlib() -> None:
    """Without MPLBACKEND: a notebook may name a backend that is not installed, and files need none."""
    if "matplotlib" not in sys.modules and (backend := os.environ.pop("MPLBACKEND", None)) is not None:
        try:
            import_module("matplotlib")
        finally:
            os.environ["MPLBACKEND"] = backend  # a simulator may want it


@contextmanager
def _termination_as_interrupt() -> Iterator[None]:
    """A batch system's SIGTERM, or a closed terminal, saves the best point as Ctrl-C does."""
    is_main = threading.current_thread() is threading.main_thread()
    numbers = [getattr(signal, name) for name in ("SIGTERM", "SIGHUP") if is_main and hasattr(signal, name)]
    numbers = [number for number in numbers if signal.getsignal(number) is signal.SIG_DFL]  # nohup ignores SIGHUP
    for number in numbers:
        signal.signal(number, signal.default_int_handler)
    try:
        yield
    finally:
        for number in numbers:
            signal.signal(number, signal.SIG_DFL)


def _show_warning(message: Warning | str, *_: object, **__: object) -> None:
    complain(f"warning: {message}")


def _fail(message: str, status: ExitStatus) -> ExitStatus:
    complain(message)
    return status
