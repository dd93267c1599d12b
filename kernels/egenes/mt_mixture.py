"""A mixture for the effects in several tissues, in place of the one normal of Rudra (2015, chapter 4).

Its components are that normal, shared effects of each size on a grid, and effects that are separate in each tissue.
All but the first leave out effects near zero. The formulas are in docs/reference/egenes/mt_z_reg_fdr.md.
"""

import math
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from ...support.threads import stop_point
from . import effect_mixture
from .bins import Effects, extent, of_z
from .mt_configurations import Evidence, Variants
from .mt_prior import Prior, from_roots
from .mt_search import maximise

_GAIN = 0.01  # of log-likelihood, at which the search stops
_LEAST_GENES = 0.1  # a component that explains fewer is dropped
# The normal model overstates how much tissues differ, which would let a small shared effect be near zero in some.
# So this many of the least sizes also come without those differences.
_SMALL_SIZES = 4


class Component(Protocol):
    @property
    def second_moments(self) -> np.ndarray: ...

    def evidence(self, variants: Variants, noise: np.ndarray, threads: int) -> Evidence: ...


@dataclass(frozen=True)
class Shared:
    """The effects are N(mean, covariance) or, as likely, N(-mean, covariance)."""

    mean: np.ndarray
    covariance: np.ndarray

    @property
    def second_moments(self) -> np.ndarray:
        return self.covariance + np.outer(self.mean, self.mean)

    def evidence(self, variants: Variants, noise: np.ndarray, threads: int) -> Evidence:
        up = variants.shifted_evidence(noise, self.covariance, self.mean, threads)
        if not self.mean.any():
            return up
        return _weighted_sum(
            up, 0.5, variants.shifted_evidence(noise, self.covariance, -self.mean, threads), 0.5
        )


@dataclass(frozen=True)
class Separate:
    """Each tissue's effect has its own sign and size, from the mixture that z_reg_fdr fits to that tissue alone."""

    of_tissues: list[Effects]

    @property
    def second_moments(self) -> np.ndarray:
        return np.diag([own.root_mean_square**2 for own in self.of_tissues])

    def evidence(self, variants: Variants, noise: np.ndarray, threads: int) -> Evidence:
        log_density = np.nan_to_num(variants.z)
        for z, effects in zip(log_density.T, self.of_tissues):
            z[:] = (
                np.logaddexp.reduce(effects.log_bayes_factors(z), axis=1) - (z**2 + math.log(2 * math.pi)) / 2
            )
        return variants.separate_evidence(noise, log_density, threads)


@dataclass(frozen=True)
class Mixture:
    components: list[Component]
    weights: np.ndarray
    parameters: np.ndarray  # of the prior on configurations
    converged: bool

    @property
    def second_moments(self) -> np.ndarray:
        return np.tensordot(self.weights, [own.second_moments for own in self.components], 1)

    def evidence(self, variants: Variants, noise: np.ndarray, threads: int) -> Evidence:
        total = self.components[0].evidence(variants, noise, threads)
        scale = self.weights[0]
        for component, weight in zip(self.components[1:], self.weights[1:]):
            total = _weighted_sum(total, scale, component.evidence(variants, noise, threads), weight)
            scale = 1.0
        return total


def _weighted_sum(one: Evidence, weight: float, other: Evidence, other_weight: float) -> Evidence:
    """Of the Bayes factors. It takes over the memory of both."""
    top = np.maximum(one.top, other.top)
    np.multiply(one.bf, weight * np.exp(one.top - top)[:, None], out=one.bf)
    np.multiply(other.bf, other_weight * np.exp(other.top - top)[:, None], out=other.bf)
    return Evidence(np.add(one.bf, other.bf, out=one.bf), top, one.share)


def _least_size(variants: Variants) -> float:
    return effect_mixture.least_size(float(np.median(np.diff(variants.offsets))))


def _least_effects(variants: Variants) -> Effects:
    """For a tissue with no eQTL of its own. With an effect of 0, it would be active at no cost."""
    least = np.array([_least_size(variants)])
    return Effects(np.ones(1), least, effect_mixture.RELATIVE_SD * least)


