"""Running an outside program for one design. Workers load this module, so it needs little."""

from __future__ import annotations

import hashlib
import json
import shutil
import sys
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from math import isfinite
from pathlib import Path
from tempfile import TemporaryDirectory, TemporaryFile
from typing import IO

import numpy as np

from mlopt.derivative_free.evaluation import processes, templates
from mlopt.derivative_free.evaluation.calls import Failure, Fault
from mlopt.derivative_free.evaluation.outputs import Output, tail

TAIL_CHARACTERS = 600


@dataclass(frozen=True)
class Simulator:
    """One level of it, as a function of the variables. With `outputs`, it returns them by name."""

    command: Sequence[str]
    folder: Path
    variables: Sequence[str]
    settings: Mapping[str, str]  # the level and the parameters
    timeout: float | None
    templates: Sequence[str] = ()
    outputs: Mapping[str, Output] = field(default_factory=dict)
    keep: Path | None = None  # holds the runs' folders

    def __call__(self, point: np.ndarray) -> float | dict[str, float]:
        texts = {**self.settings, **dict(zip(self.variables, map(_exact, point), strict=True))}
        try:
            with self._scratch(point, texts) as (scratch, output, errors):
                texts["scratch"] = str(scratch)
                templates.copy(self.folder, self.templates, scratch, texts)
                try:
                    processes.run(*self._invocation(texts), output, errors, self.timeout)
                    return self._read(output, texts)
                except Failure as failure:
                    said = [text[-TAIL_CHARACTERS:] for file in (output, errors) if (text := tail(file).strip())]
                    raise type(failure)("\n".join([f"the simulator {failure}", *said])) from None
        except OSError as error:  # a full disk, or a worker that lacks the problem's folder
            raise Fault(f"the simulator's files could not be prepared: {error}") from None

    def kept_folder(self, point: np.ndarray) -> Path | None:
        """Named by the design, so that workers need not agree on numbers."""
        design = repr((sorted(self.settings.items()), point.tolist())).encode()
        level = "".join(letter if letter.isalnum() else "_" for letter in self.settings.get("level", ""))[:40]
        return self.keep and self.keep / f"{level}-{hashlib.sha256(design).hexdigest()[:12]}"

    @contextmanager
    def _scratch(self, point: np.ndarray, texts: Mapping[str, str]) -> Iterator[tuple[Path, IO[bytes], IO[bytes]]]:
        """The output streams are files, since a pipe stays open while any process that inherited it lives."""
        with ExitStack() as stack:
            if kept := self.kept_folder(point):
                shutil.rmtree(kept, ignore_errors=True)  # of an attempt that failed or was cut off
                kept.mkdir(parents=True)
                (kept / "mlopt-design.json").write_text(json.dumps(texts, indent=1), encoding="utf-8")
                streams = (stack.enter_context((kept / f"mlopt-{name}.txt").open("w+b")) for name in ("out", "err"))
                yield kept, next(streams), next(streams)
            else:
                scratch = stack.enter_context(TemporaryDirectory(prefix="mlopt-", ignore_cleanup_errors=True))
                yield Path(scratch), stack.enter_context(TemporaryFile()), stack.enter_context(TemporaryFile())

    def _invocation(self, texts: Mapping[str, str]) -> tuple[list[str], Path]:
        """A command that has files in its run's folder, and is not told where that is, runs there."""
        words, scratch = [templates.filled(word, texts) for word in self.command], Path(texts["scratch"])
        has_files = self.templates or any(output.file for output in self.outputs.values())
        if not has_files or any(texts["scratch"] in word for word in words):
            return [self._program(words[0], self.folder), *words[1:]], self.folder

        def found(word: str) -> str:
            is_beside = word in self.command and _is_file(self.folder / word) and not (scratch / word).exists()
            is_result = word in (output.file for output in self.outputs.values())
            return str(self.folder / word) if is_beside and not is_result else word

        home = scratch if _is_file(scratch / words[0]) else self.folder
        return [self._program(words[0], home), *map(found, words[1:])], scratch

    def _program(self, name: str, folder: Path) -> str:
        if Path(name).name != name:
            return str(folder / name)
        if found := shutil.which(name):  # with its ending, without which Windows starts no .bat file
            return str(Path(found).absolute())
        if name in ("python", "python3"):
            return sys.executable
        return str(folder / name) if _is_file(folder / name) else name

    def _read(self, printed: IO[bytes], texts: Mapping[str, str]) -> float | dict[str, float]:
        if not self.outputs:
            return _finite(Output().read(printed), "printed", "")
        numbers = {}
        for name, output in self.outputs.items():
            if output.file is None:
                numbers[name] = _finite(output.read(printed), "printed", f" for {name}")
                continue
            try:
                with Path(texts["scratch"], templates.filled(output.file, texts)).open("rb") as file:
                    numbers[name] = _finite(output.read(file), "wrote", f" for {name} in {output.file}")
            except OSError as error:
                raise Failure(f"left no {output.file} in its run's folder: {error.strerror}") from None
        return numbers


def _finite(number: float | None, verb: str, place: str) -> float:
    if number is None or not isfinite(number):
        raise Failure(f"{verb} {'no number' if number is None else number}{place}")
    return number


def _is_file(path: Path) -> bool:
    try:
        return path.is_file()
    except OSError:  # a word that is too long for a name
        return False


def _exact(value: float) -> str:
    """Without an exponent where it is negative: option parsers take -1e-05 for a flag."""
    return np.format_float_positional(value, trim="0") if -1e16 < value < 0 else repr(float(value))
