"""Z-REG-FDR with a mixture for the effects, in place of the one normal of Rudra (2015).

A gene is null, or one of its variants has z ~ N(mu, 1), and mu is N(+-m, (m / 8)^2) for some size m on a grid. The
weights of the null and the sizes maximise the likelihood, with the penalty of Stephens (2017) on the null's.
The formulas are in docs/reference/egenes/z_reg_fdr.md.
"""

import math
from functools import partial

import numpy as np

from ..numerics import mixture
from ..numerics.jit import lean_kernel
from .bins import INTERPOLATE, NODES, Bins, Distinct, Effects, Fit, distinct, extent, settle

# Each size is this many times the last. With an sd of half the gap, neighbours blend into a smooth density.
STEP = 1.25
RELATIVE_SD = (STEP - 1) / 2
# Below this, even a gene with one variant is too like a null one for their shares to be told apart.
LEAST_SIZE = 2.0
_SETTLED_BITS = 30


def least_size(variants: float) -> float:
    """The smallest effect that the mixture knows, when a typical gene has this many variants.

    The largest |z| of M null variants is about sqrt(2 log M) (Donoho and Johnstone 1994). A gene with a smaller effect
    looks null, and if the fit knew such effects, z that is 1% too wide would pass for a weak eQTL in most genes.
    """
    return max(LEAST_SIZE, math.sqrt(2 * math.log(variants)))


def sizes(least: float, leads: np.ndarray) -> np.ndarray:
    """The grid, up to the first size beyond every gene's largest |z|."""
    steps = math.ceil(math.log(max(leads.max(), least) / least, STEP))
    grid = least * STEP ** np.arange(steps + 1)
    # A size that no gene comes near would get no weight. Leaving it out keeps one absurd z from slowing the fit.
    leads = np.sort(leads)
    has_genes = np.searchsorted(leads, 2 * grid) > np.searchsorted(leads, grid / 2)
    return grid[has_genes | (grid == least)]


def _z_at_nodes(table: Distinct) -> np.ndarray:
    """For each bin and node. A correlation becomes the z that has the p-value of its t test."""
    statistic = table.edge[:, None] + NODES
    if not table.n.any():
        return np.sqrt(statistic)
    from scipy.special import ndtri_exp

    from ..numerics.student import fill_log_pvalues_of_ratios

    log_p = np.empty(statistic.shape)
    fill_log_pvalues_of_ratios(statistic.ravel(), np.repeat(table.n, len(NODES)), log_p.ravel())
    return -ndtri_exp(log_p - math.log(2))


def _tabulate(z: np.ndarray, means: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each bin, a log scale, and the quartic of each size's Bayes factor relative to it."""
    log_bf = Effects(np.ones(len(means)), means, RELATIVE_SD * means).log_bayes_factors(z)
    scale = log_bf.max(axis=(1, 2))
    return scale, INTERPOLATE @ np.exp(log_bf - scale[:, None, None])


@lean_kernel
def _sum_bins(
    offsets: np.ndarray,
    entry: np.ndarray,
    sums: tuple[np.ndarray, ...],
    genes: np.ndarray,
    scale: np.ndarray,
    quartics: np.ndarray,
    top: np.ndarray,
    total: np.ndarray,
) -> None:
    """Add to `total` each gene's sum of Bayes factors for each size, relative to the exp(`top`) that this sets."""
    for row, gene in enumerate(genes):
        top[row] = -math.inf
        for i in range(offsets[gene], offsets[gene + 1]):
            if entry[i] >= 0:
                top[row] = max(top[row], scale[entry[i]])
        for i in range(offsets[gene], offsets[gene + 1]):
            if entry[i] < 0:
                continue
            factor = math.exp(scale[entry[i]] - top[row])
            for power in range(len(sums)):
                weighted = factor * sums[power][i]
                for size in range(total.shape[1]):
                    total[row, size] += weighted * quartics[entry[i], power, size]


def _log_bayes_factors(bins: Bins, genes: np.ndarray, least: float) -> tuple[np.ndarray, np.ndarray]:
    """The sizes, and each gene's log Bayes factor for each."""
    weight = extent(bins)[1][genes]
    table = distinct(bins, genes)
    z = _z_at_nodes(table)
    largest = np.append(z.max(axis=1), 0)  # the last is for ignored bins
    means = sizes(least, np.maximum.reduceat(largest[table.entry], bins.offsets[genes]))
    top = np.empty(len(genes))
    total = np.zeros((len(genes), len(means)))
    _sum_bins(bins.offsets, table.entry, bins.sums, genes, *_tabulate(z, means), top, total)
    mean = total / weight[:, None]
    return means, top[:, None] + np.log(np.maximum(mean, 1e-300))


def _solve(likelihood: np.ndarray, null_weight: float, threads: int) -> mixture.Solution:
    """`likelihood` has a row for each gene, and the null first. Sorting makes the order of the rows immaterial."""
    ordered = likelihood[np.argsort(np.log(likelihood + 1e-300).sum(axis=1))]

    def chunk(start: int) -> mixture.Chunk:
        rows = ordered[start : start + mixture.CHUNK]
        return mixture.Chunk(np.ascontiguousarray(rows.T), np.ones(len(rows)), 0.0)

    components = likelihood.shape[1]
    chunks = [partial(chunk, start) for start in range(0, len(ordered), mixture.CHUNK)]
    even = np.full(components, 1 / components)
    return mixture.solve(chunks, even, mixture.null_penalty(components, null_weight), threads)


def fit(bins: Bins, genes: np.ndarray, num_var: np.ndarray, null_weight: float, threads: int) -> Fit:
    """`num_var` is for each of `genes`."""
    means, log_bfs = _log_bayes_factors(bins, genes, least_size(float(np.median(num_var))))
    log_bfs = settle(log_bfs, _SETTLED_BITS)
    shift = np.maximum(log_bfs.max(axis=1, keepdims=True), 0)
    likelihood = np.exp(np.column_stack([np.zeros(len(genes)), log_bfs]) - shift)
    solution = _solve(likelihood, null_weight, threads)
    pi0 = float(solution.weights[0])
    used = solution.weights[1:] > 0
    if not used.any():
        return Fit.all_null(len(genes))
    weight = solution.weights[1:][used]
    effects = Effects(weight / weight.sum(), means[used], RELATIVE_SD * means[used])
    log_bf = np.logaddexp.reduce(log_bfs[:, used] + np.log(effects.weight), axis=1)
    with np.errstate(divide="ignore"):
        log_density = np.logaddexp(np.log(pi0), math.log(weight.sum()) + log_bf)
        lfdr = np.exp(np.log(pi0) - log_density)
    return Fit(pi0, effects, math.fsum(log_density), solution.converged, log_bf, lfdr)
