"""Reading numbers from what a program printed or wrote."""

from __future__ import annotations

import os
import re
from collections import deque
from dataclasses import dataclass
from typing import IO

READ_BYTES = 1 << 20  # from the end, for a last number
_COLOURS = re.compile(r"\x1b\[[0-9;?]*[A-Za-z]")
_NUMBER = re.compile(
    r"""(?P<none>(?<![a-z])(?:[qs]?nan|inf|infinity)(?![a-z]) | [-+]?1\.\#\w+ | [=:][ ]*\*{3,}[ ]*$)
      | (?: (?<![\w.]) | (?<=\d)(?=-\d*\.\d) )  # Fortran's fields may touch
        (?P<digits>[-+]?(?:\d+\.\d*|\.\d+|\d+))
        (?:[edq](?P<exponent>[-+]?\d+) | (?P<wide>(?<=\d{4})[-+][1-3]\d\d(?![\d.])))?  # Fortran's 1.5000-100
    """,
    re.VERBOSE | re.IGNORECASE | re.MULTILINE | re.ASCII,
)


@dataclass(frozen=True)
class Output:
    """The number in the pattern's last match, in a file of the run's folder or else on standard output."""

    pattern: str | None = None  # without one, the last number
    file: str | None = None

    def read(self, file: IO[bytes]) -> float | None:
        if self.pattern is None:
            return last_number(tail(file))
        matches = deque(re.finditer(self.pattern, tail(file, None), re.MULTILINE), maxlen=1)
        return last_number("=" + (matches[0][matches[0].re.groups] or "")) if matches else None


def last_number(text: str) -> float | None:
    """NaN for any spelling of it or of infinity, and for the stars of a Fortran field that overflowed."""
    found = None
    for found in _NUMBER.finditer(text.replace("−", "-")):  # noqa: B007
        pass
    if found is None:
        return None
    return float("nan" if found["none"] else f"{found['digits']}e{found['exponent'] or found['wide'] or 0}")


def tail(file: IO[bytes], most: int | None = READ_BYTES) -> str:
    file.seek(0 if most is None else max(file.seek(0, os.SEEK_END) - most, 0))
    text = file.read().decode(errors="replace").replace("\0", "")
    return _COLOURS.sub("", text).replace("\r\n", "\n").replace("\r", "\n")
