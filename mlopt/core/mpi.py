"""Several ranks, through mpi4py. There are two kinds of traffic: reductions over all ranks, and messages between two.

Neither blocks. A rank that waits also listens for an alarm, which one that has raised an exception sends, so none is
left waiting for it. An interrupt travels with the next reduction, and so is raised at the same place on all ranks.
"""

from __future__ import annotations

import os
import pickle
import signal
import socket
import sys
import threading
import time
import traceback
from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, nullcontext, suppress
from typing import Any

import numpy as np
from mpi4py import MPI

from mlopt.core.errors import InputError, warn_of_input
from mlopt.core.ranks import Ranks, Value
from mlopt.runtime.cores import default_threads
from mlopt.runtime.interrupts import SIGNALS

BUSY_POLLS, NAP = 2000, 1e-4  # a wait that has lasted so long goes on with sleeps of these seconds
PATIENCE = 60.0  # seconds, after which a rank that the others have not joined says so
GRACE = 5.0  # seconds, for which a rank that has failed waits for the others
_OPERATIONS = {"sum": MPI.SUM, "max": MPI.MAX}
_give_way: Callable[[], object] = getattr(os, "sched_yield", lambda: None)


class Deserted(InputError):
    """Some ranks have come to the end of the program, and these have come to a collective call."""

    have_failed = False


class _Alarm(BaseException):
    """Another rank has raised an exception."""


