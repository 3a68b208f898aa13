"""The processes that share a solve. This is the case of one; `mpi.py` has that of several.

Every method is collective: all ranks call it, in the same order.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager, nullcontext
from contextvars import ContextVar
from typing import TYPE_CHECKING, Any, TypeVar

if TYPE_CHECKING:
    import numpy as np

Value = TypeVar("Value")


class Ranks:
    size, number = 1, 0
    on_machine = 1  # how many of them share this one's memory
    threads: int | None = None  # this one's share of the cores, if it has to share them

    def total(self, values: Any) -> Any:
        """Of a number, or of an array entry by entry."""
        return values

    def greatest(self, values: Any) -> Any:
        """NaN if any rank has one."""
        return values

    def least(self, values: Any) -> Any:
        return values

    def any_of(self, holds: Any) -> bool:
        return bool(holds)

    def all_of(self, holds: Any) -> bool:
        return bool(holds)

    def collected(self, value: Value) -> list[Value]:
        """Each rank's small object."""
        return [value]

    def exchange(self, outgoing: Mapping[int, np.ndarray], incoming: Mapping[int, np.ndarray]) -> None:
        """Send and receive contiguous arrays, by the number of the other rank."""

    def together(self) -> AbstractContextManager[None]:
        """An exception on any rank within the block is raised on all, at its end."""
        return nullcontext()

    def on_first(self, function: Callable[[], Value]) -> Value:
        """Only rank 0 calls it, and all get what it returns or raises."""
        with self.together():
            with among(ALONE):
                value: Any = None if self.number else function()
            return self.collected(value)[0]


ALONE = Ranks()
_current: ContextVar[Ranks] = ContextVar("ranks", default=ALONE)
current = _current.get  # those over which vectors are now distributed; a helper thread is always alone


def among(ranks: Ranks) -> AbstractContextManager[None]:
    """Within the block, these are `current`."""
    return _UNCHANGED if ranks is current() else _switched(ranks)


def together() -> AbstractContextManager[None]:
    """For the inside of every `try` whose exception may arise on some ranks only."""
    return current().together()


_UNCHANGED = nullcontext()


@contextmanager
def _switched(ranks: Ranks) -> Iterator[None]:
    token = _current.set(ranks)
    try:
        yield
    finally:
        _current.reset(token)
