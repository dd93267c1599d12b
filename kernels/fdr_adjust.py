"""Adjusted p-values and q-values. NaN is no test: it stays NaN and is not counted."""

import math
from functools import cache

import numpy as np

from .roots import find_root

METHODS = ("bh", "by", "holm", "bonferroni", "storey")
_LAMBDAS = 0.05 + np.arange(19) * 0.05


def _ascending(values: np.ndarray) -> np.ndarray:
    return np.argsort(values)[: np.count_nonzero(~np.isnan(values))]


def lfdr_qvalue(lfdr: np.ndarray, counts: np.ndarray | None = None) -> np.ndarray:
    """The mean lfdr of everything at least as significant. `counts` says how many tests each value stands for."""
    order = _ascending(lfdr)
    means = lfdr[order]  # worked on in place, since there may be tens of millions
    tied = means[1:] == means[:-1]
    if counts is not None:
        means *= counts[order]
    np.cumsum(means, out=means)
    means /= np.arange(1, len(order) + 1, dtype=np.int32) if counts is None else np.cumsum(counts[order])
    np.maximum.accumulate(means, out=means)
    means[:-1][tied] = np.inf  # so that a tie takes the value of its last member
    np.minimum.accumulate(means[::-1], out=means[::-1])
    q = np.full(len(lfdr), np.nan)
    q[order] = means
    return q


@cache
def _smoother_weights() -> np.ndarray:
    """The last row of the hat matrix of a cubic smoothing spline with 3 degrees of freedom."""
    n = len(_LAMBDAS)
    second = np.diff(np.eye(n), 2, axis=0)
    gram = (4 * np.eye(n - 2) + np.eye(n - 2, k=1) + np.eye(n - 2, k=-1)) / 6
    roughness, basis = np.linalg.eigh(second.T @ np.linalg.solve(gram, second))
    penalty = find_root(lambda x: float(np.sum(1 / (1 + x * roughness))) - 3, 1, 1e4)
    return basis @ (basis[-1] / (1 + penalty * roughness))


def storey_pi0(p: np.ndarray) -> float:
    """Storey and Tibshirani's (2003) null proportion; 1 when the data cannot support an estimate."""
    p = np.sort(p[~np.isnan(p)])
    above = len(p) - np.searchsorted(p, _LAMBDAS)
    if len(p) < 100 or above[-1] < 3:
        return 1.0
    pi0 = float(_smoother_weights() @ (above / (len(p) * (1 - _LAMBDAS))))
    return pi0 if 0 < pi0 < 1 else 1.0


def _harmonic(m: int) -> float:
    if m < 1000:
        return float(np.sum(1 / np.arange(1, m + 1)))
    return math.log(m) + np.euler_gamma + 1 / (2 * m) - 1 / (12 * m * m)


def adjust(p: np.ndarray, method: str, n_tests: int | None = None) -> tuple[np.ndarray, float]:
    """Return q-values and pi0. The tests beyond those given are taken to have p = 1."""
    order = _ascending(p)
    m = len(order) if n_tests is None else n_tests
    ranked, rank = p[order], np.arange(1.0, len(order) + 1)
    pi0 = storey_pi0(ranked) if method == "storey" and m == len(order) else 1.0
    if method == "bonferroni":
        adjusted = ranked * m
    elif method == "holm":
        adjusted = np.maximum.accumulate(ranked * (m + 1 - rank))
    else:
        scale = m * (_harmonic(m) if method == "by" else 1.0)
        adjusted = np.minimum.accumulate((ranked * scale / rank)[::-1])[::-1]
    q = np.full(len(p), np.nan)
    q[order] = pi0 * np.minimum(adjusted, 1)
    return q, pi0
