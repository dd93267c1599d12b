"""Numba defaults. Kernels compile on first use and are then loaded from the disk cache."""

from collections.abc import Callable
from typing import Any, TypeVar

import numba

F = TypeVar("F", bound=Callable[..., Any])


def _compile(function: F, **options: Any) -> F:
    # No parallel=True: its default layer can abort when two DuckDB threads enter at once.
    options |= {"nogil": True, "error_model": "numpy"}
    try:
        return numba.njit(cache=True, **options)(function)
    except RuntimeError:  # no writable cache folder anywhere
        return numba.njit(**options)(function)


def kernel(function: F) -> F:
    return _compile(function)


def summing_kernel(function: F) -> F:
    """A kernel whose sums may be regrouped to fill vector lanes. NaN and infinity keep their meaning."""
    return _compile(function, fastmath={"reassoc", "contract"})
