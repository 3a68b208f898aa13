"""Exit statuses."""

from enum import IntEnum


class ExitStatus(IntEnum):
    SUCCESS = 0
    NOT_CONVERGED = 1
    BAD_INPUT = 2
    INTERRUPTED = 130
    BROKEN_PIPE = 141

    @classmethod
    def of(cls, converged: bool, interrupted: bool = False) -> "ExitStatus":
        return cls.INTERRUPTED if interrupted else cls.SUCCESS if converged else cls.NOT_CONVERGED
