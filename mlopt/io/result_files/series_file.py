"""The arrays of a result with a time. Each time has a dataset of its own, since meshio reads no part of one.

Frames that repeat are links to the first. Vectors in a plane are stored with three components, as viewers want them.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import h5py
import numpy as np

from mlopt.io.result_files.hdf5 import store_compact
from mlopt.io.result_files.nodal import Nodal, View, arrays_of, in_space, shown_groups
from mlopt.results.series import SeriesAllocator
from mlopt.results.snapshots import snapshot
from mlopt.results.solution import Solution


def write_series(file: h5py.File, name: str, series: Any, shape: tuple[int, ...], dimension: int | None = None) -> None:
    """Each frame gets this shape. With a dimension, it is padded as for a viewer."""
    group = file.create_group(name)
    group.attrs.update(count=len(series), shape=shape, kind=series.dtype.str)
    repeats = isinstance(series, np.ndarray) and not series.strides[0]
    for number, frame in enumerate(series):
        if repeats and number:
            group[str(number)] = group["0"]
            continue
        values = frame.reshape(shape)
        shown = in_space(values, dimension) if dimension and values.ndim == 2 else values
        store_compact(group, str(number), shown, values)


def read_series(group: h5py.Group, nodes: tuple[int, ...] | None, room: SeriesAllocator) -> Any:
    """With the first axis of each frame in the shape of the nodes."""
    count, stored = int(group.attrs["count"]), tuple(group.attrs["shape"])
    shape = stored if nodes is None else (*nodes, *stored[1:])

    def frame(number: int) -> np.ndarray:
        return group[str(number)][tuple(map(slice, stored))].reshape(shape)

    if count > 1 and group["1"] == group["0"]:
        return np.broadcast_to(frame(0), (count, *shape))
    series = room.series(count, np.empty(shape, group.attrs["kind"]))
    for number in range(count):
        series[number] = frame(number)
    return series


def frames(solution: Solution, view: View) -> Iterator[tuple[float, View]]:
    """For each time, the view whose arrays name their datasets at that time."""
    assert solution.times is not None
    groups, count = shown_groups(solution), len(solution.times)
    for moment, time in enumerate(solution.times):
        now, arrays = snapshot(solution, moment), [list[Nodal](), list[Nodal]()]
        for name, own in groups.items():
            on_cells = solution.degrees.get(name) == 0
            number = moment if len(solution.fields[name]) == count else max(moment - 1, 0)
            for array in arrays_of(now, {name: own}, on_cells):
                dataset = array.dataset
                if name in solution.varying:
                    is_stored = now.nodal(name).ndim == 2 and array.values.shape == (
                        len(now.shown(name, now.fields[name])),
                        3,
                    )
                    dataset = f"{dataset.removeprefix('/view') if is_stored else dataset}/{number}"
                arrays[on_cells].append(array._replace(dataset=dataset))
        yield float(time), view._replace(arrays=arrays[False], on_cells=arrays[True])
