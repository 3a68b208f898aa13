"""The one recursion: Algorithm 2.2.1 of Mouffe's thesis, with its open choices left to a `Method`."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from enum import Enum, auto
from functools import partial
from itertools import cycle
from typing import Protocol

from mlopt.trust_region.quadratic import QuadraticModel

Reduction = Callable[[QuadraticModel], None]  # lowers a quadratic model in place


class Move(Enum):
    SMOOTH = auto()
    RECURSE = auto()
    SMOOTH_AFTER = auto()


ALTERNATION = (Move.SMOOTH, Move.RECURSE)
V_FORM = (Move.SMOOTH, Move.RECURSE, Move.SMOOTH_AFTER)
W_FORM = (*V_FORM, Move.RECURSE, Move.SMOOTH_AFTER)


class Model(Protocol):
    """What is minimized on one level: the objective itself, or a model of the level above."""

    @property
    def finished(self) -> bool: ...

    @property
    def is_coarsest(self) -> bool: ...

    def attempt(self, reduce: Reduction) -> bool:
        """Take a step from `reduce`, applied to the Taylor model; accept it or not, and update the radius."""


class CoarseStep(Protocol):
    """How a model is handed to the next coarser level, and how that level's step comes back."""

    def __call__(self, model: QuadraticModel, minimize: Callable[[Model], None]) -> bool:
        """False if the coarser level has nothing to offer."""


@dataclass(frozen=True)
class Method:
    form: tuple[Move, ...]
    smooth: Callable[[QuadraticModel, Move], None]
    coarse_step: CoarseStep
    solve: Reduction  # on the coarsest level


def minimize_on(model: Model, steps: Iterable[Reduction]) -> None:
    """Try each kind of step until it succeeds, for as long as the model is not finished."""
    for step in steps:
        while not model.finished and not model.attempt(step):
            pass
        if model.finished:
            return


def take(move: Move, method: Method, model: QuadraticModel) -> None:
    """One iteration's step: recursive if it is its turn and worth it, and otherwise a Taylor step."""
    if model.is_coarsest:
        method.solve(model)
    elif not (move is Move.RECURSE and method.coarse_step(model, partial(run_form, method))):
        method.smooth(model, move)


def run_form(method: Method, model: Model) -> None:
    """One V, W or free form recursion from the model's level down."""
    moves = method.form[:1] if model.is_coarsest else method.form
    minimize_on(model, (partial(take, move, method) for move in moves))


def alternate(method: Method) -> Iterable[Reduction]:
    """The steps of the top level, which goes on until it is finished."""
    return cycle([partial(take, move, method) for move in ALTERNATION])
