"""The evaluation journal: a line of JSON for each finished evaluation. docs/reference/files.md describes the format."""

from __future__ import annotations

import json
import os
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from math import isfinite, nan
from pathlib import Path
from typing import IO, Any

import numpy as np

from mlopt.core.errors import InputError, InputWarning
from mlopt.derivative_free.evaluation import outages
from mlopt.derivative_free.evaluation.calls import Evaluation
from mlopt.derivative_free.problem import BlackBox

FORMAT_VERSION = 1
_OPENING = b'{"mlopt_journal": '
SAME_POINT = 1e-13  # relative; another machine rounds differently


class Journal:
    """Resuming is replaying: the method runs from its start again, and is answered from here for as long as it can be.

    `batch` is that of the run that began the journal, since another would ask for other points.
    """

    def __init__(self, path: Path, file: IO[bytes], problem: BlackBox, resume: bool, batch: int) -> None:
        self.path, self.batch, self._file = path, batch, file
        self._waiting: list[Evaluation] = []
        self._retried: list[Evaluation] = []
        header = {
            "mlopt_journal": FORMAT_VERSION,
            "problem": _identity(problem),
            "inputs": dict(problem.inputs),
            "batch": batch,
        }
        content = file.read()
        whole = content[: content.rfind(b"\n") + 1]  # without a torn last record
        if content[: len(_OPENING)] != _OPENING[: len(content)]:
            raise InputError(f"{path} is not an mlopt journal, and will not be overwritten")
        old, evaluations, finished, length = self._parse(whole)
        if finished and not (resume and any(not evaluation.failure for evaluation in evaluations)):
            evaluations = []
        if evaluations and not resume:
            raise InputError(
                f"{path} holds {len(evaluations)} evaluations of an unfinished run; "
                "go on with --resume (in Python, resume=True), or delete it to start again"
            )
        if evaluations:
            self._check_same(old, json.loads(json.dumps(header)), evaluations)
            self._waiting, self.batch = evaluations, old["batch"]
        file.truncate(length if evaluations else 0)
        if not evaluations:
            self._write(header)
            _sync_folder(path)
        if doubted := outages.to_retry(evaluations):
            self._write({"retry": doubted})
            self._waiting, self._retried = _without(evaluations, doubted), [evaluations[place] for place in doubted]

    def recall(self, level: int, point: np.ndarray) -> Evaluation | None:
        for slack in (0, SAME_POINT):
            for place, old in enumerate(self._waiting):
                if _is_at(old, level, point, slack):
                    return self._waiting.pop(place)
        return None

    def is_retried(self, level: int, point: np.ndarray) -> bool:
        """Whether this is a failure that is tried again. A run that asks for it has not left the journal's path."""
        return any(_is_at(old, level, point, SAME_POINT) for old in self._retried)

    def drain(self) -> list[Evaluation]:
        waiting, self._waiting = self._waiting, []
        return waiting

    def append(self, evaluation: Evaluation) -> None:
        record = {"level": evaluation.level, "x": evaluation.point.tolist(), "seconds": evaluation.seconds}
        record |= {"failure": evaluation.failure} if evaluation.failure else {"value": evaluation.value}
        optional = {
            "parts": evaluation.terms is not None and evaluation.terms.tolist(),
            "outputs": {name: value if isfinite(value) else None for name, value in evaluation.outputs.items()},
            "constraints": [values.tolist() for values in evaluation.constraints],
            "fault": evaluation.is_fault,
        }
        self._write(record | {name: entry for name, entry in optional.items() if entry})

    def finish(self) -> None:
        """From now on a new run may replace the journal."""
        self._write({"finished": True})

    def _write(self, record: dict[str, Any]) -> None:
        with _reporting(self.path):
            line = memoryview(json.dumps(record).encode() + b"\n")
            while line:
                line = line[self._file.write(line) :]
            os.fsync(self._file.fileno())

    def _parse(self, content: bytes) -> tuple[dict[str, Any], list[Evaluation], bool, int]:
        """The header, the evaluations, whether the run finished, and the length of all that is intact."""
        header: dict[str, Any] = {}
        evaluations, finished, length = list[Evaluation](), False, 0
        for number, line in enumerate(content.splitlines(keepends=True), 1):
            try:
                record: Any = json.loads(line) if line.strip() else {"finished": finished}
                if number == 1:
                    header = self._checked_header(record)
                elif "finished" in record:
                    finished = record["finished"]
                elif "retry" in record:
                    evaluations, finished = _without(evaluations, record["retry"]), False
                else:
                    evaluations.append(_evaluation(record))
                    finished = False
            except InputError:
                raise
            except (ValueError, KeyError, TypeError, AttributeError, RecursionError):
                if length + len(line) == len(content):  # a power cut can tear a record and yet keep its line end
                    break
                raise InputError(f"{self.path} is damaged in line {number}; remove that line to go on") from None
            length += len(line)
        return header, evaluations, finished, length

    def _checked_header(self, header: dict[str, Any]) -> dict[str, Any]:
        if (version := header["mlopt_journal"]) > FORMAT_VERSION:
            raise InputError(
                f"{self.path} has format {version}, and this mlopt reads up to {FORMAT_VERSION}; upgrade mlopt"
            )
        return {"problem": dict(header["problem"]), "inputs": dict(header["inputs"]), "batch": int(header["batch"])}

    def _check_same(self, old: dict[str, Any], new: dict[str, Any], evaluations: list[Evaluation]) -> None:
        for name in dict.fromkeys([*new["problem"], *old["problem"]]):
            if (theirs := old["problem"].get(name)) != (ours := new["problem"].get(name)):
                raise InputError(
                    f"{self.path} belongs to a different problem: its {name} is {str(theirs)[:200]}, "
                    f"and here it is {str(ours)[:200]}"
                )
        shape, levels = (len(new["problem"]["variables"]),), range(new["problem"]["level count"])
        if any(evaluation.point.shape != shape or evaluation.level not in levels for evaluation in evaluations):
            raise InputError(f"{self.path} is damaged: it holds an evaluation that fits neither levels nor variables")
        count = len(new["problem"]["list of constraints"] or ())
        if any(len(evaluation.constraints) != count for evaluation in evaluations if not evaluation.failure):
            raise InputError(f"{self.path} is damaged: it holds an evaluation that does not fit the constraints")
        if changed := [name for name, digest in new["inputs"].items() if old["inputs"].get(name, digest) != digest]:
            message = f"{', '.join(changed)} has changed since {self.path} was begun; its old values are still used"
            warnings.warn(message, InputWarning, stacklevel=2)


