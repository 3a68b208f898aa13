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
    evaluator.flat, ranges = {}, scaling.upper - scaling.lower
    indices = indices[np.abs(_outcomes(evaluator, level, centre, nearest)) <= slight * first**2]
    for group in evaluator.elements.groups if evaluator.elements else np.eye(centre.size):
        scans = [_Scan(scaling, int(index), first, slight) for index in indices if group[index]]
        _run_together(evaluator, level, centre, scans)
        if crossed := [scan for scan in scans if scan.beyond >= WIDE * sizes[scan.index]]:
            for scan in crossed:
                sizes[scan.index] = min(max(sizes[scan.index], scan.beyond), ranges[scan.index])
            return sizes
        evaluator.flat |= {scan.index: scan.is_inert for scan in scans if scan.width >= WIDE * sizes[scan.index]}
    return None


class _Scan:
    """Ever longer moves of one variable, on each side until the value rises."""

    def __init__(self, scaling: AffineScaling, index: int, first: float, slight: float) -> None:
        self.index, self._scaling, self._slight, centre = index, scaling, slight, scaling.centre[index]
        self._rooms = {-1: centre - scaling.lower[index], 1: scaling.upper[index] - centre}
        self.beyond = 0.0  # how far away a lower value lies
        self.is_inert = True
        self._sides, self._fall, self._unchanged = [-1, 1], 0.0, 0.0
        self._lengths = _lengths(first * scaling.units[index], scaling.sizes[index], max(self._rooms.values()))
        self._length = next(self._lengths, 0.0)

    @property
    def width(self) -> float:
        """How far nothing changes at all."""
        return np.inf if self.is_inert else self._unchanged

    @property
    def points(self) -> list[Array]:
        """To evaluate next; none at the end."""
        return [_moved(self._scaling, self.index, side * self._length) for side in self._sides if self._length]

    def advance(self, changes: Array) -> None:
        """With the changes of the value at `points`."""
        length, unit, sides = self._length, self._scaling.units[self.index], self._sides
        if any(change == 0 and self._rooms[side] > 0 for side, change in zip(sides, changes, strict=True)):
            self._unchanged = length
        self.is_inert, least = self.is_inert and not changes.any(), self._slight * min(length / unit, 1) ** 2
        if (changes < min(self._fall, -least if length < 10 * unit else 0)).any():
            self._fall, self.beyond = float(np.nanmin(changes)), length
        self._sides = [side for side, change in zip(sides, changes, strict=True) if change <= (self._fall or least)]
        self._length = next(self._lengths, 0.0)


def _run_together(evaluator: Evaluator, level: int, centre: Array, scans: list[_Scan]) -> None:
    """Variables that share no element share their calls."""
    while wanted := {scan: points for scan in scans if (points := scan.points)}:
        changes = _outcomes(evaluator, level, centre, [point for points in wanted.values() for point in points])
        ends = np.cumsum([len(points) for points in wanted.values()])
        for scan, own in zip(wanted, np.split(changes, ends[:-1]), strict=True):
            scan.advance(own)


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
