"""Distance correlation (Szekely, Rizzo and Bakirov 2007) between 0, ..., n - 1 and a permutation of them."""

import math
from functools import cache

import numpy as np

from ..numerics.jit import kernel

_BEND = 0.6
_DIRECT = 400  # up to this n, the double sum in vector lanes beats the tree, and fits in 32 bits per row


@kernel
def _cross_sum(ranks: np.ndarray) -> float:
    """The sum over i > j of (i - j) |ranks[i] - ranks[j]|."""
    n, total = len(ranks), 0.0
    if n <= _DIRECT:
        small = ranks.astype(np.int32)
        for i in range(n):
            row, here, own = np.int32(0), np.int32(i), small[i]
            for j in range(i):
                row = np.int32(row + np.int32(here - np.int32(j)) * np.int32(abs(np.int32(own - small[j]))))
            total += row
        return total
    # A Fenwick tree over ranks holds the sums of 1, j, rank and j * rank for the earlier points.
    tree, seen = np.zeros((n + 1, 4)), np.zeros(4)
    for i in range(n):
        y, k = float(ranks[i]), ranks[i]
        ones, xs, ys, products = -seen[0], -seen[1], -seen[2], -seen[3]
        while k > 0:
            ones, xs, ys, products = (
                ones + 2 * tree[k, 0],
                xs + 2 * tree[k, 1],
                ys + 2 * tree[k, 2],
                products + 2 * tree[k, 3],
            )
            k -= k & -k
        total += ones * i * y - xs * y - ys * i + products
        k = ranks[i] + 1
        for column, value in enumerate((1.0, float(i), y, i * y)):
            seen[column] += value
            at = k
            while at <= n:
                tree[at, column] += value
                at += at & -at
    return total


@kernel
def dcor_statistic(ranks: np.ndarray) -> float:
    """n dCor^2, bent so that the limit law fits its far tail from n = 32. The bend was chosen by simulation."""
    n = float(len(ranks))
    rows = own = 0.0
    for i in range(len(ranks)):
        a, b = (
            (i * (i + 1.0) + (n - 1 - i) * (n - i)) / 2,
            (ranks[i] * (ranks[i] + 1.0) + (n - 1 - ranks[i]) * (n - ranks[i])) / 2,
        )
        rows, own = rows + a * b, own + a * a
    constant = ((n * n - 1) / 3) ** 2
    covariance = 2 * _cross_sum(ranks) - 2 * rows / n + constant
    variance = n * n * (n * n - 1) / 6 - 2 * own / n + constant
    return -n / _BEND * math.log1p(-_BEND * covariance / variance) if n > 1 else 0.0


def _eigenvalues() -> np.ndarray:
    k = np.arange(1, 41)
    return 1 / np.outer(k, k).ravel() ** 2


@cache
def _limit_table() -> tuple[np.ndarray, np.ndarray]:
    """The log tail of sum_ij chi^2_ij / (i j)^2, the limit law, at points in standard units."""
    from scipy.special import erfc

    # The density of all terms but the first comes from their characteristic function.
    values, x = _eigenvalues(), np.arange(4096) / 128
    t = 2 * np.pi * np.fft.rfftfreq(len(x), x[1])
    rest = np.fft.irfft(np.exp(-np.log1p(2j * np.outer(t, values[1:])).sum(axis=1) / 2))[:1800].clip(0)
    q = np.append(np.arange(0, 12, 1 / 32), np.arange(12, 1400, 4))
    tail = erfc(np.sqrt((q[:, None] - x[:1800]).clip(0) / 2)) @ rest / rest.sum()
    return (q - values.sum()) / math.sqrt(2 * values @ values), np.log(tail)


def limit_pvalue(standardized: np.ndarray) -> np.ndarray:
    return np.exp(np.interp(standardized, *_limit_table()))


# The mean and standard deviation of `dcor_statistic` as n grows: the sums of 1 / k^2 and 1 / k^4 give them.
LIMIT = (2.5, math.sqrt(2))
