"""Our own parsers on mutations of good files: each gives a mesh or data, or an error of one line in our own words."""

import random
import re
from pathlib import Path

import numpy as np
import pytest
from mesh_files import bar, ramp, volume

import mlopt
from mlopt.forms.data import sample

pytestmark = [pytest.mark.timeout(120), pytest.mark.filterwarnings("error", "ignore::mlopt.InputWarning")]

MUTATIONS = 200
MESHES = Path(__file__).parent / "meshes"
GRID = mlopt.Grid([(0, 1), (0, 1)], 2)
WORDS = b'0 -1 1 2 3 15 99999 2147483648 99999999999999999999 1e308 1e999 0.5 nan , ; " * # $ = . \xc2\xb2 \xff \0 \n'
ABAQUS = b"""*Heading
*Part, name=P
*System
0., 0., 0., 1., 0., 0.
0., 1., 0.
*Node, nset=nodes
1, 0., 0.
2, 1., 0.
3, 1., 1.
4, 0., 1.
5, 2., 0.
*Element, type=CPS4, elset=a
1, 1, 2,
3, 4
*Element, type=CPS3
2, 2, 5, 3
*Element, type=T2D2, elset=rod
3, 1, 4
*Elset, elset=b, generate
1, 2, 1
*Nset, nset=wall, elset=rod
*End Part
*Assembly, name=A
*Instance, name=I, part=P
5., 0., 0.
0., 0., 0., 0., 0., 1., 30.
*End Instance
*Instance, name=J, part=P
*End Instance
*Nset, nset=both, instance=I
wall, 5
*Elset, elset=_s, internal
J.a, I.2
*Surface, name=s
_s, S2
I.b,
*Surface, name=u, combine=UNION
s
*End Assembly
"""
TABLES = {
    "commas": b'Survey, 2024\n\nid,x (m),y (m),k,note\n1,0,0,1.5,\n2,1,0,2,"a\nb"\n3,0,1,3e1,c\n4,1,1,4\n5,.5,.25,5,\n',
    "semicolons": b"Northing;Easting;k\r\nm;m;W\r\n0;0;1.000,5\r\n1;0;2,5\r\n0;1;3\r\n1;1;4\r\n0,5;0,25;5\r\n",
    "spaces": b"# x m y m k W\n0 0 1\n1 0 2\n# note\n0 1 3\n1 1 4D0\n",
}


def mutated(content, rng):
    for _ in range(rng.choice([1, 1, 2, 4])):
        pieces = re.split(rng.choice([rb"(?<=\n)", rb"(?<=[\s,;=])|(?=[\s,;=])", rb"(?s)(?<=.)"]), content)
        here, there = (rng.randrange(len(pieces)) for _ in range(2))
        choices = [b"", pieces[here] * 2, pieces[there], rng.randbytes(1), *rng.sample(WORDS.split(b" "), 3)]
        pieces[here] = rng.choice(choices)
        content = b"".join(pieces if rng.random() < 0.95 else pieces[:here])
    return content


def assert_only_clean_errors(path, content, is_sound):
    path.write_bytes(content)
    assert is_sound(path)
    refusals = 0
    for seed in range(MUTATIONS):
        path.write_bytes(mutated(content, random.Random(seed)))
        try:
            assert is_sound(path), seed
        except mlopt.InputError as error:
            refusals += 1
            assert str(error).startswith(str(path)) and "\n" not in str(error), seed
            assert "cut off or damaged (" not in str(error), seed  # the last resort, with a library's words
    assert 0 < refusals < MUTATIONS


def is_mesh(path):
    return 0 < volume(mlopt.read_mesh(path)) < np.inf


@pytest.mark.parametrize("source", sorted(MESHES.glob("*.msh")), ids=lambda path: path.stem)
def test_gmsh(tmp_path, source):
    assert_only_clean_errors(tmp_path / "m.msh", source.read_bytes(), is_mesh)


def test_gmsh_with_fields(tmp_path):
    ramp(bar(2)).export(path := tmp_path / "m.msh")
    assert_only_clean_errors(path, path.read_bytes(), is_mesh)


def test_abaqus(tmp_path):
    assert_only_clean_errors(tmp_path / "m.inp", ABAQUS, is_mesh)


@pytest.mark.parametrize("name", TABLES)
def test_tables(tmp_path, name):
    def are_data(path):
        return np.isfinite(sample(mlopt.data(GRID, path), GRID, "data")).all()

    assert_only_clean_errors(tmp_path / "k.csv", TABLES[name], are_data)
