"""Multilevel optimization of discretized variational problems, and of simulators without derivatives."""

import lazy_loader

__version__ = "0.1.0"

# The stub lists the public names. They load on first use, so that `mlopt --help` does not wait for SymPy and Numba.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
