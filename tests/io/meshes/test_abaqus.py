import warnings

import numpy as np
import pytest
from mesh_files import CORNERS, VOLUMES, assert_groups, corners_of, volume, written
from numpy.testing import assert_allclose

import mlopt
from mlopt import InputError, InputWarning

pytestmark = pytest.mark.filterwarnings("error")

NODES = "*Node\n11, 0., 0.\n12, 1., 0.\n13, 3., 0.\n21, 0., 1.\n22, 1., 1.\n23, 3., 1.\n"
STRIP = NODES + "*Element, type=CPS4R\n5, 11, 12, 22, 21\n9, 12, 13, 23, 22\n"  # areas 1 and 2
PART = f"*Part, name=Strip\n{STRIP}*Elset, elset=Soft\n9,\n*Nset, nset=End\n13, 23\n*End Part\n"


@pytest.fixture
def read(tmp_path):
    return lambda text: mlopt.read_mesh(written(tmp_path / "job.inp", text))


def one_element(name, kind, count):
    """Nodes of higher order lie anywhere, so the reader straightens their edges and only the corners count."""
    points = [*CORNERS[kind], *[(0.1, 0.1, 0)] * count][:count]
    numbers = [str(number) for number in (1, *range(1, count + 1))]
    lines = ",\n".join(", ".join(numbers[start : start + 16]) for start in range(0, len(numbers), 16))
    nodes = "".join(f"{number}, {x}, {y}, {z}\n" for number, (x, y, z) in enumerate(points, 1))
    return f"*NODE\n{nodes}*ELEMENT, TYPE={name}\n{lines}\n"


FAMILIES = {
    "triangle": {3: "CPS3 CPE3H CAX3 DC2D3 DCAX3 S3R CPEG3 AC2D3", 6: "CPS6M CPE6MH CGAX6 DC2D6 STRI65 S6 M3D6"},
    "quad": {4: "CPS4I CPE4RT CAX4P DC2D4 DCC2D4 S4R5 M3D4R COH2D4", 8: "CPS8R CPE8RH DCAX8 S8R", 9: "M3D9 S9R5"},
    "tetra": {4: "C3D4 C3D4H DC3D4 AC3D4 F3D4", 10: "C3D10 C3D10MT C3D10HS DC3D10"},
    "pyramid": {5: "C3D5 DC3D5"},
    "wedge": {6: "C3D6 DC3D6 SC6R", 15: "C3D15 DC3D15", 18: "C3D6"},  # the last is Gmsh's
    "hexahedron": {8: "C3D8 C3D8R C3D8I DC3D8 SC8R COH3D8", 20: "C3D20 C3D20RH DC3D20", 27: "C3D27"},
}


@pytest.mark.parametrize("kind", FAMILIES)
def test_element_families(read, kind):
    warnings.filterwarnings("ignore", ".* curved edges were made straight")
    for count, names in FAMILIES[kind].items():
        for name in names.split():
            assert volume(read(one_element(name, kind, count))) == pytest.approx(VOLUMES[kind]), name


@pytest.mark.parametrize(
    ("name", "kind", "faces"),
    [
        ("CPS3", "triangle", "12 23 31"),
        ("CAX4", "quad", "12 23 34 41"),
        ("C3D4", "tetra", "123 142 243 341"),
        ("C3D5", "pyramid", "1234 152 253 354 451"),
        ("C3D6", "wedge", "123 465 1452 2563 3641"),
        ("C3D8", "hexahedron", "1234 5876 1562 2673 3784 4851"),
    ],
)
def test_the_faces_are_numbered_as_in_abaqus(read, name, kind, faces):
    surfaces = "".join(f"*SURFACE, NAME=F{n}\n1, S{n}\n" for n in range(1, len(faces.split()) + 1))
    mesh = read(one_element(name, kind, len(CORNERS[kind])) + surfaces)
    for number, face in enumerate(faces.split(), 1):
        assert corners_of(mesh, f"F{number}") == {CORNERS[kind][int(node) - 1][: mesh.dimension] for node in face}


