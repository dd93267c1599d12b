"""MT-Z-REG-FDR (Rudra 2015, chapter 4): a gene's one causal variant is active in some set of tissues."""

import math
from dataclasses import dataclass, replace

import numpy as np

from . import mt_mixture
from .mt_configurations import Evidence, Variants, bits
from .mt_prior import Prior, Slope
from .mt_search import maximise

_BUDGET = 4e7  # variants times configurations in one pass of the search for the covariance
_OVERHEAD = 100  # of handling a variant at all, in configurations
_FEWEST_SAMPLED = 8  # variants of each gene
# The mixture takes few passes, so it is fitted to a sample this many times larger, and its results come from a
# larger one still. Those take about ten passes, so that with a tenth of the variants they cost one pass over all.
_MIXTURE_FACTOR = 2
_RESULTS_FACTOR = 8
_RESULTS_SHARE = 0.1
# An effect much smaller than the noise cannot be told from none, and opens a ridge that calls everything.
_LOG_SD = (math.log(0.5) / 2, math.log(1e6))
# A search stops when ten steps add less log-likelihood than this.
_ROUGH_GAIN = 1.0
_FINE_GAIN = 0.01
_FINAL_GAIN = 1e-4
_NOISE_ROUNDS = 3


@dataclass(frozen=True)
class Options:
    config_prior: str
    effects: str
    null_weight: float
    null_cor: float | None


@dataclass(frozen=True)
class Fit:
    prior: np.ndarray  # by configuration
    noise: np.ndarray
    effects: np.ndarray
    log_likelihood: float  # relative to all genes being null, without the penalty
    converged: bool
    lfdr: np.ndarray
    tissue_lfdr: np.ndarray


@dataclass(frozen=True)
class _Model:
    parameters: np.ndarray  # of the prior
    noise: np.ndarray
    effects: np.ndarray  # their second moments
    converged: bool


def _effects(x: np.ndarray, tissues: int) -> tuple[np.ndarray, Slope]:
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


def _posterior(bf: np.ndarray, prior: np.ndarray) -> np.ndarray:
    bf *= prior
    bf /= np.maximum(bf.sum(axis=1, keepdims=True), 1e-300)
    return bf


class _Sampler:
    """Weighted samples of each gene's variants, for inputs that are too large to pass over many times."""

    def __init__(self, variants: Variants) -> None:
        self.variants = variants
        self.size = max(_FEWEST_SAMPLED, int(_BUDGET / variants.genes / (_OVERHEAD + 2**variants.tissues)))
        self._share = np.empty(0)

    def _is_worthwhile(self, size: float) -> bool:
        return len(self.variants.z) > 2 * size * self.variants.genes

    def aim(self, noise: np.ndarray, effects: np.ndarray, prior: np.ndarray, threads: int) -> None:
        """Favour the variants that this normal model takes for causal."""
        if self._is_worthwhile(self.size):
            self._share = self.variants.evidence(noise, effects, prior, threads).share

    def draw(self, size: float) -> Variants:
        return self.variants.thinned(self._share, int(size)) if self._is_worthwhile(size) else self.variants


