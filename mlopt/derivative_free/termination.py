"""The termination statuses of a search."""

from enum import Enum


class SearchStatus(Enum):
    CONVERGED = "converged"
    NOISE = "converged to the level of the noise"
    EVALUATIONS = "the limit on evaluations was reached"
    ITERATIONS = "the iteration limit was reached"
    COST = "the limit on cost was reached"
    TIME = "the time limit was reached"
    ROUGH = "the values are not smooth around the best point, so it may be no minimum"
    DIGITS = "the values have too few digits to show whether the best point is a minimum"
    CONSTANT = "every evaluation gave the same value"
    INFEASIBLE = "no point near the best one meets the constraints"
    OUTAGE = "even designs between those that worked now fail; resuming will try the last failures again"
    BLOCKED = "the best point lies next to points that fail, and the objective may fall further along that edge"
    STALLED = "the objective still falls beside the best point, but no step follows it; is it smooth here?"
    UNBOUNDED = "no minimum found: the objective appears unbounded below"
    NO_VALUE = "nothing could be evaluated at the start or around it"
    RAISED = "an exception was raised"
    INTERRUPTED = "interrupted"
    HALTED = "the callback raised StopIteration"
    PAUSED = "the search has done what its caller asked for"  # never that of a whole run

    @property
    def is_success(self) -> bool:
        return self.code == 0

    @property
    def is_resumable(self) -> bool:
        return self.code in (1, 5, 99, 130)

    @property
    def code(self) -> int:
        """SciPy's `status`: 1 at a limit, and 2 where there is no progress."""
        codes = {"CONVERGED": 0, "NOISE": 0, "UNBOUNDED": 3, "NO_VALUE": 4, "OUTAGE": 5, "INFEASIBLE": 6}
        codes |= {"RAISED": 7, "HALTED": 99, "INTERRUPTED": 130}
        return codes.get(self.name, 1 if self.name in ("EVALUATIONS", "ITERATIONS", "COST", "TIME") else 2)


class Terminate(Exception):
    """Ends the whole run, from however deep a recursion."""

    def __init__(self, status: SearchStatus) -> None:
        super().__init__(status)
        self.status = status


class NoiseDetected(Exception):
    """Makes the whole run begin again from the samples that it has, with regression models on this level."""

    def __init__(self, level: int) -> None:
        super().__init__(level)
        self.level = level
