"""The controls over all steps. A vector holds each control in turn, a time-dependent one step after step."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from itertools import accumulate

import numpy as np
import scipy.sparse

from mlopt.control.spaces import Controls
from mlopt.core.bounds import Array, Bound, Bounds, Indices
from mlopt.core.errors import blaming
from mlopt.forms.field import Field
from mlopt.forms.time import Time, varies
from mlopt.linalg.sparse.chains import Csr
from mlopt.runtime import workspace


class StepLayout:
    """Where the controls of each step lie in such a vector. Those of one step are its *local* ones."""

    def __init__(self, sizes: Sequence[int], are_varying: Sequence[bool], steps: int) -> None:
        self.sizes, self.are_varying, self.steps = sizes, are_varying, steps
        self.counts = [steps if is_varying else 1 for is_varying in are_varying]
        *self._firsts, self.size = accumulate(map(int.__mul__, sizes, self.counts), initial=0)
        *firsts, self.local_size = accumulate(sizes, initial=0)
        self.splits, self.local_parts = self._firsts[1:], [slice(a, a + n) for a, n in zip(firsts, sizes, strict=True)]
        self.is_varying = np.repeat(np.array(are_varying, dtype=bool), sizes)

    def split(self, vector: Array) -> list[Array]:
        """Views of each control as [step, entry]; one that is constant in time has one row."""
        spans = zip(self._firsts, self.counts, self.sizes, strict=True)
        return [vector[first : first + count * size].reshape(count, size) for first, count, size in spans]

    def places(self, number: int) -> Iterator[slice]:
        for first, size, is_varying in zip(self._firsts, self.sizes, self.are_varying, strict=True):
            yield slice(start := first + number * size * is_varying, start + size)

    def local(self, vector: Array, number: int) -> Array:
        return np.concatenate([vector[:0], *(vector[place] for place in self.places(number))])

    def add(self, vector: Array, number: int, local: Array) -> None:
        for place, part in zip(self.places(number), self.local_parts, strict=True):
            vector[place] += local[part]

    def indices(self, local: np.ndarray, numbers: np.ndarray) -> Indices:
        """Of local entries on the steps with these numbers; the two broadcast."""
        own = np.searchsorted([part.stop for part in self.local_parts], local, side="right")
        shifts = np.array([first - part.start for first, part in zip(self._firsts, self.local_parts, strict=True)])
        return local + shifts[own] + numbers * np.multiply(self.sizes, self.are_varying)[own]

    def repeated(self, local: Array, is_view: bool = False) -> Array:
        """A view takes no memory if all entries are equal, and cannot be written to."""
        if is_view and (local == local[:1]).all():
            return np.broadcast_to(local[:1], self.size)
        for rows, part in zip(self.split(vector := np.empty(self.size)), self.local_parts, strict=True):
            rows[:] = local[part]
        return vector

    def mapped(self, vector: Array, in_time: Csr) -> Array:
        """With a matrix applied along the time. A square one must be the identity."""
        if in_time.shape[0] == in_time.shape[1]:
            return vector
        pieces = zip(self.split(vector), self.are_varying, strict=True)
        mapped = [(in_time @ own if is_varying else own).ravel() for own, is_varying in pieces]
        return mapped[0] if self.are_varying == [True] else np.concatenate(mapped)


class Schedule(StepLayout):
    def __init__(self, spatial: Controls, time: Time, is_warm: bool) -> None:
        are_varying = [field._time_dependent for field in spatial.fields]
        super().__init__([nodes.size for nodes in spatial.nodes], are_varying, time.steps)
        self.spatial, self.time, self.fields = spatial, time, spatial.fields
        self.scale: Bound = self.repeated(spatial.scale) if (spatial.scale != 1).any() else 1.0
        self.mass = self.repeated(spatial.mass * np.where(self.is_varying, time._length, time.end - time.start))
        self._moving = [n for n, f in enumerate(self.fields) if f._time_dependent and (is_warm or _has_moving_data(f))]
        self.has_moving_given = any(varies(value) for field in self.fields for value in field._boundary.values())
        local = np.asarray(spatial.bounds.lower), np.asarray(spatial.bounds.upper), spatial.start()
        lower, upper, self._start = whole = [self.repeated(own, is_view=not self._moving) for own in local]
        for control in self._moving:
            nodes, scale = spatial.nodes[control], spatial.scale[self.local_parts[control]]
            for number, rows in enumerate(zip(*(self.split(own)[control] for own in whole), strict=True)):
                with blaming(f"at t = {time.stage_times[number]:g}"):
                    (conditions := spatial.conditions[control]).move_to(time.stage_times[number])
                    found = conditions.bounds.lower, conditions.bounds.upper, conditions.start()
                for row, values in zip(rows, found, strict=True):
                    row[:] = (values[nodes] if np.ndim(values) else values) / scale  # type: ignore[index]
        self.bounds = Bounds(*(float(own[0]) if own.size and not own.strides[0] else own for own in (lower, upper)))

    def start(self) -> Array:
        return workspace.copied(self._start)

    def given(self, number: int) -> list[Array]:
        """Each control's nodal values on a step, when all unknowns are zero."""
        given = list(self.spatial.given)
        for control in self._moving if self.has_moving_given else ():
            (conditions := self.spatial.conditions[control]).move_to(self.time.stage_times[number])
            given[control] = np.zeros_like(given[control])
            given[control][conditions.fixed] = conditions.make_feasible(given[control].copy())[conditions.fixed]
        return given

    def nodal_bounds(self, number: int) -> list[Bounds]:
        for control in self._moving:
            self.spatial.conditions[control].move_to(self.time.stage_times[number])
        return [conditions.bounds for conditions in self.spatial.conditions]

    def interpolated(self, coarse: Schedule, point: Array) -> Array:
        """Linearly in space, and between the times to which the steps' values belong."""
        old, pieces = coarse.spatial, []
        in_time = interpolation(coarse.time.stage_times, self.time.stage_times)
        for control, rows in enumerate(coarse.split(point)):
            lift, scale = old.selections[control][:, coarse.local_parts[control]], old.nodal_scales[control]
            nodal = (lift @ row + coarse.given(number)[control] / scale for number, row in enumerate(rows))
            here = np.array([self.spatial.carried(old, control, own)[self.spatial.nodes[control]] for own in nodal])
            pieces.append((in_time @ here if self.are_varying[control] else here).ravel())
        whole = np.concatenate(pieces) if pieces[1:] else pieces[0]
        return np.clip(whole, self.bounds.lower, self.bounds.upper, out=whole)


def interpolation(source: Array, target: Array) -> Csr:
    """Linear. Beyond the source's ends, the nearest values hold."""
    before, share = np.divmod(np.interp(target, source, np.arange(source.size)), 1)
    columns = np.column_stack([before, np.minimum(before + 1, source.size - 1)]).astype(np.int32)
    rows = np.column_stack([1 - share, share]).ravel(), columns.ravel(), 2 * np.arange(target.size + 1)
    return scipy.sparse.csr_array(rows, (target.size, source.size))


def _has_moving_data(field: Field) -> bool:
    return any(map(varies, (field._lower, field._upper, field._start, *field._boundary.values())))
