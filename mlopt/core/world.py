"""Which ranks take part in a call: all that were launched, as long as they are given the same task."""

from __future__ import annotations

import atexit
import os
import sys
import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import cache
from hashlib import sha256
from typing import Any

from mlopt.core.errors import InputError, InputWarning, warn_of_input
from mlopt.core.ranks import ALONE, Ranks, among, current
from mlopt.runtime import launcher

BLACK_BOX_ON_RANKS = "a black box cannot be solved on several MPI ranks; its evaluations can run on workers instead"


class _World:
    process = os.getpid()  # a forked child is no rank
    has_parted = False  # once the ranks have had different tasks, each goes on by itself


@contextmanager
def joined(task: Callable[[], str], communicator: Any = None) -> Iterator[Ranks]:
    """The block runs `together` on the communicator's ranks, by default on all. Only the first of them warns.

    `task` describes what this rank is to do. If the tasks differ and no communicator is given, each solves its own.
    """
    is_nested = current() is not ALONE
    ranks = current() if is_nested else _launched() if communicator is None else _of(communicator)
    if ranks is ALONE:
        yield ALONE
        return
    with ExitStack() as stack:
        if not _have_met(ranks, task, stack, may_part=communicator is None and not is_nested):
            stack.close()
            ranks, _World.has_parted = ALONE, True
        stack.enter_context(among(ranks))
        if ranks.number:
            stack.enter_context(warnings.catch_warnings(action="ignore", category=InputWarning))
        yield ranks


def _have_met(ranks: Ranks, task: Callable[[], str], stack: ExitStack, may_part: bool) -> bool:
    from mlopt.core.mpi import Deserted

    try:
        stack.enter_context(ranks.together())
    except Deserted as deserted:
        if deserted.have_failed or not may_part:
            raise
        return False
    digests = ranks.collected(sha256(task().encode(errors="replace")).digest())
    if other := next((number for number, digest in enumerate(digests) if digest != digests[0]), None):
        if not may_part:
            raise InputError(f"ranks 0 and {other} have different problems or options; do they read the same files?")
        if not ranks.number:
            warn_of_input(
                f"ranks 0 and {other} have different problems or options, so each rank solves its own; "
                f"if that is meant, set {launcher.SWITCH}=0"
            )
    return not other


def _launched() -> Ranks:
    if threading.current_thread() is not threading.main_thread() or _World.has_parted or _World.process != os.getpid():
        return ALONE
    if launcher.may_use_mpi():
        return _world()
    return ALONE


@cache
def _world() -> Ranks:
    try:
        from mpi4py import MPI
    except (ImportError, RuntimeError) as error:
        raise InputError(f"mpi4py finds no MPI library; load your cluster's, or install mpich: {error}") from error
    if not MPI.Is_initialized() or MPI.Is_finalized():
        return ALONE
    if MPI.COMM_WORLD.Get_size() == 1 and launcher.launched_rank() == 0:
        warn_of_input("mpi4py uses another MPI than the launcher does, so each rank solves the whole problem")
    ranks: Any = _of(MPI.COMM_WORLD)
    if ranks is not ALONE:
        atexit.register(lambda: _World.has_parted or _World.process != os.getpid() or ranks.leave())
        if ranks.number:
            sys.excepthook = _quiet_on_shared(sys.excepthook)
    return ranks


def _of(communicator: Any) -> Ranks:
    """Kept with the communicator."""
    if not hasattr(communicator, "Idup"):
        raise InputError(f"comm must be a communicator of mpi4py, not {type(communicator).__name__}")
    if communicator.Get_size() == 1:
        return ALONE
    if (ranks := communicator.Get_attr(_key())) is None:
        from mlopt.core.mpi import MpiRanks

        communicator.Set_attr(_key(), ranks := MpiRanks(communicator))
        atexit.register(ranks.stop_listening)
    return ranks


@cache
def _key() -> int:
    from mpi4py import MPI

    return MPI.Comm.Create_keyval()


def _quiet_on_shared(hook: Callable[..., Any]) -> Callable[..., Any]:
    """An exception that all ranks raise is shown by the first."""
    return lambda kind, error, trace: hasattr(error, "is_shared") or hook(kind, error, trace)
