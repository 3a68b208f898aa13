"""What a problem file asks for besides a solve: outputs, and the steps of a continuation."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple

from mlopt.forms.parts import Part


class OutputRequest(NamedTuple):
    kind: Literal["integral", "field", "reaction", "multiplier"]
    subject: Any  # an expression; for the last two, a field's name or None
    part: Part | None = None


@dataclass(frozen=True)
class Study:
    outputs: Mapping[str, OutputRequest] = field(default_factory=dict)
    names: Mapping[str, Any] = field(default_factory=dict)  # what each parameter stands for
    continued: tuple[str, ...] = ()  # the parameters that change from step to step
    earlier: tuple[Any, ...] = ()  # the problem of each step before this one
