"""P(some |W_i| >= t_i) for correlated standard normals, by the importance sampler of Owen, Maximov and
Chertkov (2019). Its relative error is bounded however small the probability, and the covariance may be singular.
"""

import math

import numpy as np

from . import random
from .jit import kernel, summing_kernel
from .uniform_means import mills_ratio

_LEFT_OVER = 1e-5  # variance at which the factor is complete, near the rounding of 32-bit genotypes
_MAX_DRAWS = 100_000


@summing_kernel
def _dot(a: np.ndarray, b: np.ndarray) -> float:
    total = np.float32(0)
    for i in range(len(a)):
        total += a[i] * b[i]
    return float(total)


@kernel
def factor(vectors: np.ndarray, explained: np.ndarray) -> np.ndarray:
    """Unit rows with the correlations of V V' - E E', by pivoted Cholesky. It never forms all pairs."""
    count = len(vectors)
    scale = np.array(
        [(_dot(vectors[i], vectors[i]) - _dot(explained[i], explained[i])) ** -0.5 for i in range(count)]
    )
    out, left, rank = np.zeros((count, min(count, vectors.shape[1])), np.float32), np.ones(count), 0
    while rank < out.shape[1]:
        pivot = np.argmax(left)
        if left[pivot] < _LEFT_OVER:
            break
        root = math.sqrt(left[pivot])
        for i in range(count):
            if left[i] >= _LEFT_OVER:
                shared = (
                    (_dot(vectors[i], vectors[pivot]) - _dot(explained[i], explained[pivot]))
                    * scale[i]
                    * scale[pivot]
                )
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
def log_union(rows: np.ndarray, thresholds: np.ndarray, precision: float, key: np.uint64) -> float:
    """`rows` are those of `factor`. Draws continue until the relative standard error is `precision`."""
    count, rank = rows.shape
    tails = np.array([log_two_tails(t) for t in thresholds])
    largest = tails[np.argmax(tails)]
    cumulative = np.cumsum(np.exp(tails - largest))
    if rank == 1:
        return min(largest, 0.0)
    x, total, squares, draws, at = np.empty(rank + 1, np.float32), 0.0, 0.0, 0, 0
    while draws < _MAX_DRAWS:
        chosen = min(
            np.searchsorted(cumulative, random.uniform(key, at) * cumulative[-1], "right"), count - 1
        )
        target, at = _beyond(thresholds[chosen], key, at + 1)
        filled = 0
        while filled < rank:  # Marsaglia's polar method
            u, v, at = 2 * random.uniform(key, at) - 1, 2 * random.uniform(key, at + 1) - 1, at + 2
            radius = u * u + v * v
            if 0 < radius < 1:
                stretch = math.sqrt(-2 * math.log(radius) / radius)
                x[filled], x[filled + 1], filled = u * stretch, v * stretch, filled + 2
        shift, events = target - _dot(rows[chosen], x), 1
        for k in range(rank):
            x[k] += shift * rows[chosen, k]
        for i in range(count):
            events += i != chosen and abs(_dot(rows[i], x)) >= thresholds[i]
        total, squares, draws = total + 1 / events, squares + 1 / events**2, draws + 1
        if draws >= 3 / precision and squares / total**2 - 1 / draws <= precision**2:
            break
    return min(largest + math.log(max(1.0, cumulative[-1] * total / draws)), 0.0)
