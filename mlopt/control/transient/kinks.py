"""Terms weight × |control − position| over time, entry by entry."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from mlopt.assembly.timed import TimedAssembler
from mlopt.control.transient.costs import CompiledCost
from mlopt.control.transient.stages import Stages
from mlopt.core.kinks import Kinks
from mlopt.forms.data import refuse_where, sample
from mlopt.forms.kinks import Kink


def kinks_in_time(stages: Stages, compiled: Sequence[tuple[Kink, CompiledCost]]) -> Kinks:
    controls, spatial, time, constant = stages.controls, stages.controls.spatial, stages.time, 0.0
    positions, weights = np.zeros((2, len(compiled), controls.size))
    for row, (kink, cost) in enumerate(compiled):
        own, field = controls.fields.index(kink.field), stages.roles.fields.index(kink.field)
        space, is_given = spatial.spaces[own], np.diff(spatial.maps[own].indptr) == 0
        for density, times, length in (
            (cost.running, time.stage_times, time._length),
            (cost.final, time.times[-1:], 1),
        ):
            if not density:
                continue
            assembler = TimedAssembler(density, stages.spaces, times)
            for place, moment in enumerate(times):
                number = time.steps - times.size + place
                nodal = length * stages.spaces.split(assembler.evaluate(place, stages.given(number))[2])[field]
                at = np.broadcast_to(sample(kink.position, space.nodes, "a kink", None, moment), space.shape)
                refuse_where(~np.isfinite(at), space.nodes, f"{kink.position}, a kink of {kink.field}, is not finite")
                constant += nodal[is_given] @ np.abs(controls.given(number)[own] - at.ravel())[is_given]
                controls.add(weights[row], number, nodal @ spatial.maps[own])
                controls.split(positions[row])[own][number * kink.field._time_dependent] = at.ravel()[
                    spatial.nodes[own]
                ]
    return Kinks(positions / controls.scale, weights, float(constant))