@pytest.mark.parametrize(
    ("text", "regions", "parts"),
    [
        ("*Elset, elset=a\n5\n*Elset, elset=b\n9\n*Elset, elset=c\nA, b\n", {"a": 1, "b": 2, "c": 3}, {}),
        ("*Elset, elset=a\n5\n*ELSET,ELSET=A\n9\n", {"a": 3}, {}),
        ("*Elset, elset=a, generate\n5, 9, 4\n*Elset, elset=b,\n generate\n6, 2000000000\n", {"a": 3, "b": 2}, {}),
        ("*Nset, nset=a, generate\n11, 21, 10\n*Nset, nset=a\n** more\n13, 23,\n", {}, {"a": 2}),
        ('*Elset, elset="a, b"\n9\n*Nset, nset=n, elset="a, b"\n', {"a, b": 2}, {"n": 5}),
        ("*Elset, elset=_s_S3, internal\n5, 9\n*Surface, type=ELEMENT, name=s\n_s_S3, S3\n9, S2\n", {}, {"s": 4}),
        ("*Elset, elset=_PickedSet2, internal\n9\n", {"_PickedSet2": 2}, {}),
        ("*Elset, elset=a\n9\n*Surface, name=s\na,\n", {"a": 2}, {"s": 5}),
        ("*Nset, nset=n\n11, 12\n*Surface, type=NODE, name=s\nn, 1.\n13\n", {}, {"n": 1, "s": 3}),
        (
            "*Surface, name=a\n5, S4\n*Surface, name=b\n9, S1\n*Surface, name=c, combine=UNION\na, b\n",
            {},
            {"a": 1, "b": 2, "c": 3},
        ),
        ("*Element, type=T2D2, elset=rod\n20, 12, 22\n*Element, type=MASS, elset=m\n21, 11\n", {}, {"rod": 1}),
        ("*Step\n*Boundary\n11, 1, 2\n*Node Output\nU\n*Element Output\nS\n*Node Print\nU\n*End Step\n", {}, {}),
    ],
)
def test_sets_and_surfaces(read, text, regions, parts):
    assert_groups(read(STRIP + text), regions, parts)


def test_several_blocks_with_comments_and_included_files(read, tmp_path):
    written(tmp_path / "Right.msh", "*NODE, NSET=far\n13, 3.D0, 0\n23, .3e1, 1\n")
    written(tmp_path / "cells.txt", "9, 12, 13,\n23, 22\n")
    mesh = read(
        "*Heading\n a, title\n*node\n22, 1, 1\n11,,\n** between\n\n12, 1\n21, 0, 1\n*include, input=right.msh\n"
        "*Element, type=DC2D4\n5, 11, 12, 22, 21\n*Element, type=DC2D4, elset=foam, input=cells.txt\n"
        "*Elset, elset=steel\n5\n"
    )
    assert_groups(mesh, {"steel": 1, "foam": 2}, {"far": 1})


def test_instances_are_moved_and_then_turned(read):
    mesh = read(
        f"{PART}*Part, name=Unused\n{STRIP}*End Part\n*Assembly, name=Assembly\n"
        "*Instance, name=A, part=Strip\n10., 0., 0.\n*End Instance\n"
        "*Instance, name=B, part=Strip\n1., 0., 0.\n0., 2., 0., 0., 2., 1., 90.\n*End Instance\n"
        "*Node\n1, 50., 50., 0.\n*Nset, nset=Reference\n1\n"
        "*Nset, nset=Wall, instance=A\n11, 21\n*Nset, nset=Wall, instance=B\n11, 21\n"
        "*Elset, elset=Hard\nB.5\n*Surface, name=Top\nA.Soft, S3\n*End Assembly\n"
    )
    assert corners_of(mesh, "A.End") == {(13, 0), (13, 1)}
    assert corners_of(mesh, "B.End") == {(2, 6), (1, 6)}
    assert corners_of(mesh, "Wall") == {(10, 0), (10, 1), (2, 3), (1, 3)}
    assert corners_of(mesh, "Top") == {(11, 1), (13, 1)}
    areas = {name: mesh.gradients[1][mesh.region(name)].sum() for name in mesh.given.regions}
    assert areas == pytest.approx({"A": 3, "B": 3, "Soft": 4, "A.Soft": 2, "B.Soft": 2, "Hard": 1})
    with pytest.raises(InputError, match="'Reference' does not lie on"):
        mlopt.Field(mesh, boundary={"Reference": 0})


