"""Running an outside program for one value. Workers load this module, so it needs little."""

from __future__ import annotations

import os
import re
import shutil
import signal
import subprocess
import sys
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from math import isfinite
from pathlib import Path
from tempfile import TemporaryDirectory, TemporaryFile
from typing import IO

import numpy as np
import psutil

from mlopt.derivative_free.evaluation.calls import Failure

PLACEHOLDER = re.compile(r"\{\{([^{}]*)\}\}|\{([^{}]*)\}")
READ_BYTES, TAIL_CHARACTERS = 1 << 20, 600
_COLOURS = re.compile(r"\x1b\[[0-9;?]*[A-Za-z]")
_NUMBER = re.compile(
    r"""(?P<none>(?<![a-z])(?:[qs]?nan|inf|infinity)(?![a-z]) | [-+]?1\.\#\w+ | [=:][ ]*\*{3,}[ ]*$)
      | (?<![\w.]) (?P<digits>[-+]?(?:\d+\.\d*|\.\d+|\d+))
        (?:[edq](?P<exponent>[-+]?\d+) | (?P<wide>(?<=\d{4})[-+][1-3]\d\d(?![\d.])))?  # Fortran's 1.5000-100
    """,
    re.VERBOSE | re.IGNORECASE | re.MULTILINE | re.ASCII,
)
_RUNNING: set[subprocess.Popen[bytes]] = set()


@dataclass(frozen=True)
class Simulator:
    """One level of it, as a function of the variables."""

    command: Sequence[str]
    folder: Path
    variables: Sequence[str]
    settings: Mapping[str, str]  # the level and the parameters
    timeout: float | None

    def __call__(self, point: np.ndarray) -> float:
        with (
            TemporaryDirectory(prefix="mlopt-", ignore_cleanup_errors=True) as scratch,
            TemporaryFile() as output,  # files, since a pipe stays open while any process that inherited it lives
            TemporaryFile() as errors,
        ):
            texts = {**self.settings, **dict(zip(self.variables, map(_exact, point), strict=True)), "scratch": scratch}
            complaint = self._run([filled(word, texts) for word in self.command], output, errors)
            value = last_number(printed := _tail(output))
            if not complaint and value is not None and isfinite(value):
                return value
            complaint = complaint or ("printed no number" if value is None else f"printed {value}")
            said = [text.strip()[-TAIL_CHARACTERS:] for text in (printed, _tail(errors)) if text.strip()]
            raise Failure(f"the simulator {complaint}" + "".join(f"\n{text}" for text in said))

    def _run(self, command: list[str], output: IO[bytes], errors: IO[bytes]) -> str:
        """What went wrong, if anything. No process of the run outlives it."""
        try:
            process = subprocess.Popen(
                [self._program(command[0]), *command[1:]],
                cwd=self.folder,
                stdin=subprocess.DEVNULL,
                stdout=output,
                stderr=errors,
                start_new_session=True,
            )
        except OSError as error:
            return f"could not be started: {error.strerror}: {error.filename or command[0]}"
        try:
            _RUNNING.add(process)
            status = process.wait(self.timeout)
        except subprocess.TimeoutExpired:
            return f"passed its timeout of {self.timeout:g} s"
        finally:
            _RUNNING.discard(process)
            _kill(process)
            process.wait()
        return f"was ended by signal {-status}" if status < 0 else f"exited with status {status}" if status else ""

    def _program(self, name: str) -> str:
        if Path(name).name != name:
            return str(self.folder / name)
        if shutil.which(name):
            return name
        if name in ("python", "python3"):
            return sys.executable
        return str(local) if (local := self.folder / name).is_file() else name


def filled(word: str, texts: Mapping[str, str]) -> str:
    """{name} becomes its text, and {{name}} becomes {name}."""
    return PLACEHOLDER.sub(lambda found: found[0][1:-1] if found[2] is None else texts.get(found[2], found[0]), word)


def last_number(text: str) -> float | None:
    """NaN for any spelling of it or of infinity, and for the stars of a Fortran field that overflowed."""
    found = None
    for found in _NUMBER.finditer(text.replace("−", "-")):  # noqa: B007
        pass
    if found is None:
        return None
    return float("nan" if found["none"] else f"{found['digits']}e{found['exponent'] or found['wide'] or 0}")


def end_all() -> None:
    """Those that other threads are waiting for."""
    for process in list(_RUNNING):
        _kill(process)


def _exact(value: float) -> str:
    """Without an exponent where it is negative: option parsers take -1e-05 for a flag."""
    return np.format_float_positional(value, trim="0") if -1e16 < value < 0 else repr(float(value))


def _tail(file: IO[bytes]) -> str:
    file.seek(max(file.seek(0, os.SEEK_END) - READ_BYTES, 0))
    return _COLOURS.sub("", file.read().decode(errors="replace")).replace("\r", "\n").replace("\0", "")


def _kill(process: subprocess.Popen[bytes]) -> None:
    descendants = []
    if process.returncode is None:
        with suppress(psutil.Error):
            descendants = psutil.Process(process.pid).children(recursive=True)  # some leave the group, as under MPI
    if sys.platform != "win32":
        with suppress(OSError):
            os.killpg(process.pid, signal.SIGKILL)
    for each in (*descendants, process):
        with suppress(OSError, psutil.Error):
            each.kill()