def _alone(variants: Variants, tissue: int, null_weight: float, threads: int) -> Effects | None:
    bins = of_z(np.ascontiguousarray(variants.z[:, tissue]), variants.offsets)
    num_var = extent(bins)[1]
    genes = np.flatnonzero(num_var)
    if not len(genes):
        return None
    found = effect_mixture.fit(bins, genes, num_var[genes], null_weight, threads)
    return found.effects if found.pi0 < 1 else None


def separate(variants: Variants, null_weight: float, threads: int) -> Separate | None:
    """None if no tissue has an eQTL of its own."""
    found = [_alone(variants, tissue, null_weight, threads) for tissue in range(variants.tissues)]
    return Separate([own or _least_effects(variants) for own in found]) if any(found) else None


def from_covariance(variants: Variants, sample: Variants, covariance: np.ndarray) -> list[Component]:
    """The normal model, and shared effects along its first principal component."""
    tissues = variants.tissues
    variances, axes = np.linalg.eigh(covariance)
    across = covariance - variances[-1] * np.outer(axes[:, -1], axes[:, -1])
    direction = axes[:, -1] / np.abs(axes[:, -1]).max()
    # An effect that all tissues share stands out as one that is sqrt(tissues) times larger would in one.
    least = max(effect_mixture.LEAST_SIZE, _least_size(variants) / math.sqrt(tissues))
    along = np.abs(np.nan_to_num(sample.z) @ direction) / (direction @ direction)
    sizes = effect_mixture.sizes(least, np.maximum.reduceat(along, sample.offsets[:-1]))
    shared = []
    for rank, size in enumerate(sizes):
        mean = size * direction
        in_proportion = effect_mixture.RELATIVE_SD**2 * np.outer(mean, mean)
        shared.append(Shared(mean, in_proportion + across))
        if rank < _SMALL_SIZES:
            shared.append(Shared(mean, in_proportion))
    return [Shared(np.zeros(tissues), covariance), *shared]


def _bayes_factors(
    sample: Variants, noise: np.ndarray, candidates: list[Component], threads: int
) -> np.ndarray:
    """By component, gene and configuration, with a scale for each gene. Single precision halves the memory."""
    bf = np.empty((len(candidates), sample.genes, 1 << sample.tissues), np.float32)
    top = np.empty(bf.shape[:2])
    for k, component in enumerate(candidates):
        stop_point()
        found = component.evidence(sample, noise, threads)
        bf[k] = found.bf
        top[k] = found.top
    bf *= np.exp(top - top.max(axis=0)).astype(np.float32)[:, :, None]
    for own in bf:
        own[own < 1e-25] = 0  # arithmetic on denormal numbers is slow
    return bf


def fit(
    sample: Variants, noise: np.ndarray, candidates: list[Component], prior_of: Prior, threads: int
) -> Mixture:
    """The weights of the components and the prior on configurations maximise the penalised likelihood together."""
    bf = _bayes_factors(sample, noise, candidates, threads)
    rows = bf.reshape(-1, bf.shape[2])
    split = len(prior_of.start)

    def densities(prior: np.ndarray) -> np.ndarray:
        return (rows @ prior.astype(np.float32)).reshape(bf.shape[:2]).astype(float)

    def objective(x: np.ndarray) -> tuple[float, np.ndarray]:
        prior, to_prior = prior_of(x[:split])
        weights, to_weights = from_roots(x[split:])
        of_components = densities(prior)
        density = np.maximum(weights @ of_components, 1e-30)
        penalty, gradient = prior_of.penalty(prior)
        gradient += (weights[:, None] / density).astype(np.float32).ravel() @ rows
        slope = np.append(to_prior(gradient), to_weights(of_components @ (1 / density)))
        return np.log(density).sum() + penalty, slope

    start = np.append(prior_of.start, np.full(len(bf), len(bf) ** -0.5))
    best, converged = maximise(objective, start, prior_of.bounds + [(None, None)] * len(bf), _GAIN)
    weights = from_roots(best[split:])[0]
    kept = np.flatnonzero(weights * sample.genes >= min(_LEAST_GENES, weights.max() * sample.genes))
    return Mixture(
        [candidates[k] for k in kept], weights[kept] / weights[kept].sum(), best[:split], converged
    )
