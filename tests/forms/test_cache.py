import pytest
from helpers import unit_square
from sympy import sqrt

from mlopt.forms import codegen
from mlopt.forms.terms import sort_terms


@pytest.fixture
def generated(tmp_path, monkeypatch):
    """As in a new process; with whether SymPy had to work."""
    monkeypatch.setenv("MLOPT_CACHE_DIR", str(tmp_path))
    own, calls = codegen._generated, []
    monkeypatch.setattr(codegen, "_generated", lambda *given: calls.append(1) or own(*given))

    def generate(density):
        u, square, x, _ = unit_square()
        calls.clear()
        codegen._remembered.cache_clear()
        return codegen.generate(sort_terms(density(u, square, x), [u])[0], False), bool(calls)

    return generate


def test_a_later_run_finds_the_same_source_unless_the_file_is_damaged(generated, tmp_path):
    def surface(u, square, x):
        return (1 + x) * sqrt(1 + square)

    source, is_new = generated(surface)
    assert is_new and generated(surface) == (source, False)
    (file,) = tmp_path.glob("*.json")
    whole = file.read_bytes()
    for damaged in (whole[:200], whole.replace(b"sqrt", b"cosh"), b"7", b"\xff"):
        file.write_bytes(damaged)
        assert generated(surface) == (source, True)


def test_densities_that_differ_do_not_share_a_source(generated):
    powers = [generated(lambda u, square, x, power=power: (1 + square) ** power) for power in (0.5, 1.5, 2, -1)]
    assert all(is_new for _, is_new in powers) and len({source.text for source, _ in powers}) == 4
