"""The exact mean, variance and third cumulant of sum_ij A[i, j] B[pi(i), pi(j)] over all permutations pi.

A and B are symmetric, with rows that sum to zero. The formulas are those of Kazi-Aoual et al. (1995), but are worked
out here: a power of the sum splits by which of its indices are equal, and each part is a product of sums over A and B.
"""

import math
from collections.abc import Iterator
from functools import cache
from itertools import permutations

import numpy as np

from ..numerics.jit import kernel

# The sums that do not vanish, each as the index pairs that it multiplies. They are in the order of `invariants`.
_SUMS = ["00", "00 11", "00 00", "01 01", "00 11 22", "00 00 11", "00 12 12"]
_SUMS += ["00 00 00", "01 01 01", "00 01 11", "00 01 01", "01 02 12"]


@kernel
def invariants(a: np.ndarray, sizes: np.ndarray, out: np.ndarray) -> None:
    """The sums, for the matrix in which row and column k of `a` each stand sizes[k] times."""
    square = (a * sizes) @ a
    trace = diagonal_2 = diagonal_3 = all_2 = all_3 = bridged = looped = triangles = 0.0
    for i in range(len(a)):
        d, w = a[i, i], sizes[i]
        trace, diagonal_2, diagonal_3 = trace + w * d, diagonal_2 + w * d * d, diagonal_3 + w * d * d * d
        all_2, looped = all_2 + w * square[i, i], looped + w * d * square[i, i]
        for j in range(len(a)):
            term = w * sizes[j] * a[i, j]
            all_3, bridged = all_3 + term * a[i, j] ** 2, bridged + term * d * a[j, j]
            triangles += term * square[i, j]
    out[0], out[1], out[2], out[3] = trace, trace**2, diagonal_2, all_2
    out[4], out[5], out[6], out[7] = trace**3, trace * diagonal_2, trace * all_2, diagonal_3
    out[8], out[9], out[10], out[11] = all_3, bridged, looped, triangles


def _partitions(count: int, start: tuple[int, ...] = ()) -> Iterator[tuple[int, ...]]:
    """Each way to group so many things, as the number of each thing's group."""
    if len(start) == count:
        yield start
        return
    for group in range(max(start, default=-1) + 2):
        yield from _partitions(count, (*start, group))


@cache
def _which_sum(labels: tuple[int, ...]) -> int | None:
    """None if an index stands once, since a row sums to zero."""
    if any(labels.count(label) == 1 for label in labels):
        return None
    for names in permutations(range(max(labels) + 1)):
        pairs = (
            "".join(sorted(str(names[label]) for label in labels[i : i + 2]))
            for i in range(0, len(labels), 2)
        )
        if (text := " ".join(sorted(pairs))) in _SUMS:
            return _SUMS.index(text)
    raise AssertionError(labels)


@cache
def _forms(power: int) -> np.ndarray:
    """By the number of distinct indices, the bilinear form in the sums of A and of B."""
    forms = np.zeros((7, len(_SUMS), len(_SUMS)))
    for equal in _partitions(2 * power):
        distinct, weights = max(equal) + 1, np.zeros(len(_SUMS))
        # A sum over indices that must differ is one over free indices, by inclusion and exclusion.
        for merged in _partitions(distinct):
            if (which := _which_sum(tuple(merged[group] for group in equal))) is not None:
                sizes = map(merged.count, set(merged))
                weights[which] += math.prod((-1) ** (size - 1) * math.factorial(size - 1) for size in sizes)
        forms[distinct] += np.outer(weights, weights)
    return forms


def cumulants(a: np.ndarray, b: np.ndarray, n: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """From rows of `invariants`."""
    chances = np.array([1 / math.perm(n, k) if k <= n else 0 for k in range(7)])
    forms = (np.tensordot(chances, _forms(power), 1) for power in (1, 2, 3))
    first, second, third = (np.einsum("gi,ij,gj->g", a, form, b) for form in forms)
    return first, second - first**2, third - 3 * first * second + 2 * first**3
