import random
from contextlib import suppress

import numpy as np
import pytest
from numpy.testing import assert_allclose

import mlopt
from mlopt import InputError
from mlopt.forms.codegen import generate
from mlopt.forms.functions import evaluate
from mlopt.forms.terms import sort_terms
from mlopt.io import limits
from mlopt.io.problem_files.formulas import FUNCTIONS, formula

GRID = mlopt.Grid([(0, 1), (0, 1)], 2)
U = mlopt.Field(GRID, "u")


class Scope:
    coordinates = GRID.coordinates
    names = dict(zip(("x", "y", "u"), (*coordinates, U), strict=True))  # noqa: RUF012
    value_of = names.get


X, Y = np.array([0.2, 0.5, 0.9]), np.array([0.7, 0.5, 0.1])


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("-x^2 + 2**-y", -(X**2) + 2**-Y),
        ("2^3^2 - 1/2*x - 6/3/2", 511 - X / 2),
        ("1 - x - y * 2 ^ 2", 1 - X - 4 * Y),
        ("x² − 2·y × .5e1 ÷ π", X**2 - 10 * Y / np.pi),
        ("0.3 < x <= 0.5", [0, 1, 0]),
        ("x > y or not y >= 0.6 and x == 0.5", [0, 1, 1]),
        ("3*(x != 0.5) + (2 and x)", [4, 1, 4]),
        ("where(x < 0.3, 1, -inf)", [1, -np.inf, -np.inf]),
        ("min(x, y, 0.3) + MAX(x, y) + abs(x - 1)", [1.7, 1.3, 1.1]),
        (
            "sqrt(x) * exp(y) + ln(x) + log10(100*y) + atan2(y, x)",
            X**0.5 * np.exp(Y) + np.log(X) + np.log10(100 * Y) + np.arctan2(Y, X),
        ),
        ("dot(grad(x*y^2), [1, 2]) + dy(sin(y)) + (2*grad(x) - [0, x])[1]", Y**2 + 4 * X * Y + np.cos(Y) - X),
    ],
)
def test_expressions_mean_what_they_do_in_numpy(text, expected):
    assert_allclose(evaluate(formula(text, Scope), dict(zip(GRID.coordinates, (X, Y), strict=True))), expected)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1 + sqr(x)", "character 5 .*unknown function 'sqr'. Did you mean 'sqrt'"),
        ("2*pie", "character 3 .*Did you mean 'pi'"),
        ("2x", "character 2 .*product needs its"),
        ("0,5*x", "decimals with a point"),
        ("(x + 1", r"ends where '\)' should follow"),
        ("", "ends where a number"),
        ("x = 1", "=="),
        ("sqrt(x, y)", "takes 1 argument, not 2"),
        ("grad(u)^2", "a vector where a number"),
        ("grad(u)*grad(u)", "dot"),
        ("dz(u)", "no z axis"),
        ("dx(dx(u))", "first derivatives only"),
        ("x/(1 - 1)", "divides by zero"),
        ("x + sqrt(-1)", "character 5 .*nan"),
        ("__import__('os').system('true')", "character 12"),
        ("x.__class__", "character 2"),
        ("9^9^9^9", "exponent .* beyond the limit"),
        ("((x^100)^100)^100", "exponent .* beyond the limit"),
        ("1e999", "too large"),
        ("(" * 2000 + "x" + ")" * 2000, "nesting"),
        ("-" * 9000 + "x", "nesting"),
        ("x+" * limits.EXPRESSION_CHARACTERS + "x", "longer than the limit"),
    ],
    ids=lambda value: value[:20],
)
def test_errors_name_the_place_and_the_cause(text, message):
    with pytest.raises(InputError, match=message):
        formula(text, Scope)


LEAVES = ["x", "y", "u", "dx(u)", "grad(u)", "0", "1", "2", "0.5", "1e300", "1e-300", "pi", "inf", "[x, u]", "999"]
OPERATORS = ["+", "-", "*", "/", "^", "<", ">=", "==", "!=", " and ", " or "]
JUNK = [*"()[],.;'\"\\\n\0=!&|@#$%{}:é²−٣", "not ", "lambda", "__", "1e", "0x1", "if"]


@pytest.mark.parametrize("opening", ["abs(1 + ", "sqrt(2 + ", "where(u > 1, 0, u*"])
def test_deep_nests_within_the_limit_are_differentiated(opening):
    objective = mlopt.integral(formula(opening * 20 + "u" + ")" * 20, Scope))
    (terms,) = sort_terms(objective.densities[None], objective.fields)
    assert len(generate(terms, weighted=True).text) < 100_000


def random_expression(rng, depth):
    kind = rng.randrange(6) if depth else 0
    if kind == 0:
        return rng.choice(LEAVES)
    parts = [random_expression(rng, depth - 1) for _ in range(3)]
    if kind <= 2:
        return f"({parts[0]}{rng.choice(OPERATORS)}{parts[1]})"
    if kind == 3:
        return rng.choice(["-", "not ", ""]) + parts[0] + rng.choice(OPERATORS[:5]) + parts[1]
    name = rng.choice([*FUNCTIONS, "where", "sqrt", "abs"])
    return f"{name}({', '.join(parts[: {'where': 3, 'min': 3, 'max': 2, 'dot': 2, 'atan2': 2}.get(name, 1)])})"


def test_fuzzing_finds_only_clean_errors():
    rng, accepted = random.Random(20), 0
    for _ in range(2500):
        text = random_expression(rng, rng.randrange(1, 5))
        if rng.random() < 0.3:
            place = rng.randrange(len(text))
            text = text[:place] + rng.choice(JUNK) + text[place + rng.randrange(2) :]
        with suppress(InputError):
            objective = mlopt.integral(formula(text, Scope))
            for terms in sort_terms(objective.densities[None], objective.fields):
                compile(generate(terms, weighted=True).text, text.replace("\0", ""), "exec")
            accepted += 1
    assert 200 < accepted < 2000
