"""The log Bayes factor of one variant, as coefficients of its products z_k z_l and a constant.

There is an entry for each pair of bit masks: the tissues that have a z, and those among them that are active.
With ten tissues and scattered gaps there are 59,049, so each works on its own tissues alone.
"""

import math

import numpy as np

from ..numerics.jit import kernel


@kernel
def _invert(
    noise: np.ndarray, effects: np.ndarray, seen: int, active: int, at: np.ndarray, out: np.ndarray
) -> tuple[int, float]:
    """Put the tissues seen in `at` and their precision in `out`. Returns their number and the log determinant."""
    size, determinant = 0, 1.0
    for k in range(len(noise)):
        at[size] = k
        size += seen >> k & 1
    for a in range(size):
        for b in range(size):
            out[a, b] = noise[at[a], at[b]] + (active >> at[a] & active >> at[b] & 1) * effects[at[a], at[b]]
    for k in range(size):  # Gauss-Jordan, which needs no pivoting on a positive definite matrix
        pivot, out[k, k] = out[k, k], 1
        determinant *= pivot
        for b in range(size):
            out[k, b] /= pivot
        for a in range(size):
            if a != k:
                factor, out[a, k] = out[a, k], 0
                for b in range(size):
                    out[a, b] -= factor * out[k, b]
    return size, math.log(determinant)


@kernel
def tabulate(noise: np.ndarray, effects: np.ndarray, seen: np.ndarray, active: np.ndarray) -> np.ndarray:
    """Each run of equal `seen` must begin with no tissue active. Columns follow the lower triangle by rows."""
    tissues = len(noise)
    table, at = np.zeros((len(seen), tissues * (tissues + 1) // 2 + 1)), np.zeros(tissues + 1, np.int64)
    null, inverse, null_log_det = np.empty_like(noise), np.empty_like(noise), 0.0
    for i in range(len(seen)):
        if not active[i]:
            null_log_det = _invert(noise, effects, seen[i], active[i], at, null)[1]
            continue
        size, log_det = _invert(noise, effects, seen[i], active[i], at, inverse)
        for a in range(size):
            for b in range(a + 1):
                table[i, at[a] * (at[a] + 1) // 2 + at[b]] = (null[a, b] - inverse[a, b]) / (1 + (a == b))
        table[i, -1] = (null_log_det - log_det) / 2
    return table


@kernel
def tabulate_mean(
    noise: np.ndarray, effects: np.ndarray, mean: np.ndarray, seen: np.ndarray, active: np.ndarray
) -> np.ndarray:
    """What a mean of the effects adds to `tabulate`: a coefficient of each z_k, and a constant."""
    table = np.zeros((len(seen), len(noise) + 1))
    at = np.zeros(len(noise) + 1, np.int64)
    inverse = np.empty_like(noise)
    for i in range(len(seen)):
        size, _ = _invert(noise, effects, seen[i], active[i], at, inverse)
        for a in range(size):
            for b in range(size):
                table[i, at[a]] += inverse[a, b] * (active[i] >> at[b] & 1) * mean[at[b]]
            table[i, -1] -= table[i, at[a]] * (active[i] >> at[a] & 1) * mean[at[a]] / 2
    return table


@kernel
def slope(
    noise: np.ndarray, effects: np.ndarray, seen: np.ndarray, active: np.ndarray, moments: np.ndarray
) -> np.ndarray:
    """The gradient in `effects` of the sum of the table times `moments`."""
    out, at = np.zeros_like(noise), np.zeros(len(noise) + 1, np.int64)
    inverse, half = np.empty_like(noise), np.empty(len(noise))
    for i in range(len(seen)):
        size, _ = _invert(noise, effects, seen[i], active[i], at, inverse)
        for a in range(size):
            if not active[i] >> at[a] & 1:
                continue
            for b in range(size):
                half[b] = 0
                for k in range(size):
                    high, low = at[max(k, b)], at[min(k, b)]
                    half[b] += inverse[a, k] * moments[i, high * (high + 1) // 2 + low]
            for b in range(size):
                total = -moments[i, -1] * inverse[a, b]
                for k in range(size):
                    total += half[k] * inverse[k, b]
                out[at[a], at[b]] += (active[i] >> at[b] & 1) * total / 2
    return out
