"""RankCover (Rudra 2015, chapter 2): dependent points cluster, so discs around their ranks cover less."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from ...support.threads import parallel_map
from ..numerics import random
from ..numerics.jit import kernel
from .count import MAX_BITS, Disc, count, disc, new_grid
from .null import Nulls, gamma_tail, least_pvalue, nulls
from .overlap import overlap, radius, tie_size
from .rank_dcor import dcor_statistic

_ROWS_PER_TASK = 20_000
_FEWEST_TIED = 20  # with fewer rows, the overlap takes too few values for a gamma tail


@dataclass(frozen=True)
class Options:
    metric: str
    hybrid: bool
    seed: int
    threads: int
    robust: bool

    @property
    def nulls(self) -> Nulls:
        return nulls(self.metric, self.hybrid, self.seed)


@kernel
def _least_ranks(values: np.ndarray, order: np.ndarray, out: np.ndarray) -> bool:
    """Ranks from 0, with ties at their least. Returns whether there are any."""
    tied = False
    for i in range(len(order)):
        same = i > 0 and values[order[i]] == values[order[i - 1]]
        out[order[i]] = out[order[i - 1]] if same else i
        tied |= same
    return tied


@kernel
def _break_ties(
    least: np.ndarray, key: np.uint64, order: np.ndarray, free: np.ndarray, out: np.ndarray
) -> None:
    random.permutation(key, order)
    for i in range(len(free)):
        free[i] = i
    for i in order:
        tie = np.uint64(least[np.uint64(i)])  # unsigned, to spare the test for a negative index
        out[np.uint64(i)] = free[tie]
        free[tie] += 1


@kernel
def _observe(
    x: np.ndarray,
    y: np.ndarray,
    by_x: np.ndarray,
    by_y: np.ndarray,
    shape: Disc,
    hybrid: bool,
    seed: int,
    breaks: int,
) -> np.ndarray:
    """Both statistics for each row of x and y, averaged over random ways to break the ties."""
    groups, n = x.shape
    out, grid, work = np.zeros((2, groups)), new_grid(n, shape), np.zeros((6, n), np.int64)
    least_x, least_y, rank_x, rank_y, ranks, order = work[0], work[1], work[2], work[3], work[4], work[5]
    for g in range(groups):
        tied_x, tied_y = _least_ranks(x[g], by_x[g], least_x), _least_ranks(y[g], by_y[g], least_y)
        number, repeats = 0, breaks if tied_x or tied_y else 1
        if (
            tied_x or tied_y
        ):  # the draws follow from the data, so neither row order nor other groups can change them
            for i, pair in enumerate(np.sort(least_x * n + least_y)):
                least_x[i], least_y[i] = pair // n, pair % n
                number = (number * 1_000_003 + pair) % 2**40
        rank_x[:], rank_y[:] = least_x, least_y
        for repeat in range(repeats):
            if tied_x:
                _break_ties(
                    least_x, random.stream(seed, -1 - 256 * number - 2 * repeat), order, ranks, rank_x
                )
            if tied_y:
                _break_ties(
                    least_y, random.stream(seed, -2 - 256 * number - 2 * repeat), order, ranks, rank_y
                )
            for i in range(n):
                ranks[np.uint64(rank_x[i])] = rank_y[i]
            out[0, g] += count(ranks, shape, grid)
            out[1, g] += dcor_statistic(ranks) if hybrid else 0.0
        out[0, g], out[1, g] = out[0, g] / repeats, out[1, g] / repeats
    return out


def _in_parts(
    function: Callable[..., np.ndarray],
    x: np.ndarray,
    y: np.ndarray,
    starts: np.ndarray,
    n: int,
    threads: int,
) -> np.ndarray:
    """A function of x, y and their orders, for the runs of n rows that begin at `starts`."""

    def task(part: np.ndarray) -> np.ndarray:
        rows = part[:, None] + np.arange(n)
        a, b = x[rows], y[rows]
        return function(a, b, np.argsort(a), np.argsort(b))

    parts = np.array_split(starts, min(len(starts), 1 + len(starts) * n // _ROWS_PER_TASK))
    return np.hstack(parallel_map(task, parts, threads if len(parts) > 1 else 1))


def _statistics(x: np.ndarray, y: np.ndarray, starts: np.ndarray, n: int, options: Options) -> np.ndarray:
    """The count, the distance correlation, and 1 where ties are so heavy as to need their own null."""
    shape, breaks = disc(n, options.metric), max(1, int(100 * min(1, MAX_BITS / n) ** 1.5))
    heavy = max(2, radius(n, options.metric) / 4) if options.robust else math.inf

    def observe(a: np.ndarray, b: np.ndarray, by_a: np.ndarray, by_b: np.ndarray) -> np.ndarray:
        is_tied = np.maximum(tie_size(a, by_a), tie_size(b, by_b)) > heavy
        return np.vstack([_observe(a, b, by_a, by_b, shape, options.hybrid, options.seed, breaks), is_tied])

    return _in_parts(observe, x, y, starts, n, options.threads)


def _overlaps(x: np.ndarray, y: np.ndarray, starts: np.ndarray, n: int, options: Options) -> np.ndarray:
    return _in_parts(partial(overlap, metric=options.metric), x, y, starts, n, options.threads)


def _overlap_pvalue(excess: np.ndarray, variance: np.ndarray, third: np.ndarray) -> np.ndarray:
    variance = np.maximum(variance, 1e-12)
    return np.where(variance > 1e-12, gamma_tail(excess / np.sqrt(variance), third / variance**1.5), 1)


def tied_pvalues(x: np.ndarray, y: np.ndarray, starts: np.ndarray, n: int, options: Options) -> np.ndarray:
    return np.maximum(_overlap_pvalue(*_overlaps(x, y, starts, n, options)), least_pvalue(n))


def test(x: np.ndarray, y: np.ndarray, starts: np.ndarray, sizes: np.ndarray, options: Options) -> np.ndarray:
    """The statistic and p-value of each group, a run of rows."""
    out = np.empty((2, len(starts)))
    for n in np.unique(sizes).tolist():
        counts, dcor, is_tied = _statistics(x, y, own := starts[sizes == n], n, options)
        tied, p = (is_tied > 0) & (n >= _FEWEST_TIED), np.empty(len(own))
        if tied.any():
            p[tied] = tied_pvalues(x, y, own[tied], n, options)
        if options.hybrid or not tied.all():
            null = options.nulls.get(n, options.threads)
            p[~tied] = null.pvalue(counts[~tied])
        if options.hybrid:
            smaller = np.minimum(p, null.dcor_pvalue(dcor))
            out[:, sizes == n] = smaller, null.hybrid_pvalue(smaller)
        else:
            out[:, sizes == n] = counts / n**2, p
    return out


def stratum_starts(z: np.ndarray, strata: int | None) -> np.ndarray:
    """Cut sorted z into strata of about equal size, never between equal values."""
    n = len(z)
    strata = strata or round(n / min(20, max(5, math.sqrt(2 * n))))
    changes = np.append(0, np.flatnonzero(z[1:] != z[:-1]) + 1)
    if len(changes) <= strata:
        return changes
    # A level that holds a cut is fenced on both sides, so that its neighbours do not join it.
    cuts = np.arange(max(strata, 1)) * n // max(strata, 1)
    edges = np.append(changes, n)
    around = np.append(edges[np.searchsorted(edges, cuts)], edges[np.searchsorted(edges, cuts, "right") - 1])
    long = np.diff(edges)[np.searchsorted(edges, cuts, "right") - 1] * strata >= n / 2
    return np.unique(around[np.append(np.ones(len(cuts), bool), long) & (around < n)])


def stratified_test(
    x: np.ndarray, y: np.ndarray, z: np.ndarray, strata: int | None, options: Options
) -> tuple[float, float]:
    """Section 2.9: the mean statistic over strata of z, weighted by size. Their cumulants add."""
    order = np.argsort(z)
    x, y, starts = x[order], y[order], stratum_starts(z[order], strata)
    sizes = np.diff(starts, append=len(z))
    if len(starts) == 1:
        statistic, p = test(x, y, starts, sizes, options)[:, 0]
        return statistic, p
    total = mean = variance = third = 0.0
    floor, tied_rows = 1.0, 0
    for n, times in zip(*(column.tolist() for column in np.unique(sizes, return_counts=True))):
        null = options.nulls.get(n, options.threads)
        counts, _, is_tied = _statistics(x, y, starts[sizes == n], n, options)
        total, tied_rows = total + counts.sum() / n, tied_rows + n * is_tied.sum()
        mean, variance = mean + times * null.mean / n, variance + times * (null.sd / n) ** 2
        third, floor = third + times * null.skew * (null.sd / n) ** 3, floor * least_pvalue(n) ** times
    if tied_rows >= max(len(z) / 2, _FEWEST_TIED):
        parts = (
            _overlaps(x, y, starts[sizes == n], n, options).sum(axis=1) for n in np.unique(sizes).tolist()
        )
        return total / len(z), max(float(_overlap_pvalue(*np.sum(list(parts), axis=0))), floor, 1e-300)
    if variance < 1e-18:
        return total / len(z), 1.0
    p = gamma_tail((mean - total - 0.5 / sizes.max()) / math.sqrt(variance), third / variance**1.5)
    return total / len(z), min(1.0, max(float(p), floor, 1e-300))