class MpiRanks(Ranks):
    """`traffic` counts this rank's messages and reductions, and their bytes."""

    def __init__(self, communicator: Any) -> None:
        self.size, self.number, self.traffic = communicator.Get_size(), communicator.Get_rank(), Counter[str]()
        self._work, joining = communicator.Idup()
        _await_others(joining)
        self._control = self._work.Dup()  # for alarms, and for what follows them
        self._hops = [2**power for power in range((self.size - 1).bit_length())]
        self._epoch = 0  # the reductions completed
        self._reducing: tuple[Any, np.ndarray, str] | None = None
        self._receiving: dict[int, Any] = {}
        self._sending: list[Any] = []
        self._sent, self._received = [0] * self.size, [0] * self.size
        self._signals = self._interrupts = self._depth = 0
        self._deserted: Deserted | None = None
        self._deadline = np.inf
        self._listen()
        self._share_machine()

    def total(self, values: Any) -> Any:
        return self._reduced(values, "sum")

    def greatest(self, values: Any) -> Any:
        is_nan = np.isnan(values)  # of which MPI's maximum is undefined
        found, nans = self._reduced([np.where(is_nan, -np.inf, values), is_nan], "max")
        return np.where(nans > 0, np.nan, found)[()]

    def least(self, values: Any) -> Any:
        return -self.greatest(-np.asarray(values, dtype=float))

    def any_of(self, holds: Any) -> bool:
        return bool(self.total(bool(holds)))

    def all_of(self, holds: Any) -> bool:
        return not self.any_of(not holds)

    def collected(self, value: Value) -> list[Value]:
        own = np.frombuffer(pickle.dumps(value), dtype=np.uint8)
        ends = np.append(0, self.total(own.size * (np.arange(self.size) == self.number)).cumsum()).astype(int)
        content = np.zeros(ends[-1], dtype=np.uint8)
        content[ends[self.number] : ends[self.number + 1]] = own
        self._reduce(content, "sum")
        return [pickle.loads(piece.tobytes()) for piece in np.split(content, ends[1:-1])]

    def exchange(self, outgoing: Mapping[int, np.ndarray], incoming: Mapping[int, np.ndarray]) -> None:
        for rank, values in incoming.items():
            self._receiving[rank] = self._work.Irecv([values, MPI.BYTE], rank)
            self._received[rank] += 1
        for rank, values in outgoing.items():
            self._sending.append(self._work.Isend([values, MPI.BYTE], rank))
            self._sent[rank] += 1
            self.traffic["messages"] += 1
            self.traffic["message bytes"] += values.nbytes
        self._wait([*self._receiving.values(), *self._sending])
        self._receiving, self._sending = {}, []

    @contextmanager
    def together(self) -> Iterator[None]:
        """A reduction stands at either end, so no rank is outside of the block while another is within it."""
        with self._outermost() if not self._depth else nullcontext():
            self._meet(0, 0)
            self._depth += 1
            try:
                yield
                self.total(0)
            except BaseException as error:
                if (agreed := self._agreed(error)) is error:
                    raise
                raise agreed from None
            finally:
                self._depth -= 1

    def leave(self) -> None:
        """At the end of the program. Ranks that go on to another collective call learn of it there.

        After an uncaught exception they may be waiting for this one in the program's own messages, so it ends the job.
        """
        if MPI.Is_finalized():
            return
        has_failed = hasattr(sys, "last_value")
        self._deadline = time.monotonic() + GRACE if has_failed else np.inf
        with suppress(Deserted, KeyboardInterrupt):
            self._meet(1, has_failed)

    def _meet(self, is_leaving: int, has_failed: int) -> None:
        if not self._deserted:
            leaving, failed = self.total([is_leaving, has_failed])
            if not leaving:
                return
            cause = "ended with an error" if failed else "ended the program without this call, which all must make"
            self._deserted = Deserted(f"{int(failed or leaving)} of the {self.size} ranks {cause}")
            self._deserted.have_failed = bool(failed)
        raise self._deserted

    @contextmanager
    def _outermost(self) -> Iterator[None]:
        """Signals that would raise KeyboardInterrupt are counted instead."""

        def count(*_: object) -> None:
            self._signals += 1

        is_main = threading.current_thread() is threading.main_thread()
        numbers = [number for number in SIGNALS if is_main and signal.getsignal(number) is signal.default_int_handler]
        self._signals = self._interrupts = 0
        try:
            for number in numbers:
                signal.signal(number, count)
            yield
        finally:
            for number in numbers:
                signal.signal(number, signal.default_int_handler)

    def _reduced(self, values: Any, operation: str) -> Any:
        """A signal that reaches all ranks, some sooner and some later, interrupts them once."""
        given = np.asarray(values, dtype=float)
        buffer = np.empty(given.size + 1)
        buffer[:-1], buffer[-1] = given.ravel(), self._signals > self._interrupts
        self._reduce(buffer, operation)
        if buffer[-1]:
            self._interrupts += 1
            raise KeyboardInterrupt
        return buffer[:-1].reshape(given.shape) if given.ndim else float(buffer[0])

    def _reduce(self, buffer: np.ndarray, operation: str) -> None:
        self._reducing = self._work.Iallreduce(MPI.IN_PLACE, buffer, _OPERATIONS[operation]), buffer, operation
        self._wait([self._reducing[0]])
        self._reducing, self._epoch = None, self._epoch + 1
        self.traffic["reductions"] += 1
        self.traffic["reduction bytes"] += buffer.nbytes

    def _wait(self, requests: list[Any], heeds_alarms: bool = True) -> None:
        """An alarm from a later epoch can wait: its sender has completed the reduction that this rank is still in."""
        polls = 0
        while not MPI.Request.Testall(requests):
            if heeds_alarms and self._alarm.Test() and self._alarm_epoch[0] == self._epoch:
                raise _Alarm
            polls += 1
            time.sleep(NAP) if polls > BUSY_POLLS else _give_way()
            if polls > BUSY_POLLS and time.monotonic() > self._deadline:
                self._work.Abort(1)

    def _listen(self) -> None:
        self._alarm_epoch = np.zeros(1, dtype=np.int64)
        self._alarm = self._control.Irecv(self._alarm_epoch, MPI.ANY_SOURCE)

    def stop_listening(self) -> None:
        """MPI wants no request left when it ends."""
        if not MPI.Is_finalized() and self._alarm:
            self._alarm.Cancel()
            self._alarm.Wait()

    def _agreed(self, error: BaseException) -> BaseException:
        """Stop all ranks, and return the exception that each is to raise.

        Each passes the alarm on to the ranks 1, 2, 4, ... places after it, and so gets as many alarms as it sends.
        """
        epoch = np.array([self._epoch], dtype=np.int64)
        alarms = [self._control.Isend(epoch, (self.number + hop) % self.size) for hop in self._hops]
        alarms += [self._control.Irecv(np.empty_like(epoch), MPI.ANY_SOURCE) for _ in self._hops[1:]]
        self._wait([self._alarm, *alarms], heeds_alarms=False)
        self._settle_messages()
        self._settle_reduction()
        errors = self._control.allgather(None if isinstance(error, _Alarm) else _portable(error, self.number))
        self._listen()
        first = min((own for own in errors if own is not None), key=lambda own: isinstance(own, InputError))
        is_alike = isinstance(error, type(first)) and (str(error) == str(first) or type(first) is KeyboardInterrupt)
        agreed = error if is_alike else first
        vars(agreed)["is_shared"] = True
        return agreed

    def _settle_messages(self) -> None:
        """Withdraw the receives that nothing will match, and take in the messages that nobody waits for."""
        for rank, request in self._receiving.items():
            if request:
                request.Cancel()
                request.Wait(status := MPI.Status())
                self._received[rank] -= status.Is_cancelled()
        for rank, sent in enumerate(self._control.alltoall(self._sent)):
            for _ in range(sent - self._received[rank]):
                self._work.Probe(rank, status=(status := MPI.Status()))
                self._work.Recv(bytearray(status.Get_count(MPI.BYTE)), rank)
            self._received[rank] = sent
        self._wait(self._sending, heeds_alarms=False)
        self._receiving, self._sending = {}, []

    def _settle_reduction(self) -> None:
        """One that some ranks have begun cannot be withdrawn, so the others join it."""
        own = self._reducing and (self._reducing[1].size, self._reducing[1].dtype, self._reducing[2])
        if begun := next(filter(None, self._control.allgather(own)), None):
            buffer, operation = np.zeros(*begun[:2]), _OPERATIONS[begun[2]]
            request = self._reducing[0] if self._reducing else self._work.Iallreduce(MPI.IN_PLACE, buffer, operation)
            self._wait([request], heeds_alarms=False)
        self._reducing = None

    def _share_machine(self) -> None:
        cores = os.sched_getaffinity(0) if hasattr(os, "sched_getaffinity") else set(range(os.cpu_count() or 1))
        host, mask = socket.gethostname(), sum(1 << core for core in cores)
        masks = [other for name, other in self._control.allgather((host, mask)) if name == host]
        self.on_machine = len(masks)
        self.threads = max(min(default_threads(), len(cores) // sum(bool(other & mask) for other in masks)), 1)


def _await_others(request: Any) -> None:
    deadline = time.monotonic() + PATIENCE
    while not request.Test():
        time.sleep(NAP)
        if time.monotonic() > deadline:
            warn_of_input(
                "the other ranks have not joined this solve; if it is this one's own, pass comm=MPI.COMM_SELF"
            )
            deadline = np.inf


def _portable(error: BaseException, rank: int) -> BaseException:
    """What the other ranks raise in its place."""
    if isinstance(error, KeyboardInterrupt):  # it may hold this rank's result
        return KeyboardInterrupt()
    try:
        copy = pickle.loads(pickle.dumps(error))
    except Exception:
        copy = RuntimeError(repr(error))
    if not (isinstance(error, InputError | SystemExit) or hasattr(error, "is_shared")):
        copy.add_note(f"On rank {rank}:\n{''.join(traceback.format_exception(error)).rstrip()}")
    return copy
