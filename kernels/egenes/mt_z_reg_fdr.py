"""MT-Z-REG-FDR (Rudra 2015, chapter 4): a gene's one causal variant is active in some set of tissues."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import special
from scipy.optimize import minimize

from ...support.threads import stop_point
from .mt_configurations import Variants, bits

PRIORS = ("unstructured", "per_tissue")
_BUDGET = 4e7  # variants times configurations in one pass of the search for the covariance
_OVERHEAD = 100  # of handling a variant at all, in configurations
_SMOOTHING = 0.05
# An effect much smaller than the noise cannot be told from none, and opens a ridge that calls everything.
_LOG_SD = (math.log(0.5) / 2, math.log(1e6))
_Slope = Callable[[np.ndarray], np.ndarray]  # takes a gradient back to the parameters


@dataclass(frozen=True)
class Fit:
    prior: np.ndarray  # by configuration
    noise: np.ndarray
    effects: np.ndarray
    log_likelihood: float  # relative to all genes being null, without the penalty
    converged: bool
    lfdr: np.ndarray
    tissue_lfdr: np.ndarray


class _Prior:
    """Configuration probabilities from free parameters, with the penalty that favours the null."""

    def __init__(self, kind: str, tissues: int, null_weight: float) -> None:
        self._free = kind == "unstructured" or tissues == 1
        self._active, self._weight = bits(np.arange(1 << tissues), tissues), null_weight - 1
        # Each row is an imagined gene: one null everywhere, and one known only to be inactive in each tissue.
        self._imagined = (
            np.vstack([~self._active.any(axis=1), ~self._active.T[: tissues * (tissues > 1)]]) * 1.0
        )
        # A fraction of a gene in each configuration keeps a fit of hundreds of them from ruling most out.
        self._smoothing = _SMOOTHING * (self._free and tissues > 2 and null_weight > 1)
        count = self._active.sum(axis=1)
        even = np.where(count, 0.5 / tissues / special.comb(tissues, count), 0.5)
        # On the scale of square roots, all probabilities have about the same curvature, and zero is in reach.
        self.start = np.sqrt(even) if self._free else np.zeros(tissues + 1)
        self.bounds = [(None, None) if self._free else (-20.0, 20.0)] * len(self.start)

    def __call__(self, x: np.ndarray) -> tuple[np.ndarray, _Slope]:
        if self._free:
            prior = x**2 / (x @ x)
            return prior, lambda g: 2 * x * (g - g @ prior) / (x @ x)
        pi0, given = special.expit(x[0]), special.softmax(self._active[1:] @ x[1:])
        centred = self._active[1:] - given @ self._active[1:]

        def slope(g: np.ndarray) -> np.ndarray:
            return (1 - pi0) * np.append(pi0 * (g[0] - g[1:] @ given), (g[1:] * given) @ centred)

        return np.append(pi0, (1 - pi0) * given), slope

    def score(self, bf: np.ndarray, prior: np.ndarray) -> tuple[float, np.ndarray]:
        """The penalised log-likelihood, and its gradient in the probabilities."""
        real, imagined = (np.maximum(rows @ prior, 1e-300) for rows in (bf, self._imagined))
        value = np.log(real).sum() + self._weight * np.log(imagined).sum()
        gradient = (1 / real) @ bf + self._weight / imagined @ self._imagined
        given = np.maximum(prior[1:], 1e-300)  # relative to their sum, so that pi0 is left alone
        gradient[1:] += self._smoothing * (1 / given - len(given) / given.sum())
        return value + self._smoothing * np.log(given / given.sum()).sum(), gradient


def _effects(x: np.ndarray, tissues: int) -> tuple[np.ndarray, _Slope]:
    """Positive definite for every x: log standard deviations, then the rows of a correlation's factor."""
    rows, below = np.eye(tissues), np.tril_indices(tissues, -1)
    rows[below] = x[tissues:]
    sd, length = np.exp(x[:tissues, None]), np.linalg.norm(rows, axis=1, keepdims=True)
    factor = sd * rows / length

    def slope(g: np.ndarray) -> np.ndarray:
        to_factor = 2 * g @ factor
        along = (to_factor * factor).sum(axis=1, keepdims=True)
        return np.append(along, (to_factor * sd / length - along * rows / length**2)[below])

    return factor @ factor.T, slope


