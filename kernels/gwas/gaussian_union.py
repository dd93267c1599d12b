"""P(some |W_i| >= t_i) for correlated standard normals, by the importance sampler of Owen, Maximov and
Chertkov (2019). Its relative error is bounded however small the probability, and the covariance may be singular.
"""

import math

import numpy as np

from ..numerics import random
from ..numerics.jit import kernel, summing_kernel
from ..shrinkage.uniform_means import mills_ratio

_LEFT_OVER = 1e-5  # variance at which the factor is complete, near the rounding of 32-bit genotypes
_MAX_DRAWS = 100_000
_MAX_WORK = 1e8  # multiplications, times the precision asked for


@summing_kernel
def _dot(a: np.ndarray, b: np.ndarray) -> float:
    total = np.float32(0)
    for i in range(len(a)):
        total += a[i] * b[i]
    return float(total)


@kernel
def covariance(vectors: np.ndarray, explained: np.ndarray) -> np.ndarray:
    """V V' - E E' for a few rows."""
    out = np.empty((len(vectors), len(vectors)), np.float32)
    for i in range(len(vectors)):
        for j in range(i + 1):
            out[i, j] = out[j, i] = _dot(vectors[i], vectors[j]) - _dot(explained[i], explained[j])
    return out


@kernel
def factor(matrix: np.ndarray) -> np.ndarray:
    """Unit rows with the correlations of a covariance matrix, by pivoted Cholesky."""
    count = len(matrix)
    out, left, rank = np.zeros((count, count), np.float32), np.ones(count), 0
    while left[np.argmax(left)] >= _LEFT_OVER:
        pivot = np.argmax(left)
        root = math.sqrt(left[pivot])
        for i in range(count):
            if left[i] >= _LEFT_OVER:
                shared = matrix[pivot, i] / math.sqrt(matrix[i, i] * matrix[pivot, pivot])
                out[i, rank] = (shared - _dot(out[i, :rank], out[pivot, :rank])) / root
                left[i] -= out[i, rank] ** 2
        left[pivot], rank = 0, rank + 1
    out = out[:, :rank].copy()
    for i in range(count):
        out[i] /= math.sqrt(_dot(out[i], out[i]))
    return out


@kernel
def log_two_tails(t: float) -> float:
    return math.log(2 * mills_ratio(t) / math.sqrt(2 * math.pi)) - t * t / 2


@kernel
def _beyond(t: float, key: np.uint64, at: int) -> tuple[float, int]:
    """A standard normal given that it exceeds t >= 0 (Robert 1995), and the next place in the stream."""
    rate = (t + math.sqrt(t * t + 4)) / 2
    while True:
        x, at = t - math.log1p(-random.uniform(key, at)) / rate, at + 2
        if random.uniform(key, at - 1) <= math.exp(-((x - rate) ** 2) / 2):
            return x, at


@kernel
def _odds(thresholds: np.ndarray) -> tuple[float, np.ndarray]:
    """The log of the largest tail, and the running sum of the tails relative to it."""
    tails = np.array([log_two_tails(t) for t in thresholds])
    largest = tails[np.argmax(tails)]
    return largest, np.cumsum(np.exp(tails - largest))


@kernel
def _propose(
    rows: np.ndarray, thresholds: np.ndarray, odds: np.ndarray, key: np.uint64, x: np.ndarray
) -> np.ndarray:
    """Fill each row of x with a standard normal vector, given one event drawn by its odds. Returns those."""
    events, at = np.empty(len(x), np.int64), 0
    for d in range(len(x)):
        chosen = min(np.searchsorted(odds, random.uniform(key, at) * odds[-1], "right"), len(rows) - 1)
        target, at = _beyond(thresholds[chosen], key, at + 1)
        filled = 0
        while filled < x.shape[1]:  # Marsaglia's polar method
            u, v, at = 2 * random.uniform(key, at) - 1, 2 * random.uniform(key, at + 1) - 1, at + 2
            radius = u * u + v * v
            if 0 < radius < 1:
                stretch = math.sqrt(-2 * math.log(radius) / radius)
                x[d, min(filled + 1, x.shape[1] - 1)], x[d, filled] = v * stretch, u * stretch
                filled += 2
        shift, events[d] = target - _dot(rows[chosen], x[d]), chosen
        for k in range(x.shape[1]):
            x[d, k] += shift * rows[chosen, k]
    return events


@kernel
def _tally(
    values: np.ndarray, thresholds: np.ndarray, chosen: np.ndarray, sums: np.ndarray, precision: float
) -> bool:
    """Add draws to the sums of 1, 1 / S and 1 / S^2, where S events occur. True once they are enough."""
    for d in range(len(values)):
        events = 1
        for i in range(len(thresholds)):
            events += (i != chosen[d]) & (abs(values[d, i]) >= thresholds[i])
        sums[0], sums[1], sums[2] = sums[0] + 1, sums[1] + 1 / events, sums[2] + 1 / events**2
    return sums[0] >= _MAX_DRAWS or (
        sums[0] >= 2 / precision and sums[2] / sums[1] ** 2 - 1 / sums[0] <= precision**2
    )


@kernel
def _estimate(largest: float, odds: np.ndarray, sums: np.ndarray) -> float:
    return min(largest + math.log(max(1.0, odds[-1] * sums[1] / sums[0])), 0.0)


@kernel
def log_union(rows: np.ndarray, thresholds: np.ndarray, precision: float, seed: int, number: int) -> float:
    """For a few unit `rows`, whose products are the correlations. `precision` is a relative standard error."""
    largest, odds = _odds(thresholds)
    if rows.shape[1] == 1:
        return min(largest, 0.0)
    x, values, sums = (
        np.empty((32, rows.shape[1]), np.float32),
        np.empty((32, len(rows)), np.float32),
        np.zeros(3),
    )
    while True:
        chosen = _propose(rows, thresholds, odds, random.stream(seed, (number << 20) + int(sums[0])), x)
        for d in range(len(x)):
            for i in range(len(rows)):
                values[d, i] = _dot(rows[i], x[d])
        if _tally(values, thresholds, chosen, sums, precision):
            return _estimate(largest, odds, sums)


def log_large_union(
    rows: np.ndarray, thresholds: np.ndarray, precision: float, seed: int, number: int
) -> float:
    """The same for many rows, by matrix products, and with a cap on the work."""
    (largest, odds), sums = _odds(thresholds), np.zeros(3)
    x = np.empty((128, rows.shape[1]), np.float32)
    while True:
        chosen = _propose(
            rows, thresholds, odds, np.uint64(random.stream(seed, (number << 20) + int(sums[0]))), x
        )
        enough = _tally(x @ rows.T, thresholds, chosen, sums, precision)
        if enough or (sums[0] * precision >= 4 and sums[0] * rows.size * precision > _MAX_WORK):
            return _estimate(largest, odds, sums)
