"""Z-REG-FDR (Rudra 2015, section 3.5): a gene is null, or one of its variants has z ~ N(0, 1 + sigma^2).

With t = sigma^2 / (2 (1 + sigma^2)), a gene's Bayes factor is sqrt(1 - 2t) times the mean of exp(t z^2).
The z themselves are not needed. Within a bin k <= z^2 < k + 1, exp(t z^2) is a quartic in z^2 - k to a
relative error of 6e-7, so five power sums per bin give the Bayes factor at every sigma.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np

from ...support.threads import parallel_map
from ..numerics.jit import kernel
from ..numerics.roots import find_root

NODES = (1 + np.cos(np.pi * (np.arange(5) + 0.5) / 5)) / 2  # Chebyshev points on [0, 1]
INTERPOLATE = np.linalg.inv(np.vander(NODES, increasing=True))
_MIN_SIGMA = 0.01


@dataclass(frozen=True)
class Bins:
    """Gene g owns bins offsets[g]:offsets[g + 1]. Bins with no finite edge or no weight are ignored."""

    offsets: np.ndarray
    edge: np.ndarray
    sums: tuple[np.ndarray, ...]  # sums[j] is the sum of weight * (z^2 - edge)^j


@dataclass(frozen=True)
class Fit:
    pi0: float
    sigma: float
    log_likelihood: float  # relative to all genes being null, without the penalty
    converged: bool
    log_bf: np.ndarray
    lfdr: np.ndarray


@kernel
def extent(offsets: np.ndarray, edge: np.ndarray, weight: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each gene's top edge and total weight."""
    top, total = np.zeros(len(offsets) - 1), np.zeros(len(offsets) - 1)
    for g in range(len(top)):
        for i in range(offsets[g], offsets[g + 1]):
            if edge[i] >= 0 and weight[i] > 0:
                top[g] = max(top[g], edge[i])
                total[g] += weight[i]
    return top, total


