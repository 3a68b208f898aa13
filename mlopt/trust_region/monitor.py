"""The bookkeeping of one solve: time, work on each level, and the history."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, fields
from enum import Enum
from math import ceil

import numpy as np

from mlopt.core.protocols import Iterate
from mlopt.core.reductions import Clock
from mlopt.core.tables import LevelTable
from mlopt.runtime.interrupts import raise_pending

LONGEST_PATH = 5000


@dataclass
class LevelWork:
    """What was done on the level with this many unknowns, as plain counts."""

    unknowns: int
    iterations: int = 0  # trust-region iterations on the level's own objective
    smoothing: int = 0  # sweeps and Hessian products
    values: int = 0
    gradients: int = 0
    hessians: int = 0
    solves: int = 0  # linear solves with a state equation's Jacobian or its transpose


@dataclass(frozen=True)
class Work:
    """Counts over all levels, each weighted by its level's unknowns over the finest level's."""

    smoothing: float
    values: float
    gradients: float
    hessians: float
    solves: float = 0.0  # weighted by the state's unknowns; a surrogate's, on its coarse state, count too


@dataclass(frozen=True)
class Progress:
    """The state at a level's start, and after each of its iterations."""

    unknowns: int
    iteration: int
    seconds: float
    work: float
    value: float
    criticality: float
    radius: float
    contact_changes: int  # the entries that reached or left a bound in this iteration


Observer = Callable[[Progress, Iterate], object]


class LinearSolver(Enum):
    """In the order in which they are tried."""

    MULTIGRID = "multigrid"
    ALGEBRAIC = "operator-dependent multigrid"
    FACTORIZATION = "factorization"


class Monitor:
    def __init__(self, finest_unknowns: int, clock: Clock | None = None, callback: Observer | None = None) -> None:
        self.clock = clock or Clock()
        self.history: list[Progress] = []
        self.path: list[int] = []  # the unknowns of each level visited, in turn
        self.finest_unknowns, self.callback = finest_unknowns, callback
        self.solves: Callable[[], float] | None = None  # so far; if there is a state equation, they are the work
        self.solvers: dict[int, LinearSolver] = {}  # by the unknowns of a level, once its cycles have been given up
        self.poor_cycles: Counter[int] = Counter()  # likewise
        self.unconfirmed: set[int] = set()  # likewise, where a stop has asked for a solver that several ranks lack
        self._credit: dict[int, float] = {}
        self._levels: dict[int, LevelWork] = {}

    def count(self, level: LevelWork, sweeps: float = 1.0) -> None:
        """Sweeps or Hessian products. A share of one is counted ahead, as a whole one."""
        raise_pending()
        due = sweeps - self._credit.get(level.unknowns, 0.0)
        level.smoothing += ceil(due)
        self._credit[level.unknowns] = ceil(due) - due
        if len(self.path) < LONGEST_PATH and self.path[-1:] != [level.unknowns]:
            self.path.append(level.unknowns)

    def level(self, unknowns: int) -> LevelWork:
        return self._levels.get(unknowns) or self._levels.setdefault(unknowns, LevelWork(unknowns))

    @property
    def levels(self) -> LevelTable[LevelWork]:
        """The levels on which anything was done, coarsest first."""
        return LevelTable(level for unknowns, level in sorted(self._levels.items()) if level != LevelWork(unknowns))

    @property
    def work(self) -> Work:
        solves = self.solves() if self.solves else 0.0
        total = self._total
        return Work(total("smoothing"), total("values"), total("gradients"), total("hessians"), solves)

    def _total(self, kind: str) -> float:
        return sum([getattr(level, kind) * level.unknowns for level in self._levels.values()]) / self.finest_unknowns

    @property
    def history_table(self) -> np.ndarray:
        columns = [(column.name, column.type) for column in fields(Progress)]
        return np.array([tuple(vars(row).values()) for row in self.history], dtype=columns)

    @property
    def spent(self) -> float:
        """The work that the history shows."""
        return self.solves() if self.solves else self._total("smoothing")

    def record(self, row: Progress, iterate: Iterate) -> None:
        self.history.append(row)
        if self.callback:
            self.callback(row, iterate)
        raise_pending()
