"""The checks that the options of both drivers share."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Any, Literal, Self, get_args

from mlopt.core.errors import positive, unknown_name

Strategy = Literal["fm", "mf", "mr", "af"]
Cycle = Literal["v", "w", "free"]


@dataclass(frozen=True)
class Choices:
    @classmethod
    def from_keywords(cls, keywords: Mapping[str, Any]) -> Self:
        """None stands for the default."""
        known = [field.name for field in fields(cls)]
        for name in keywords:
            if name not in known:
                raise unknown_name("option", name, known)
        return cls(**{name: value for name, value in keywords.items() if value is not None})

    def is_default(self, name: str) -> bool:
        return getattr(self, name) == getattr(type(self), name)

    def _check(self, words: Mapping[str, Any], numbers: Sequence[str], counts: Sequence[str]) -> None:
        """`words` gives the Literal of each option that is one. Numbers and counts must be positive."""
        for name, literal in words.items():
            if not (self.is_default(name) or getattr(self, name) in get_args(literal)):
                raise unknown_name(name, getattr(self, name), get_args(literal))
        for name in (*numbers, *counts):
            if (value := getattr(self, name)) is not None:
                object.__setattr__(self, name, positive(name, value, whole=name in counts))