@kernel
def _mean_exp(
    offsets: np.ndarray,
    edge: np.ndarray,
    sums: tuple[np.ndarray, ...],
    genes: np.ndarray,
    top: np.ndarray,
    t: float,
    c: np.ndarray,
    dc: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """Per gene, the sum of exp(t (z^2 - top)), and the mean of z^2 under those weights."""
    decay = np.exp(-t * np.arange(1024))
    s0, s1, s2, s3, s4 = sums
    total, mean = np.empty(len(genes)), np.empty(len(genes))
    for j, g in enumerate(genes):
        value = slope = 0.0
        for i in range(offsets[g], offsets[g + 1]):
            if edge[i] >= 0 and s0[i] > 0:
                gap = top[g] - edge[i]
                scale = decay[int(gap)] if gap < len(decay) else math.exp(-t * gap)
                within = c[0] * s0[i] + c[1] * s1[i] + c[2] * s2[i] + c[3] * s3[i] + c[4] * s4[i]
                rise = dc[0] * s0[i] + dc[1] * s1[i] + dc[2] * s2[i] + dc[3] * s3[i] + dc[4] * s4[i]
                value += scale * within
                slope += scale * (edge[i] * within + rise)
        total[j], mean[j] = value, slope / value
    return total, mean


@kernel
def profile_pi0(log_bf: np.ndarray, extra_nulls: float) -> tuple[float, np.ndarray, np.ndarray]:
    """Maximise sum log(pi0 + (1 - pi0) BF) + extra_nulls log pi0. Returns pi0, the terms and the lfdr."""
    shift = np.maximum(log_bf, 0.0)
    null, alternative = np.exp(-shift), np.exp(log_bf - shift)
    low, high, pi0 = 0.0, 1.0, 0.5
    score_at_one, score_at_zero = extra_nulls, 0.0
    for g in range(len(null)):
        score_at_one += 1 - alternative[g] / null[g]
        score_at_zero += null[g] / alternative[g] - 1
    if score_at_one >= 0:
        pi0 = 1.0
    elif extra_nulls == 0 and score_at_zero <= 0:
        pi0 = 0.0
    else:
        for _ in range(200):  # Newton's method, kept inside a bracket
            score, curvature = extra_nulls / pi0, extra_nulls / pi0**2
            for g in range(len(null)):
                ratio = (null[g] - alternative[g]) / (pi0 * null[g] + (1 - pi0) * alternative[g])
                score += ratio
                curvature += ratio * ratio
            step = score / curvature
            if abs(step) < 1e-13:
                break
            low, high = (pi0, high) if score > 0 else (low, pi0)
            pi0 = pi0 + step if low < pi0 + step < high else (low + high) / 2
    density = pi0 * null + (1 - pi0) * alternative
    return pi0, np.log(density) + shift, pi0 * null / density


def _settle(x: np.ndarray | float, bits: int) -> np.ndarray:
    """Round away the noise of summation order, so that equal genes tie and reruns agree."""
    return np.rint(np.asarray(x) * 2.0**bits) / 2.0**bits


def fit(bins: Bins, genes: np.ndarray, null_weight: float, threads: int) -> Fit:
    top, weight = extent(bins.offsets, bins.edge, bins.sums[0])

    def bayes_factors(sigma: float) -> tuple[np.ndarray, np.ndarray]:
        t = sigma**2 / (2 + 2 * sigma**2)
        values = np.exp(t * NODES)
        c, dc = INTERPOLATE @ values, INTERPOLATE @ (NODES * values)
        total, mean = _mean_exp(bins.offsets, bins.edge, bins.sums, genes, top, t, c, dc)
        return t * top[genes] + np.log(total / weight[genes]) - math.log1p(sigma**2) / 2, mean - 1 - sigma**2

    # The score is negative once 1 + sigma^2 passes every z^2.
    return fit_sigma(bayes_factors, math.sqrt(top[genes].max() + 2), null_weight, threads)


def fit_sigma(
    bayes_factors: Callable[[float], tuple[np.ndarray, np.ndarray]],
    largest: float,
    null_weight: float,
    threads: int,
) -> Fit:
    """Profile pi0 out, find the best sigma on a grid up to `largest`, and solve the score equation beside it.

    `bayes_factors` gives each gene's log Bayes factor, and the same positive multiple of each one's slope.
    """
    extra_nulls = null_weight - 1.0

    @cache
    def profile(sigma: float) -> tuple[float, float]:
        """The penalised log-likelihood, and a positive multiple of its slope in sigma."""
        log_bf, slope = bayes_factors(sigma)
        pi0, terms, lfdr = profile_pi0(log_bf, extra_nulls)
        penalty = extra_nulls * math.log(pi0) if extra_nulls else 0.0
        return terms.sum() + penalty, float(np.sum((1 - lfdr) * slope))

    grid = [_MIN_SIGMA, 0.1, *np.geomspace(0.3, largest, min(60, 4 + int(3 * math.log(largest / 0.3))))]
    peaks = [
        find_root(lambda s: profile(s)[1], a, b, 1e-11)
        for a, b in _brackets(grid, parallel_map(profile, grid, threads))
    ]
    sigma = max(peaks + grid, key=lambda s: profile(s)[0])
    converged = sigma in peaks or sigma == _MIN_SIGMA or profile(sigma)[0] <= 0
    sigma = float(_settle(sigma, 24))
    log_bf = _settle(bayes_factors(sigma)[0], 30)
    order = np.argsort(log_bf)
    lfdr = np.empty(len(log_bf))
    pi0, terms, lfdr[order] = profile_pi0(log_bf[order], extra_nulls)
    if pi0 == 1:  # every gene is null, so sigma has no estimate
        return Fit(1.0, 0.0, 0.0, True, np.zeros(len(log_bf)), lfdr)
    return Fit(pi0, sigma, terms.sum(), converged, log_bf, lfdr)


def _brackets(grid: list[float], profiles: list[tuple[float, float]]) -> list[tuple[float, float]]:
    """The grid cells that hold a local maximum: those where the score turns negative."""
    scores = [score for _, score in profiles]
    return [(grid[i], grid[i + 1]) for i in range(len(grid) - 1) if scores[i] > 0 >= scores[i + 1]]
