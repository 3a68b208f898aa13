import threading
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import pytest
import scipy.linalg  # noqa: F401  (it brings a BLAS of its own)
from threadpoolctl import ThreadpoolController

from mlopt.runtime import blas


class Library:
    """Its setting, at first 4, is the process's or each thread's."""

    def __init__(self, setting):
        self._setting, self.filepath = setting, type(setting).__name__

    @property
    def num_threads(self):
        return getattr(self._setting, "count", 4)

    def set_num_threads(self, count):
        self._setting.count = count


@pytest.fixture(params=["installed", "shared", "by thread"])
def libraries(request, monkeypatch):
    if request.param != "installed":
        own = [Library(SimpleNamespace() if request.param == "shared" else threading.local())]
        monkeypatch.setattr(blas, "_libraries", lambda _: own)
        yield own
        return
    own = ThreadpoolController().select(user_api="blas").lib_controllers
    before = [library.num_threads for library in own]
    for library in own:
        blas._set_threads(library, 2)
    yield own
    for library, count in zip(own, before, strict=True):
        blas._set_threads(library, count)


def test_the_first_to_begin_ends_first_and_its_thread_lives_on(libraries):
    def counts():
        return [library.num_threads for library in libraries]

    with ThreadPoolExecutor(1) as pool:

        def in_other(function, *arguments):
            return pool.submit(function, *arguments).result()

        before, first = (counts(), in_other(counts)), blas.one_thread()
        in_other(first.__enter__)
        with blas.one_thread():
            assert counts() == in_other(counts) == [1] * len(libraries)
            in_other(first.__exit__, None, None, None)
            assert counts() == [1] * len(libraries)
            with blas.as_found():
                assert counts() == before[0]
        assert (counts(), in_other(counts)) == before
