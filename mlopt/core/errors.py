"""What mlopt raises and warns of, and the checks of names and numbers that raise it."""

import sys
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from difflib import get_close_matches
from math import inf
from numbers import Real
from typing import Any
from unicodedata import normalize

MOST_LISTED = 30


class InputError(ValueError):
    """A problem, option or file cannot be used. The message names the cause.

    Examples
    --------
    >>> try:
    ...     mlopt.problem("torsoin")
    ... except mlopt.InputError as error:
    ...     print(str(error)[:50])
    unknown problem 'torsoin'. Did you mean 'torsion'?
    """


class InputWarning(UserWarning):
    """The input was used, but may not say what was meant.

    Examples
    --------
    To treat such input as an error:

    >>> import warnings
    >>> warnings.simplefilter("error", mlopt.InputWarning)
    """


def warn_of_input(message: str) -> None:
    """An `InputWarning` that points to the caller's own line."""
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_globals.get("__name__", "").partition(".")[0] in ("mlopt", "contextlib"):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, InputWarning, stacklevel=level)


class Interrupted(KeyboardInterrupt):
    """Ctrl-C during a solve.

    Attributes
    ----------
    result : Result or SearchResult
        The best point found.

    Examples
    --------
    >>> def press_control_c(row):
    ...     raise KeyboardInterrupt
    >>> try:
    ...     mlopt.minimize(mlopt.problem("torsion", 8), callback=press_control_c)
    ... except mlopt.Interrupted as stop:
    ...     print(stop.result.message)
    interrupted
    """

    def __init__(self, result: Any) -> None:
        super().__init__()
        self.result = result

    def __reduce__(self) -> tuple[type, tuple[Any]]:
        return type(self), (self.result,)


def positive(name: str, value: Any, whole: bool = False) -> float:
    """As a plain Python number. A whole one may be written as 1e3."""
    if not (isinstance(value, Real) and 0 < float(value) < inf and (not whole or float(value).is_integer())):
        raise InputError(f"{name} must be a positive {'whole number' if whole else 'number'}, not {value!r}")
    return int(float(value)) if whole else float(value)


@contextmanager
def blaming(place: object) -> Iterator[None]:
    """Put a file's or a key's name before the message of an InputError."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {error}") from None


def folded(name: str) -> str:
    """A name without what people do not see as a difference: letter case, outer spaces, how accents are encoded."""
    return normalize("NFKC", name).strip().casefold()


def match_name(kind: str, name: object, known: Iterable[str]) -> str:
    """`name` if it is known, or else the one known name that it folds to."""
    choices = list(known)
    if name in choices:
        return str(name)
    alike = [choice for choice in choices if folded(choice) == folded(str(name))]
    if len(alike) > 1:
        raise InputError(f"the {kind} {name!r} is ambiguous: it could be {' or '.join(map(repr, alike))}")
    if not alike:
        raise unknown_name(kind, name, choices)
    return alike[0]


def unknown_name(kind: str, name: object, known: Iterable[str]) -> InputError:
    """An error for a name that is not among `known`, with the near miss if there is one."""
    choices = list(known)
    spellings = {folded(choice): choice for choice in choices}
    near = get_close_matches(folded(str(name)), spellings, n=1)
    hint = f" Did you mean {spellings[near[0]]!r}?" if near else ""
    more = ", ..." if len(choices) > MOST_LISTED else "."
    listing = f" Choose from: {', '.join(choices[:MOST_LISTED])}{more}" if choices else " There are none."
    return InputError(f"unknown {kind} {name!r}.{hint}{listing}")
