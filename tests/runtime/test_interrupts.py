import signal
import sys

import numba
import numpy as np
import pytest
from numba.core import event

import mlopt


class Finalized:
    """Stands for Ctrl-C arriving while any object's finalizer runs."""

    def __init__(self, error=KeyboardInterrupt):
        self.error = error

    def __del__(self):
        raise self.error


def test_a_solve_ends_at_once():
    hook = sys.unraisablehook
    with pytest.raises(mlopt.Interrupted) as raised:
        mlopt.minimize(mlopt.problem("mins-sb", 32), strategy="af", callback=lambda _: Finalized() and None)
    assert len(raised.value.result.history) == 1
    assert sys.unraisablehook is hook


def test_a_search_ends_at_once():
    def function(x):
        Finalized()
        return np.sum((x - 3) ** 2)

    with pytest.raises(mlopt.Interrupted) as raised:
        mlopt.dfo(function, np.zeros(2))
    assert raised.value.result.nfev <= 5


def test_other_errors_in_finalizers_are_passed_on(monkeypatch):
    seen = []
    monkeypatch.setattr(sys, "unraisablehook", lambda lost: seen.append(lost.exc_type))
    assert mlopt.minimize(mlopt.problem("p2d", 8), callback=lambda _: Finalized(OSError) and None).converged
    assert set(seen) == {OSError}


def test_an_interrupt_within_numba_waits_until_its_locks_are_free():
    class Interrupter(event.Listener):
        def on_start(self, _):
            signal.raise_signal(signal.SIGINT)

        def on_end(self, _):
            pass

    values = []

    def compiling(_):
        with event.install_listener("numba:llvm_lock", Interrupter()):
            values.append(numba.njit(lambda: 7)())

    with pytest.raises(mlopt.Interrupted):
        mlopt.minimize(mlopt.problem("mins-sb", 32), strategy="af", callback=compiling)
    assert values == [7] and signal.getsignal(signal.SIGINT) is signal.default_int_handler
