from itertools import combinations

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from small_meshes import fan, irregular, small_pieces  # noqa: F401

from mlopt.grids.connectivity import Connectivity
from mlopt.linalg.sparse.chains import Csr
from mlopt.runtime.threads import threads

MESHES = {"triangles": lambda: irregular(2), "tetrahedra": lambda: irregular(3), "fan": lambda: fan(70)}


@pytest.fixture(params=MESHES)
def mesh(request, small_pieces):  # noqa: F811
    with threads(3):
        yield MESHES[request.param]()


def pattern(cells):
    rows = np.arange(len(cells)).repeat(cells.shape[1])
    incidence = Csr((np.ones(cells.size), (rows, cells.ravel())))
    return Csr(incidence.T @ incidence).sorted_indices()


def test_midpoints_are_numbered_as_the_cells_first_meet_their_edges(mesh):
    pairs = [tuple(sorted(pair)) for cell in mesh.simplices.tolist() for pair in combinations(cell, 2)]
    numbers = {pair: number for number, pair in enumerate(dict.fromkeys(pairs), mesh.size)}
    assert_array_equal(mesh.halving.ends, list(numbers))
    assert_array_equal(mesh.halving.cell_nodes[:, mesh.dimension + 1 :].ravel(), [numbers[pair] for pair in pairs])
    assert_array_equal(mesh.refined().points, np.vstack([mesh.points, mesh.points[list(numbers)].mean(axis=1)]))


def test_children_share_their_parent_equally(mesh):
    fine, family = mesh.refined(), 2**mesh.dimension
    assert_allclose(fine.gradients[1], mesh.gradients[1].repeat(family) / family)
    centres = fine.points[fine.simplices].reshape(mesh.cell_count, -1, mesh.dimension).mean(axis=1)
    assert_allclose(centres, mesh.points[mesh.simplices].mean(axis=1), atol=1e-14)
    assert_array_equal(mesh.halving.split(mesh.simplices), fine.simplices)


def test_an_octahedron_is_cut_along_its_shortest_diagonal():
    mesh = irregular(3)
    fine, middles = mesh.refined(), mesh.halving.points[mesh.halving.cell_nodes[:, 4:]]
    ends = fine.points[fine.simplices[4::8, :2]]
    diagonals = np.linalg.norm(middles - middles[:, ::-1], axis=2)
    assert_allclose(np.linalg.norm(ends[:, 0] - ends[:, 1], axis=1), diagonals.min(axis=1))


@pytest.mark.parametrize("times", [0, 1, 2])
def test_connectivity_matches_scipy(mesh, times):
    graph, expected = (mesh := mesh.refined(times)).connectivity, pattern(mesh.simplices)
    assert_array_equal(graph.starts, expected.indptr)
    assert_array_equal(graph.columns, expected.indices)
    assert_array_equal(graph.columns[graph.diagonal], np.arange(mesh.size))


def test_places_are_those_of_each_pair_of_a_cells_nodes(mesh):
    graph = Connectivity(cells := mesh.halving.cell_nodes, mesh.refined().size)
    rows = np.arange(graph.diagonal.size).repeat(np.diff(graph.starts))
    assert_array_equal(graph.columns, pattern(cells).indices)
    assert (rows[graph.places] == cells[:, :, None]).all() and (graph.columns[graph.places] == cells[:, None]).all()


@pytest.mark.parametrize("times", [0, 1])
def test_geometry_matches_numpy(mesh, times):
    mesh = mesh.refined(times)
    affine = np.pad(mesh.points, [(0, 0), (0, 1)], constant_values=1)[mesh.simplices]
    volumes, corners = mesh.measures(mesh.simplices), mesh.dimension + 1
    assert_allclose(mesh.gradients[0], np.linalg.inv(affine)[:, :-1].transpose(0, 2, 1), atol=1e-10)
    assert_allclose(mesh.gradients[1], volumes)
    assert_allclose(mesh.nodal_volumes(), np.bincount(mesh.simplices.ravel(), volumes.repeat(corners)) / corners)


@pytest.mark.parametrize("times", [0, 2])
def test_tasks_of_one_phase_share_no_node(mesh, times):
    mesh = mesh.refined(times)
    cells, rows, matrix = mesh.ordered_cells, mesh.connectivity.schedule, pattern(mesh.simplices)
    assert_array_equal(np.sort(rows.order), np.arange(mesh.size))
    assert_array_equal(cells.nodes, mesh.simplices[cells.sorted(np.arange(mesh.cell_count))])
    assert_array_equal(np.sort(cells.sorted(np.arange(mesh.cell_count))), np.arange(mesh.cell_count))
    for phases, size, touched in (
        (cells.phases, mesh.cell_count, lambda span: cells.nodes[span]),
        (rows.phases, mesh.size, lambda span: matrix[rows.order[span]].indices),
    ):
        assert sorted(item for phase in phases for span in phase for item in range(*span)) == list(range(size))
        assert len(phases[0]) > 1 or times == 0 or mesh.lineage[0].cell_count == 70
        for phase in phases:
            assert (
                np.bincount(np.concatenate([np.unique(touched(slice(*span))) for span in phase]), minlength=1).max()
                <= 1
            )