@contextmanager
def open_journal(path: Path, problem: BlackBox, resume: bool, batch: int) -> Iterator[Journal]:
    with _reporting(path):
        file = path.open("a+b", buffering=0)
    with file:
        with _reporting(path):
            _lock(file, path)
            file.seek(0)
            journal = Journal(path, file, problem, resume, batch)
        yield journal


def _identity(problem: BlackBox) -> dict[str, Any]:
    return {
        "built-in name": None if problem.statement else problem.name,
        "variables": [[name, *map(repr, map(float, variable))] for name, variable in problem.variables.items()],
        "level count": len(problem.levels),
        "kind of value": problem.returns,
        "set of parameters": dict(problem.parameters),
        "list of constraints": [constraint.name for constraint in problem.constraints] or None,
        **problem.statement,
    }


def _evaluation(record: dict[str, Any]) -> Evaluation:
    failure, terms = str(record.get("failure", "")), record.get("parts")
    point, value = np.array(record["x"], dtype=float), nan if failure else float(record["value"])
    terms = None if terms is None else np.array(terms, dtype=float)
    outputs = {name: nan if number is None else float(number) for name, number in record.get("outputs", {}).items()}
    constraints = [np.array(values, dtype=float) for values in record.get("constraints", ())]
    level, seconds, is_fault = int(record["level"]), float(record["seconds"]), bool(record.get("fault"))
    return Evaluation(level, point, value, seconds, terms, failure, outputs, constraints, is_fault)


def _is_at(evaluation: Evaluation, level: int, point: np.ndarray, slack: float) -> bool:
    return evaluation.level == level and bool((np.abs(evaluation.point - point) <= slack * np.abs(point)).all())


def _without(evaluations: list[Evaluation], places: list[int]) -> list[Evaluation]:
    dropped = set(places)
    return [one for place, one in enumerate(evaluations) if not (place in dropped and one.failure)]


def _lock(file: IO[bytes], path: Path) -> None:
    """A record lock, which forked workers do not inherit, and so cannot keep after the run has been killed."""
    if sys.platform != "win32":
        import fcntl

        try:
            fcntl.lockf(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except (BlockingIOError, PermissionError):
            raise InputError(f"another run is writing {path}") from None
        except OSError:  # a file system without locks
            pass


def _sync_folder(path: Path) -> None:
    with suppress(OSError):  # not every system can open a folder
        folder = os.open(path.parent, os.O_RDONLY)
        try:
            os.fsync(folder)
        finally:
            os.close(folder)


@contextmanager
def _reporting(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(f"cannot write the journal {path}: {error.strerror or error}") from error
