"""The power that a Rushton turbine draws. The flow solver is in `tank`, and docs/how-to/stirrer.md has the model."""

from __future__ import annotations

import warnings
from functools import partial

import numpy as np

from mlopt.core.errors import InputWarning, positive
from mlopt.derivative_free.evaluation.calls import Failure
from mlopt.derivative_free.problem import BlackBox, DesignState, DesignVariable
from mlopt.problems.tank import power
from mlopt.problems.tank.newton import NoSteadyFlowError

HIGHEST_REYNOLDS = 1000


def stirrer(*, reynolds: float = 100) -> BlackBox:
    """The Rushton tank with the least Newton number; black box"""
    reynolds = positive("reynolds", reynolds)
    if reynolds > HIGHEST_REYNOLDS:
        message = f"the meshes are made for reynolds up to {HIGHEST_REYNOLDS}; expect slow and failed evaluations"
        warnings.warn(message, InputWarning, stacklevel=2)
    variables = map(DesignVariable, power.STANDARD, power.LOWER, power.UPPER)
    return BlackBox(
        variables=dict(zip(("thickness", "clearance", "baffle"), variables, strict=True)),
        levels=[partial(power.newton_number, level=level, reynolds=reynolds) for level in range(power.LEVELS)],
        costs=power.COSTS,
        state=partial(_state, reynolds),
    )


def _state(reynolds: float, design: np.ndarray) -> DesignState:
    try:
        points, cells, fields = power.flow_fields(design.tolist(), power.LEVELS - 1, reynolds)
    except NoSteadyFlowError as error:
        raise Failure(str(error)) from error
    return DesignState(points, cells, {"swirl": fields["swirl"], **fields}, power.outlines(design.tolist()), ("r", "z"))
