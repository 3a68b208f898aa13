import numpy as np
import pytest
from mesh_files import ramp

import mlopt


@pytest.mark.parametrize("is_mesh", [False, True])
@pytest.mark.parametrize(
    ("sides", "title", "labels", "extremes"),
    [((1, 1, 2), "θ at z = 1", "xy", (100, 111)), ((0.2, 1, 2), "θ at x = 0.1", "yz", (0.1, 210.1))],
)
def test_a_plate_is_sliced_in_its_own_plane(is_mesh, sides, title, labels, extremes):
    grid = mlopt.Grid([(0, side) for side in sides], 2)
    axes = ramp(mlopt.Mesh(grid.points, grid.simplices) if is_mesh else grid).plot().axes[0]
    values = [*axes.images, *axes.collections][0].get_array()
    assert (axes.get_title(), axes.get_xlabel() + axes.get_ylabel()) == (title, labels)
    assert (np.min(values), np.max(values)) == pytest.approx(extremes)
