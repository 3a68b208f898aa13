"""Telling an outage, as of a licence server, from designs that fail: in an outage, so do those between good ones."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import islice, takewhile

import numpy as np

from mlopt.core.bounds import Array
from mlopt.derivative_free.evaluation.calls import Evaluation

IN_A_ROW = 5  # failures that raise the suspicion; as many control runs must fail to confirm it
BESIDE = 1e-5  # of a variable's value


def last_failures(evaluations: Sequence[Evaluation]) -> list[Evaluation]:
    """Those since the last success, latest first."""
    return list(takewhile(lambda evaluation: evaluation.failure, reversed(evaluations)))


def is_suspect(failures: Sequence[Evaluation]) -> bool:
    return len(failures) >= IN_A_ROW or any(evaluation.is_fault for evaluation in failures)


def controls(good: Array) -> list[Array]:
    """More than enough points that should have a value: between the latest good ones, or else beside the only one."""
    pairs = ((good[later], good[earlier]) for later in reversed(range(len(good))) for earlier in reversed(range(later)))
    between = [(first + second) / 2 for first, second in islice(pairs, 4 * IN_A_ROW)]
    sizes = np.where(good[-1] == 0, 1, np.abs(good[-1]))
    return between + [good[-1] + (-0.9) ** power * BESIDE * sizes for power in range(4 * IN_A_ROW)]


def to_retry(evaluations: Sequence[Evaluation]) -> list[int]:
    """The places of a journal's failures that an outage may have caused, on one level or on all."""
    levels = [[one for one in evaluations if one.level == level] for level in {one.level for one in evaluations}]
    doubted = {
        id(evaluation)
        for own in (evaluations, *levels)
        if is_suspect(failures := last_failures(own))
        for evaluation in failures
    }
    return [place for place, evaluation in enumerate(evaluations) if id(evaluation) in doubted]
