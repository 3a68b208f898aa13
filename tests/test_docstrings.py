"""The public names' docstrings, of which the API reference is made."""

import doctest
import inspect
import pydoc
import re
from functools import reduce

import numpy as np
import pytest
import sympy
from test_public_api import SIGNATURES

import mlopt

PUBLIC = {name: reduce(getattr, name.split("."), mlopt) for name in sorted({*mlopt.__all__, *SIGNATURES})}
PUBLIC["Integral.apply"] = mlopt.Integral.apply


@pytest.mark.parametrize("name", [name for name in PUBLIC if not name.startswith("ReducedObjective.")])
def test_the_example_runs(name, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    names = {"mlopt": mlopt, "np": np, "sympy": sympy}
    example = doctest.DocTestParser().get_doctest(PUBLIC[name].__doc__, names, name, None, None)
    failed, attempted = doctest.DocTestRunner().run(example)
    assert attempted and not failed, capsys.readouterr().out


@pytest.mark.parametrize("name", SIGNATURES)
def test_the_parameters_are_described(name):
    section = inspect.getdoc(PUBLIC[name]).partition("Parameters\n----------\n")[2].partition("\n\n")[0]
    described = re.findall(r"\w+", " ".join(re.findall(r"^([^\s:][^:\n]*)", section, re.MULTILINE)))
    assert sorted(described) == sorted(inspect.signature(PUBLIC[name]).parameters.keys() - {"self"})


def test_help_on_a_field_begins_with_ours():
    assert "An unknown function" in "".join(pydoc.plaintext.docclass(mlopt.Field).splitlines()[:6])
