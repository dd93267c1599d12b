"""Z-REG-FDR (Rudra 2015, section 3.5): a gene is null, or one of its variants has z ~ N(0, 1 + sigma^2).

With t = sigma^2 / (2 (1 + sigma^2)), a gene's Bayes factor is sqrt(1 - 2t) times the mean of exp(t z^2).
Within a bin, exp(t z^2) is a quartic to a relative error of 6e-7.
"""

import math
from collections.abc import Callable
from functools import cache

import numpy as np

from ...support.threads import parallel_map
from ..numerics.jit import lean_kernel
from ..numerics.roots import find_root
from .bins import INTERPOLATE, NODES, Bins, Effects, Fit, extent, settle

_MIN_SIGMA = 0.01


@lean_kernel
def _sum_exp(
    bins: tuple,
    genes: np.ndarray,
    top: np.ndarray,
    t: float,
    decay: np.ndarray,
    c: np.ndarray,
    out: np.ndarray,
) -> None:
    offsets, edge, sums = bins
    for j in range(len(genes)):
        g, value, slope = genes[j], 0.0, 0.0
        for i in range(offsets[g], offsets[g + 1]):
            if edge[i] >= 0 and sums[0][i] > 0:
                gap, within, rise = top[g] - edge[i], 0.0, 0.0
                scale = decay[np.int64(gap)] if gap < len(decay) else math.exp(-t * gap)
                for power in range(len(sums)):
                    part = sums[power][i]
                    within, rise = within + c[0, power] * part, rise + c[1, power] * part
                value += scale * within
                slope += scale * (edge[i] * within + rise)
        out[0, j], out[1, j] = value, slope / value


def _mean_exp(bins: Bins, genes: np.ndarray, top: np.ndarray, t: float, c: np.ndarray) -> np.ndarray:
    """Per gene, the sum of exp(t (z^2 - top)), and the mean of z^2 under those weights."""
    out, decay = np.empty((2, len(genes))), np.exp(-t * np.arange(1024))
    _sum_exp((bins.offsets, bins.edge, bins.sums), genes, top, t, decay, c, out)
    return out


def _best_pi0(null: np.ndarray, alternative: np.ndarray, extra_nulls: float) -> float:
    with np.errstate(divide="ignore", over="ignore"):
        if extra_nulls + np.sum(1 - alternative / null) >= 0:
            return 1.0
        if extra_nulls == 0 and np.sum(null / alternative - 1) <= 0:
            return 0.0
    low, high, pi0, difference = 0.0, 1.0, 0.5, null - alternative
    for _ in range(200):  # Newton's method, kept inside a bracket
        ratio = difference / (pi0 * null + (1 - pi0) * alternative)
        score = extra_nulls / pi0 + float(ratio.sum())
        step = score / (extra_nulls / pi0**2 + float(ratio @ ratio))
        if abs(step) < 1e-13:
            break
        low, high = (pi0, high) if score > 0 else (low, pi0)
        pi0 = pi0 + step if low < pi0 + step < high else (low + high) / 2
    return pi0


def profile_pi0(log_bf: np.ndarray, extra_nulls: float) -> tuple[float, np.ndarray, np.ndarray]:
    """Maximise sum log(pi0 + (1 - pi0) BF) + extra_nulls log pi0. Returns pi0, the terms and the lfdr."""
    shift = np.maximum(log_bf, 0.0)
    null, alternative = np.exp(-shift), np.exp(log_bf - shift)
    pi0 = _best_pi0(null, alternative, extra_nulls)
    density = pi0 * null + (1 - pi0) * alternative
    return pi0, np.log(density) + shift, pi0 * null / density


def fit(bins: Bins, genes: np.ndarray, null_weight: float, threads: int) -> Fit:
    top, weight = extent(bins)

    def bayes_factors(sigma: float) -> tuple[np.ndarray, np.ndarray]:
        t = sigma**2 / (2 + 2 * sigma**2)
        values = np.exp(t * NODES)
        total, mean = _mean_exp(
            bins, genes, top, t, np.array([INTERPOLATE @ values, INTERPOLATE @ (NODES * values)])
        )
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
    sigma = float(settle(sigma, 24))
    log_bf = settle(bayes_factors(sigma)[0], 30)
    order = np.argsort(log_bf)
    lfdr = np.empty(len(log_bf))
    pi0, terms, lfdr[order] = profile_pi0(log_bf[order], extra_nulls)
    if pi0 == 1:
        return Fit.all_null(len(log_bf))
    return Fit(pi0, Effects.normal(sigma), terms.sum(), converged, log_bf, lfdr)


def _brackets(grid: list[float], profiles: list[tuple[float, float]]) -> list[tuple[float, float]]:
    """The grid cells that hold a local maximum: those where the score turns negative."""
    scores = [score for _, score in profiles]
    return [(grid[i], grid[i + 1]) for i in range(len(grid) - 1) if scores[i] > 0 >= scores[i + 1]]
