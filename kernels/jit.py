"""Numba defaults. Kernels compile on first use and are then loaded from the disk cache.

Kernels on the path of a first query loop instead of calling np.sum or np.max: loading code that calls
those imports scipy.linalg, which adds a fifth to start-up time.
"""

from collections.abc import Callable
from typing import Any, TypeVar

import numba
from numba.core.caching import FunctionCache
from numba.core.runtime import rtsys

F = TypeVar("F", bound=Callable[..., Any])


class _QuickCache(FunctionCache):
    """Loads machine code without first importing Numba's whole compiler, which takes a third of a second."""

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        rtsys.initialize(target_context)
        with self._guard_against_spurious_io_errors():
            return self._load_overload(sig, target_context)


def _compile(function: F, **options: Any) -> F:
    # No parallel=True: its default layer can abort when two DuckDB threads enter at once.
    options |= {"nogil": True, "error_model": "numpy"}
    try:
        compiled = numba.njit(cache=True, **options)(function)
    except RuntimeError:  # no writable cache folder anywhere
        return numba.njit(**options)(function)
    # This leans on Numba's internals, so it is used only with the releases that it was tested on.
    if numba.version_info.short == (0, 68) and hasattr(compiled, "_cache"):
        compiled._cache = _QuickCache(function)
    return compiled


def kernel(function: F) -> F:
    return _compile(function)


def summing_kernel(function: F) -> F:
    """A kernel whose sums may be regrouped to fill vector lanes. NaN and infinity keep their meaning.

    A loop that sums must not also store. LLVM would guard it with a test of the arrays' addresses, and the
    order of the sum, so its last digit, would then depend on where they were allocated.
    """
    return _compile(function, fastmath={"reassoc", "contract"})
