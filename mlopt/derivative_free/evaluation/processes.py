"""An outside program's processes: started without a shell, and ended with all their descendants."""

from __future__ import annotations

import os
import signal
import subprocess
import sys
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from time import monotonic, sleep
from typing import IO

import psutil

from mlopt.derivative_free.evaluation.calls import Failure, Fault

GRACE_SECONDS = 5.0  # between SIGTERM and SIGKILL, in which a program can return its licence
_FROM_OUTSIDE = (1, 2, 9, 15)  # SIGHUP, SIGINT, SIGKILL and SIGTERM, which no design causes
_OF_A_SHELL = (126, 127, *(128 + number for number in _FROM_OUTSIDE))  # cannot run, not found, or those signals
_RUNNING: set[subprocess.Popen[bytes]] = set()


def run(command: Sequence[str], folder: Path, output: IO[bytes], errors: IO[bytes], timeout: float | None) -> None:
    """Raises a `Failure` unless it ends with status 0. No process of the run outlives it."""
    try:
        process = subprocess.Popen(
            command, cwd=folder, stdin=subprocess.DEVNULL, stdout=output, stderr=errors, start_new_session=True
        )
    except OSError as error:
        raise Fault(f"could not be started: {error.strerror}: {error.filename or command[0]}") from None
    try:
        _RUNNING.add(process)
        status = process.wait(timeout)
    except subprocess.TimeoutExpired:
        raise Failure(f"passed its timeout of {timeout:g} s") from None
    finally:
        _end([process])
        _RUNNING.discard(process)
        process.wait()
    if status:
        kind = Fault if -status in _FROM_OUTSIDE or status in _OF_A_SHELL else Failure
        raise kind(f"was ended by signal {-status}" if status < 0 else f"exited with status {status}")


def end_all() -> None:
    """Those that other threads are waiting for."""
    _end(list(_RUNNING))


def _end(processes: list[subprocess.Popen[bytes]]) -> None:
    family = []
    for process in processes:
        if process.returncode is None:
            with suppress(psutil.Error):
                own = psutil.Process(process.pid)
                family += [own, *own.children(recursive=True)]  # some leave the group, as under MPI
    try:
        for member in family:
            with suppress(psutil.Error):
                member.terminate()
        deadline = monotonic() + GRACE_SECONDS
        while any(map(_is_alive, family)) and monotonic() < deadline:
            sleep(0.02)
    finally:
        for process in processes:
            if sys.platform != "win32":
                with suppress(OSError):
                    os.killpg(process.pid, signal.SIGKILL)
        for member in family:
            with suppress(psutil.Error):
                member.kill()


def _is_alive(process: psutil.Process) -> bool:
    try:
        return bool(process.is_running() and process.status() != psutil.STATUS_ZOMBIE)
    except psutil.Error:
        return False