def _noise(products: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The correlation of z, with a weight for each gene and pair of tissues."""
    cross, squares = np.einsum("gskl,gkl->skl", products, weights)
    matrix = cross / np.sqrt(np.maximum(squares * squares.T, 1e-300))
    np.fill_diagonal(matrix, 1)
    values, vectors = np.linalg.eigh(matrix)
    matrix = vectors * np.maximum(values, 0.02) @ vectors.T
    return matrix / np.sqrt(np.outer(np.diag(matrix), np.diag(matrix)))


def _maximise(
    objective: Callable[[np.ndarray], tuple[float, np.ndarray]], x: np.ndarray, bounds: list, gain: float
) -> tuple[np.ndarray, bool]:
    """By L-BFGS, until ten steps add less than `gain`."""
    values: list[float] = []

    def loss(x: np.ndarray) -> tuple[float, np.ndarray]:
        stop_point()
        value, gradient = objective(x)
        return -value, -gradient

    def watch(intermediate_result: dict) -> None:
        values.append(intermediate_result["fun"])
        if len(values) > 10 and values[-11] - values[-1] < gain:
            raise StopIteration

    options = {"ftol": 1e-14, "gtol": 1e-4, "maxiter": 1000, "maxcor": 30}
    found = minimize(loss, x, jac=True, bounds=bounds, callback=watch, options=options)
    return found.x, bool(found.status in (0, 99) or np.abs(found.jac).max() < 0.1)


def _posterior(bf: np.ndarray, prior: np.ndarray) -> np.ndarray:
    bf *= prior
    bf /= np.maximum(bf.sum(axis=1, keepdims=True), 1e-300)
    return bf


def fit(variants: Variants, kind: str, null_weight: float, null_cor: float | None, threads: int) -> Fit:
    tissues = variants.tissues
    model, idle = _Prior(kind, tissues, null_weight), ~bits(np.arange(1 << tissues), tissues)
    both_idle = (idle[:, :, None] & idle[:, None]).reshape(len(idle), -1) * 1.0
    split, pairs = len(model.start), tissues * (tissues - 1) // 2
    x = np.concatenate([model.start, np.ones(tissues), np.zeros(pairs)])
    bounds = model.bounds + [_LOG_SD] * tissues + [(-30.0, 30.0)] * pairs
    if estimated := null_cor is None and tissues > 1:
        products = variants.cross_products(threads)
        quiet = 1 / (1 + np.einsum("gkk->gk", products[:, 0]) / np.diff(variants.offsets)[:, None]) ** 2
        noise = _noise(products, quiet[:, :, None] * quiet[:, None])
    else:
        noise = np.where(np.eye(tissues), 1.0, null_cor or 0.0)

    def parameters(x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return _effects(x[split:], tissues)[0], model(x[:split])[0]

    def joint(x: np.ndarray) -> tuple[float, np.ndarray]:
        (prior, to_prior), (effects, to_effects) = model(x[:split]), _effects(x[split:], tissues)
        found = sample.evidence(noise, effects, prior, threads, gradient=True)
        value, gradient = model.score(found.bf, prior)
        assert found.gradient is not None
        return value + found.top.sum(), np.append(to_prior(gradient), to_effects(found.gradient))

    def prior_alone(x: np.ndarray) -> tuple[float, np.ndarray]:
        prior, slope = model(x)
        value, gradient = model.score(exact.bf, prior)
        return value, slope(gradient)

    sample, size = variants, max(8, int(_BUDGET / variants.genes / (_OVERHEAD + 2**tissues)))
    for gain in (1.0, 0.01):
        if len(variants.z) > 2 * size * variants.genes:
            sample = variants.thinned(variants.evidence(noise, *parameters(x), threads).share, size)
        x, converged = _maximise(joint, x, bounds, gain)
        if estimated and gain == 1:
            # LD spreads an effect over a gene's variants, so only genes idle in both tissues show the noise.
            for _ in range(3):
                effects, prior = parameters(x)
                weights = _posterior(sample.evidence(noise, effects, prior, threads).bf, prior) @ both_idle
                noise = _noise(products, weights.reshape(-1, tissues, tissues) + 1e-6)
    effects, prior = parameters(x)
    exact = variants.evidence(noise, effects, prior, threads)
    best, settled = _maximise(prior_alone, x[:split], model.bounds, 1e-4)
    prior = model(best)[0]
    log_likelihood = float(np.log(np.maximum(exact.bf @ prior, 1e-300)).sum() + exact.top.sum())
    # A covariance has enough freedom to fit one outlier, so it must earn its parameters, as by Akaike's criterion.
    if null_weight > 1 and tissues > 1 and log_likelihood < tissues + pairs:
        certain = np.ones((variants.genes, tissues))
        return Fit(np.eye(len(prior))[0], noise, 0 * effects, 0.0, True, certain[:, 0], certain)
    posterior, tested = (
        _posterior(exact.bf, prior),
        np.bitwise_or.reduceat(variants.masks, variants.offsets[:-1]),
    )
    lfdr = np.einsum("gc,gc->g", posterior, tested[:, None] & np.arange(len(prior), dtype=np.int32) == 0)
    tissue_lfdr = np.minimum(np.einsum("gc,ck->gk", posterior, idle * 1.0), 1)
    return Fit(prior, noise, effects, log_likelihood, converged and settled, np.minimum(lfdr, 1), tissue_lfdr)
