"""Gene set enrichment by biashr (Sun 2020, sections 3.2.4 and 3.4)."""

import math

import numpy as np

from ...support.threads import parallel_map
from ..numerics import mixture, random
from ..numerics.jit import kernel
from . import ash, biashr
from .effects import Effects
from .normal_means import likelihood

_ENOUGH = 50  # random sets at least as extreme, after which a p-value is precise enough


@kernel
def _log_ratio(ratios: np.ndarray, genes: np.ndarray, penalty: np.ndarray) -> float:
    """A set's log-likelihood ratio. `ratios` is genes by components, relative to the null."""
    count = ratios.shape[1]
    slopes = np.zeros(count)
    for gene in genes:
        for k in range(count):
            slopes[k] += ratios[gene, k]
    steepest = np.argmax(slopes)
    if slopes[steepest] <= len(genes) + penalty[0]:  # the null is optimal, as it is for most random sets
        return 0.0
    start, matrix = np.zeros(count), ratios[genes].T.copy()
    start[0], start[steepest] = 0.9, 0.1
    weights, total = mixture.solve_small(matrix, start, penalty), 0.0
    for j in range(len(genes)):
        density = 0.0
        for k in range(count):
            density += weights[k] * matrix[k, j]
        total += math.log(density)
    return total


@kernel
def _pvalues(
    ratios: np.ndarray, size: int, observed: np.ndarray, penalty: np.ndarray, draws: int, seed: int
) -> np.ndarray:
    """The sequential Monte Carlo p-values of Besag and Clifford (1991), for sets of one size."""
    pool, counts = np.arange(len(ratios)), np.zeros(len(observed), np.int64)
    out, key, open_sets = np.empty(len(observed)), random.stream(seed, size), len(observed)
    for draw in range(draws):
        for i in range(size):
            j = i + int(random.uniform(key, draw * size + i) * (len(pool) - i))
            pool[i], pool[j] = pool[j], pool[i]
        value = _log_ratio(ratios, pool[:size], penalty)
        for s in range(len(observed)):
            if counts[s] < _ENOUGH and value >= observed[s] - 1e-7:
                counts[s] += 1
                out[s] = _ENOUGH / (draw + 1)
                open_sets -= counts[s] == _ENOUGH
        if not open_sets:
            break
    return np.where(counts < _ENOUGH, (counts + 1) / (draws + 1), out)


def enrichment(
    x: np.ndarray,
    se: np.ndarray,
    sets: list[np.ndarray],
    null_weight: float,
    draws: int,
    seed: int,
    threads: int,
) -> dict[str, np.ndarray]:
    """Score sets of rows, each against all the other rows.

    The score refits f, as the paper does. For the p-value, real and random sets alike are scored under
    the f of all genes, which a set moves little.
    """
    everyone = ash.fit(Effects.of(x, se), "normal", 1, threads)
    sd, f = everyone.sd, everyone.solution.weights
    assert sd is not None

    def score(genes: np.ndarray) -> tuple[float, float, bool]:
        targets, controls = (
            Effects.of(x[genes], se[genes]),
            Effects.of(np.delete(x, genes), np.delete(se, genes)),
        )
        start = f if np.array_equal(controls.grid(), sd) else None
        fit = biashr.fit(targets, controls, null_weight, 1, 1, start)
        return fit.log_likelihood_ratio(targets) / len(genes), fit.weights[0], fit.converged

    matrix, _ = likelihood(x, se, sd, sd, f)
    ratios, penalty = (
        (matrix / np.maximum(matrix[0], 1e-100)).T.copy(),
        mixture.null_penalty(len(sd), null_weight),
    )
    observed = np.array([_log_ratio(ratios, genes, penalty) for genes in sets])
    sizes, p = np.array([len(genes) for genes in sets]), np.empty(len(sets))

    def test(size: int) -> None:
        p[sizes == size] = _pvalues(ratios, size, observed[sizes == size], penalty, draws, seed)

    parallel_map(test, np.unique(sizes).tolist()[::-1], threads)
    scores, pi0, converged = map(np.array, zip(*parallel_map(score, sets, threads)))
    return {"score": scores, "pi0": pi0, "pvalue": p, "converged": converged}
