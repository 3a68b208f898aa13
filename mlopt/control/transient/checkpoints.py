"""Visiting the steps of a recurrence in reverse with few of them stored: Griewank's binomial checkpointing."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from itertools import count
from math import comb
from typing import TypeVar

Value = TypeVar("Value")


def in_reverse(
    first: Value, advance: Callable[[int, Value], Value], steps: int, slots: int
) -> Iterator[tuple[int, Value, Value]]:
    """Each step's number, last to first, with the values before and after it. Steps are numbered from 0.

    At most `slots` values are stored. With C(slots + r, r) steps, none is taken more than r times.
    """
    stored, after = [(0, first)], None
    for wanted in reversed(range(steps)):
        while stored[-1][0] > wanted:
            stored.pop()
        reached, value = stored[-1]
        while reached < wanted:
            spare = slots - len(stored)
            stop = reached + _stretch(wanted + 1 - reached, spare + 1) if spare > 0 else wanted
            for number in range(reached, stop):
                value = advance(number, value)
            reached = stop
            stored += [(reached, value)] * (spare > 0)
        yield wanted, value, advance(wanted, value) if after is None else after
        after = value


def _stretch(steps: int, slots: int) -> int:
    """How far from the first of these steps the next checkpoint is best placed (Griewank and Walther, 2000)."""
    if slots >= steps:
        return 1
    repeats = next(r for r in count(1) if comb(slots + r, r) >= steps)
    return max(1, comb(slots + repeats - 2, slots), steps - comb(slots + repeats - 1, repeats))
