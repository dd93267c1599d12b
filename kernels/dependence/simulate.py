"""Both statistics of rank_cover on random permutations."""

import numpy as np

from ...support.threads import parallel_map
from ..numerics import random
from ..numerics.jit import kernel
from .count import Disc, count, new_grid
from .rank_dcor import dcor_statistic

_BATCH = 2048


@kernel
def _simulate(n: int, shape: Disc, hybrid: bool, seed: int, first: int, draws: int) -> np.ndarray:
    out, ranks, grid = np.zeros((2, draws)), np.zeros(n, np.int64), new_grid(n, shape)
    for k in range(draws):
        random.permutation(random.stream(seed, (n << 36) + first + k), ranks)
        out[0, k] = count(ranks, shape, grid)
        if hybrid:
            out[1, k] = dcor_statistic(ranks)
    return out


def simulate(n: int, shape: Disc, hybrid: bool, seed: int, draws: int, threads: int) -> np.ndarray:
    """A row of counts, and one of distance correlation statistics if `hybrid`."""

    def batch(first: int) -> np.ndarray:
        return _simulate(n, shape, hybrid, seed, first, min(_BATCH, draws - first))

    return np.hstack(parallel_map(batch, range(0, draws, _BATCH), threads))


@kernel
def enumerate_all(n: int, shape: Disc, total: int) -> np.ndarray:
    """The same for all `total` = n! permutations."""
    out, ranks, grid = np.empty((2, total)), np.zeros(n, np.int64), new_grid(n, shape)
    for k in range(total):
        digits = k
        for i in range(n):
            j, digits = digits % (i + 1), digits // (i + 1)
            ranks[i] = ranks[j]
            ranks[j] = i
        out[0, k], out[1, k] = count(ranks, shape, grid), dcor_statistic(ranks)
    return out
