"""Variables that change next to nothing near a point: rounded, saturated, never used, or begun far too small."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from mlopt.core.bounds import Array
from mlopt.derivative_free.evaluation.evaluator import Evaluator
from mlopt.derivative_free.scaling import AffineScaling

WIDE = 0.03  # of a variable's size: a plateau that is worth naming


def cross(
    evaluator: Evaluator, level: int, scaling: AffineScaling, suspects: np.ndarray, first: float, slight: float
) -> Array | None:
    """Move each suspect further and further. If the value falls beyond a plateau, returns sizes that suit it.

    Otherwise the evaluator learns which of them change nothing. On a plateau, a move of t units changes the value by
    at most `slight`·t².
    """
    centre, sizes, indices = scaling.centre, scaling.sizes.copy(), np.flatnonzero(suspects)
    sides = np.where(scaling.upper - centre >= centre - scaling.lower, 1, -1)
    nearest = [_moved(scaling, index, sides[index] * first * scaling.units[index]) for index in indices.tolist()]
    evaluator.flat = {}
    for index in indices[np.abs(_outcomes(evaluator, level, centre, nearest)) <= slight * first**2]:
        width, beyond = _scan(evaluator, level, scaling, index, first, slight)
        if beyond >= WIDE * sizes[index]:
            sizes[index] = min(max(sizes[index], beyond), scaling.upper[index] - scaling.lower[index])
            return sizes
        if width >= WIDE * sizes[index]:
            evaluator.flat[int(index)] = width == np.inf
    return None


def _scan(
    evaluator: Evaluator, level: int, scaling: AffineScaling, index: int, first: float, slight: float
) -> tuple[float, float]:
    """How far nothing changes at all, which may be infinite; and how far away a lower value lies, or 0."""
    rooms = {-1: scaling.centre[index] - scaling.lower[index], 1: scaling.upper[index] - scaling.centre[index]}
    sides, width, fall, beyond, is_inert, unit = [-1, 1], 0.0, 0.0, 0.0, True, scaling.units[index]
    for length in _lengths(first * unit, scaling.sizes[index], max(rooms.values())):
        changes = _outcomes(evaluator, level, scaling.centre, [_moved(scaling, index, side * length) for side in sides])
        if any(change == 0 and rooms[side] > 0 for side, change in zip(sides, changes, strict=True)):
            width = length
        is_inert, least = is_inert and not changes.any(), slight * min(length / unit, 1) ** 2
        if (changes < min(fall, -least if length < 10 * unit else 0)).any():
            fall, beyond = float(np.nanmin(changes)), length
        sides = [side for side, change in zip(sides, changes, strict=True) if change <= (fall or least)]
        if not sides:
            break
    return np.inf if is_inert else width, beyond


def _moved(scaling: AffineScaling, index: int, change: float) -> Array:
    return (scaling.centre + change * (np.arange(scaling.centre.size) == index)).clip(scaling.lower, scaling.upper)


def _outcomes(evaluator: Evaluator, level: int, centre: Array, points: list[Array]) -> Array:
    """The changes of the value. A change of a constraint counts as a rise."""
    changes = evaluator.changes(level, centre, points)
    if evaluator.samples[level].constraints.size:
        moves = evaluator.constraints(level, points) != evaluator.constraints(level, [centre])
        changes[moves.any(axis=1)] = np.inf
    return changes


def _lengths(length: float, size: float, room: float) -> Iterator[float]:
    """Finely near the variable's size, and beyond that only up to 1, since the size may be a start's tiny value."""
    last = min(room, max(3 * size, 1))
    while length < last:
        length = (
            min(30 * length, WIDE * size) if length < WIDE * size else (3.2 if length < 10 * size else 1e4) * length
        )
        yield min(length, last)
