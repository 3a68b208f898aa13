import json
from concurrent.futures import ThreadPoolExecutor
from itertools import takewhile

import numpy as np
import pytest
from black_boxes import Recorded, bowl, displaced
from numpy.testing import assert_array_equal

import mlopt
from mlopt import InputError


class Crash(Exception):
    pass


def scattered(level, x):
    return len(str(x[0])) % 7 == 3


def in_a_hole(level, x):
    return level == 1 and np.hypot(*(x - [0.84, 0.9135])) < 0.01


def on_a_level(level, x):
    return level == 1


def run(path, crash_after=None, start=(0.0, 0.5), fails=scattered, **options):
    calls = []

    def counted(level, function):
        def call(x):
            if len(calls) == crash_after:
                raise Crash
            calls.append((level, *x))
            return np.nan if fails(level, x) else function(x)

        return call

    levels, costs = displaced(bowl, 3)
    try:
        return mlopt.mdfo(
            [counted(*pair) for pair in enumerate(levels)], start, None, costs, journal=path, **options
        ), calls
    except Crash:
        return None, calls


@pytest.fixture
def path(tmp_path):
    return tmp_path / "run.journal"


def perhaps_an_outage(calls, fails):
    """The failures since the last value, on one level or on all, if they are five or more."""
    found = set()
    for own in [calls, *([call for call in calls if call[0] == level] for level in range(3))]:
        last = list(takewhile(lambda call: fails(call[0], np.array(call[1:])), reversed(own)))
        found.update(last if len(last) >= 5 else ())
    return [call for call in calls if call in found]


@pytest.mark.parametrize("fails", [scattered, in_a_hole, on_a_level])
def test_a_journal_cut_anywhere_resumes_to_the_same_answer_and_repeats_only_an_outage(path, fails):
    whole, calls = run(path, fails=fails)
    content = path.read_bytes()
    assert whole.failures
    assert fails is scattered or any(perhaps_an_outage(calls[:done], fails) for done in range(len(calls)))
    for length in [0, 5, *range(content.index(b"\n"), len(content), 211), len(content)]:
        path.write_bytes(content[:length])
        resumed, again = run(path, fails=fails, resume=True)
        done = min(max(content[:length].count(b"\n") - 1, 0), len(calls))
        retried = perhaps_an_outage(calls[:done], fails)
        assert again == retried + calls[done:]
        assert_array_equal(resumed.x, whole.x)
        assert sum("x" in json.loads(line) for line in path.read_text().splitlines()) == len(calls) + len(retried)


def test_an_evaluation_is_on_disk_before_the_next_begins(path):
    lines = []
    mlopt.dfo(lambda x: lines.append(path.read_text().count("\n")) or bowl(x), [0, 0], journal=path)
    assert lines == list(range(1, len(lines) + 1))


def test_an_exception_loses_none_of_its_batch(path):
    def function(x):
        if x[0] > 1:
            raise Crash
        return bowl(x)

    with ThreadPoolExecutor(2) as executor, pytest.raises(Crash):
        mlopt.dfo(function, [1, 2, 3], executor=executor, journal=path)
    assert path.read_text().count('"value":') == 6


def test_an_unfinished_journal_is_never_overwritten_and_a_finished_one_may_be(path):
    run(path, crash_after=9)
    content = path.read_bytes()
    with pytest.raises(InputError, match="9 evaluations of an unfinished run"):
        run(path)
    assert path.read_bytes() == content
    assert run(path, resume=True)[0].success
    assert run(path, start=(1, 2))[0].success


def test_a_larger_budget_goes_on_and_other_options_use_what_there_is(path):
    _, first = run(path, maxfev=3)
    result, second = run(path, resume=True, version="3b", batch=5)
    assert result.success
    assert not set(first) & set(second)
    assert len(result.evaluations) == len(first) + len(second)


def test_residuals_are_kept(path):
    function = Recorded(lambda x: np.array([10 * (x[1] - x[0] ** 2), 1 - x[0]]))
    mlopt.dfo(function, [-1.2, 1], residuals=True, journal=path, maxfev=12)
    resumed = mlopt.dfo(function, [-1.2, 1], residuals=True, journal=path, resume=True)
    assert len(function.points) == resumed.nfev == mlopt.dfo(function.function, [-1.2, 1], residuals=True).nfev


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"x0": [0, 1]}, "variables"),
        ({"bounds": [(0, 5)] * 2}, "variables"),
        ({"fun": np.hypot}, "function"),
        ({"args": (np.ones(2),)}, "args"),
        ({"name": "second try"}, "name"),
    ],
)
def test_another_problems_journal_is_refused(path, change, words):
    problem = {"fun": lambda x, shift: bowl(x - shift), "x0": [0, 0], "args": (np.zeros(2),), "journal": path}
    mlopt.trfd(**problem, maxfev=5)
    content = path.read_bytes()
    with pytest.raises(InputError, match=f"different problem: its {words}"):
        mlopt.trfd(**problem | change, resume=True)
    assert path.read_bytes() == content


@pytest.mark.parametrize(
    ("spoil", "words"),
    [
        (lambda text: "my notes", "not an mlopt journal"),
        (lambda text: text.replace('"mlopt_journal": 1', '"mlopt_journal": 2'), "upgrade mlopt"),
        (lambda text: text.replace('"seconds"', "", 1), "damaged in line 2"),
        (lambda text: text.replace('"level": 0', '"level": 7', 1), "neither levels nor variables"),
    ],
)
def test_a_damaged_or_foreign_file_is_left_alone(path, spoil, words):
    run(path, crash_after=4)
    path.write_text(spoiled := spoil(path.read_text()))
    with pytest.raises(InputError, match=words):
        run(path, resume=True)
    assert path.read_text() == spoiled


def test_an_unwritable_journal_is_found_before_any_evaluation(tmp_path):
    with pytest.raises(InputError, match="cannot write the journal"):
        mlopt.dfo(lambda x: pytest.fail("called"), [0], journal=tmp_path / "missing" / "run.journal")
