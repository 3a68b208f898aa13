"""Executors: local processes, or a Dask cluster."""

from __future__ import annotations

import multiprocessing
import os
import signal
import threading
from collections.abc import Callable, Collection, Iterator
from concurrent.futures import CancelledError, Executor, Future, ProcessPoolExecutor, ThreadPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from contextlib import contextmanager
from importlib.util import find_spec
from typing import Any

from mlopt.core.errors import InputError, positive
from mlopt.derivative_free.evaluation.processes import GRACE_SECONDS, end_all
from mlopt.runtime.cores import share_of_cores

CONNECT_SECONDS, WORKER_SECONDS = 10, 60
_THREAD_SETTINGS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "NUMBA_NUM_THREADS")


class Cluster(Executor):
    """A Dask client has futures of its own kind, and would take two equal calls for one."""

    def __init__(self, client: Any) -> None:
        self._client, self._executor = client, client.get_executor(pure=False)

    def submit(self, function: Callable[..., Any], /, *args: Any, **keywords: Any) -> Future[Any]:
        return self._executor.submit(function, *args, **keywords)

    def without(self, faulty: Collection[str]) -> Executor:
        """On the other workers, if there are any."""
        others = [address for address in self._client.nthreads() if address not in faulty]
        return self._client.get_executor(pure=False, workers=others) if faulty and others else self


def as_executor(executor: Any) -> Executor | None:
    if hasattr(executor, "get_executor"):
        return Cluster(executor)
    if executor is not None and not hasattr(executor, "submit"):
        raise InputError(f"executor must be a concurrent.futures.Executor or a Dask client, not {executor!r}")
    return executor


@contextmanager
def workers(count: int | None, scheduler: str | None, only_wait: bool = False) -> Iterator[tuple[Executor | None, int]]:
    """An executor, and how many tasks it runs at once. Tasks that `only_wait` for a process of theirs get threads."""
    if count is not None:
        positive("--workers", count, whole=True)
    if scheduler:
        with _cluster(scheduler, count) as cluster:
            yield cluster
    elif count is None or count == 1:
        yield None, 1
    else:
        with _shared_cores(count), _pool(count, only_wait) as pool:
            yield pool, count


@contextmanager
def _pool(count: int, only_wait: bool) -> Iterator[Executor]:
    spawn, others = multiprocessing.get_context("spawn"), set(multiprocessing.active_children())
    pool = ThreadPoolExecutor(count) if only_wait else ProcessPoolExecutor(count, spawn, _follow_parent)
    try:
        yield pool
    except BrokenProcessPool:
        raise InputError("a worker process died, perhaps for lack of memory; try fewer --workers") from None
    finally:
        for child in set(multiprocessing.active_children()) - others:  # what still runs is no longer wanted
            child.terminate()
            child.join(GRACE_SECONDS + 1)
            child.kill()
        pool.shutdown(wait=not only_wait, cancel_futures=True)


def _follow_parent() -> None:
    """Leave Ctrl-C to the parent, and end with it even if it is killed."""

    def leave(*_: object) -> None:
        end_all()
        os._exit(1)

    def watch() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            leave()

    signal.signal(signal.SIGINT, lambda *_: None)  # ignoring it would be inherited by simulators
    signal.signal(signal.SIGTERM, leave)
    threading.Thread(target=watch, daemon=True).start()


@contextmanager
def _shared_cores(count: int) -> Iterator[None]:
    """New processes get their share of the cores, unless the user has said how many threads they are to use."""
    unset = [name for name in _THREAD_SETTINGS if name not in os.environ]
    os.environ.update(dict.fromkeys(unset, str(share_of_cores(count))))
    try:
        yield
    finally:
        for name in unset:
            del os.environ[name]


@contextmanager
def _cluster(address: str, count: int | None) -> Iterator[tuple[Executor | None, int]]:
    try:
        from distributed import Client, KilledWorker
        from distributed.client import ClosedClientError
    except ImportError:
        raise InputError("--scheduler needs Dask: install mlopt with its extra 'cluster'") from None
    try:
        client = Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"cannot reach a Dask scheduler at {address}: {error}") from None
    with client:
        try:
            client.wait_for_workers(1, timeout=WORKER_SECONDS)
        except TimeoutError:
            raise InputError(f"the scheduler at {address} has no workers; start some with 'dask worker'") from None
        if lacking := [name for name, found in client.run(lambda: bool(find_spec("mlopt"))).items() if not found]:
            raise InputError(f"mlopt is not installed on the worker {lacking[0]}")
        try:
            yield as_executor(client), count or sum(client.nthreads().values())
        except (KilledWorker, CancelledError, ConnectionError, ClosedClientError) as error:
            raise InputError(f"the cluster at {address} failed: {error!r}; --resume goes on from here") from None