def _fit_normal(sampler: _Sampler, prior_of: Prior, options: Options, threads: int) -> _Model:
    """The paper's model, in which the effects are N(0, Sigma). As one part of the mixture, a rough fit will do."""
    variants = sampler.variants
    null_cor = options.null_cor
    tissues = variants.tissues
    split = len(prior_of.start)
    pairs = tissues * (tissues - 1) // 2
    x = np.concatenate([prior_of.start, np.ones(tissues), np.zeros(pairs)])
    bounds = prior_of.bounds + [_LOG_SD] * tissues + [(-30.0, 30.0)] * pairs
    if estimated := null_cor is None and tissues > 1:
        products = variants.cross_products(threads)
        quiet = 1 / (1 + np.einsum("gkk->gk", products[:, 0]) / np.diff(variants.offsets)[:, None]) ** 2
        noise = _noise(products, quiet[:, :, None] * quiet[:, None])
    else:
        noise = np.where(np.eye(tissues), 1.0, null_cor or 0.0)

    def parameters(x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return _effects(x[split:], tissues)[0], prior_of(x[:split])[0]

    def joint(x: np.ndarray) -> tuple[float, np.ndarray]:
        prior, to_prior = prior_of(x[:split])
        effects, to_effects = _effects(x[split:], tissues)
        found = sample.evidence(noise, effects, prior, threads, gradient=True)
        value, gradient = prior_of.score(found.bf, prior)
        assert found.gradient is not None
        return value + found.top.sum(), np.append(to_prior(gradient), to_effects(found.gradient))

    idle = ~bits(np.arange(1 << tissues), tissues)
    both_idle = (idle[:, :, None] & idle[:, None]).reshape(len(idle), -1) * 1.0
    for gain in (_ROUGH_GAIN, _FINE_GAIN) if options.effects == "normal" else (_ROUGH_GAIN,):
        sampler.aim(noise, *parameters(x), threads)
        sample = sampler.draw(sampler.size)
        x, converged = maximise(joint, x, bounds, gain)
        if estimated and gain == _ROUGH_GAIN:
            # LD spreads an effect over a gene's variants, so only genes idle in both tissues show the noise.
            for _ in range(_NOISE_ROUNDS):
                effects, prior = parameters(x)
                weights = _posterior(sample.evidence(noise, effects, prior, threads).bf, prior) @ both_idle
                noise = _noise(products, weights.reshape(-1, tissues, tissues) + 1e-6)
    return _Model(x[:split], noise, parameters(x)[0], converged)


def _refit_prior(model: _Model, evidence: Evidence, prior_of: Prior) -> _Model:
    def objective(x: np.ndarray) -> tuple[float, np.ndarray]:
        prior, slope = prior_of(x)
        value, gradient = prior_of.score(evidence.bf, prior)
        return value, slope(gradient)

    best, converged = maximise(objective, model.parameters, prior_of.bounds, _FINAL_GAIN)
    return replace(model, parameters=best, converged=model.converged and converged)


def _log_likelihood(evidence: Evidence, prior: np.ndarray) -> float:
    return float(np.log(np.maximum(evidence.bf @ prior, 1e-300)).sum() + evidence.top.sum())


def _results(variants: Variants, model: _Model, evidence: Evidence, prior: np.ndarray) -> Fit:
    log_likelihood = _log_likelihood(evidence, prior)
    posterior = _posterior(evidence.bf, prior)
    configurations = np.arange(len(prior), dtype=np.int32)
    tested = np.bitwise_or.reduceat(variants.masks, variants.offsets[:-1])
    lfdr = np.einsum("gc,gc->g", posterior, tested[:, None] & configurations == 0)
    tissue_lfdr = np.einsum("gc,ck->gk", posterior, ~bits(configurations, variants.tissues) * 1.0)
    return Fit(
        prior=prior,
        noise=model.noise,
        effects=model.effects,
        log_likelihood=log_likelihood,
        converged=model.converged,
        lfdr=np.minimum(lfdr, 1),
        tissue_lfdr=np.minimum(tissue_lfdr, 1),
    )


def _all_null(variants: Variants, noise: np.ndarray) -> Fit:
    certain = np.ones((variants.genes, variants.tissues))
    return Fit(np.eye(1 << variants.tissues)[0], noise, 0 * noise, 0.0, True, certain[:, 0], certain)


def _is_earned(evidence: Evidence, prior: np.ndarray, tissues: int, null_weight: float) -> bool:
    """A covariance has enough freedom to fit one outlier, so it must earn its parameters, as by Akaike's criterion."""
    return null_weight == 1 or tissues == 1 or _log_likelihood(evidence, prior) >= tissues * (tissues + 1) / 2


def _fit_mixture(
    sampler: _Sampler, judged: Variants, normal: _Model, is_earned: bool, options: Options, threads: int
) -> Fit:
    """The results come from the variants in `judged`."""
    variants = sampler.variants
    sample = sampler.draw(_MIXTURE_FACTOR * sampler.size)
    candidates: list[mt_mixture.Component] = []
    if is_earned and variants.tissues > 1:
        candidates += mt_mixture.from_covariance(variants, sample, normal.effects)
    if separate := mt_mixture.separate(variants, options.null_weight, threads):
        candidates.append(separate)
    if not candidates:
        return _all_null(variants, normal.noise)
    prior_of = Prior(
        options.config_prior, variants.tissues, options.null_weight, doubts=options.null_weight > 1
    )
    mixture = mt_mixture.fit(sample, normal.noise, candidates, prior_of, threads)
    model = _Model(
        mixture.parameters, normal.noise, mixture.second_moments, normal.converged and mixture.converged
    )
    evidence = mixture.evidence(judged, model.noise, threads)
    model = _refit_prior(model, evidence, prior_of)
    return _results(variants, model, evidence, prior_of(model.parameters)[0])


def fit(variants: Variants, options: Options, threads: int) -> Fit:
    prior_of = Prior(options.config_prior, variants.tissues, options.null_weight)
    sampler = _Sampler(variants)
    model = _fit_normal(sampler, prior_of, options, threads)
    judged = variants
    if options.effects == "mixture":
        judged = sampler.draw(
            max(_RESULTS_FACTOR * sampler.size, _RESULTS_SHARE * len(variants.z) / variants.genes)
        )
    evidence = judged.evidence(model.noise, model.effects, prior_of(model.parameters)[0], threads)
    model = _refit_prior(model, evidence, prior_of)
    prior = prior_of(model.parameters)[0]
    is_earned = _is_earned(evidence, prior, variants.tissues, options.null_weight)
    if options.effects == "mixture":
        del evidence  # it is as large as a component's
        return _fit_mixture(sampler, judged, model, is_earned, options, threads)
    return _results(variants, model, evidence, prior) if is_earned else _all_null(variants, model.noise)