def test_a_rotation_about_a_skew_axis(read):
    tetrahedron = one_element("C3D4", "tetra", 4)
    mesh = read(f"*Part, name=P\n{tetrahedron}*End Part\n*Instance, name=I, part=P\n0\n0,0,0,2,2,2,120\n*End Instance")
    assert_allclose(mesh.points, np.roll(CORNERS["tetra"], 1, axis=1), atol=1e-14)


def test_an_instance_with_its_own_mesh_and_a_name_used_twice(read):
    mesh = read(
        f"*Part, name=P\n*End Part\n*Assembly, name=A\n*Instance, name=P-1, part=P\n{STRIP}*Elset, elset=Set-1\n5\n"
        "*End Instance\n*Elset, elset=Set-1, instance=P-1\n9\n*End Assembly\n"
    )
    assert_groups(mesh, {"P-1.Set-1": 1, "Set-1": 2}, {})


@pytest.mark.parametrize(
    ("system", "end"),
    [
        ("", {(3, 0), (3, 1)}),
        ("5., 1., 0.\n", {(8, 1), (8, 2)}),
        ("5., 1., 0., 5., 3., 0.\n", {(5, 4), (4, 4)}),
        ("5., 1., 0., 5., 3., 0.\n9., 7., 0.\n", {(5, 4), (6, 4)}),
    ],
)
def test_flat_input_places_nodes_with_a_system(read, system, end):
    mesh = read(f"*System\n9., 9., 9.\n*System\n{system}{STRIP}*System\n*Nset, nset=end\n13, 23\n")
    assert corners_of(mesh, "end") == end


def test_a_tie_is_pointed_out(read):
    with pytest.warns(InputWarning, match=r"\*TIE will be ignored"):
        read(STRIP + "*Tie, name=glue\na, b\n")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (STRIP.replace("CPS4R", "CINPE4"), "line 8: elements of the type CINPE4 are not supported; export"),
        (STRIP + "*Ngen\n11, 13\n", r"line 11: \*NGEN is not supported; export"),
        (STRIP.replace("*Node", "*Node, system=C"), "cylindrical .* not supported"),
        (STRIP.replace("CPS4R", "CPS3"), "line 9: element 5 has 4 nodes, but the type CPS3 has 3"),
        (STRIP.replace("23, 22", "24, 22"), "node 24, which it does not list"),
        (STRIP.replace("\n9,", "\n5,"), "two elements have the number 5"),
        (STRIP.replace("3., 1.", "<width>, 1."), "line 7: .* needs numbers here"),
        (STRIP + "*Elset, elset=a\nb\n", "line 12: no ELSET named 'b'"),
        (STRIP + "*Surface, name=s\n5, S5\n", "side S5, which elements of the type CPS4R do not have"),
        (STRIP + "*Include, input=job.inp\n", "job.inp includes itself"),
        (PART + "*Instance, name=I, part=Other\n*End Instance\n", "there is no part Other"),
        (PART.removesuffix("*End Part\n"), r"\*PART never ends: the file is cut off"),
        (STRIP[:-8], "element 9 has 2 nodes.* cut off"),
    ],
)
def test_refusals_name_their_cause(read, text, message):
    with pytest.raises(InputError, match=rf"job\.inp: .*{message}") as caught:
        read(text)
    assert "damaged" not in str(caught.value)


def test_signs_of_a_cut_in_a_format_that_does_not_mark_its_end(read):
    loose = STRIP.replace(NODES, NODES + "31, 0, 2\n32, 1, 2\n33, 3, 2\n")
    with pytest.warns(InputWarning, match="3 of the 9 nodes are in no element; is the file cut off"):
        read(loose)
    with pytest.warns(InputWarning, match="last line has no end"):
        read(STRIP + "*Nset, nset=wall\n11, ")
    with pytest.raises(InputError, match="the file is cut off"):
        read(loose.rstrip())
    assert volume(read(loose + "*Step\n*End Step")) == pytest.approx(3)
