"""Whether two fine-mapped signals are one variant (Giambartolomei et al. 2014; Wallace 2021).

A fixed prior says how often signals coincide. The learnt prior takes that from all the pairs, beside how often they
are distinct variants in LD, which look much like one.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp, softmax

from ..numerics import mixture
from .fit import FOUND

NEAR_R2 = (0.5, 0.8)
# The classes are: the same variant, another one anywhere, and another with r^2 above each of NEAR_R2. The prior
# is worth these many pairs of each. With few pairs it decides, and expects one in ten to share.
PSEUDO_PAIRS = np.array([1.0, 7.0, 1.0, 1.0])
_SAME = 0


class Priors(NamedTuple):
    """The chance that a variant is causal for the left trait, the right one, or both."""

    p1: float
    p2: float
    p12: float


class Evidence(NamedTuple):
    """Of a pair of signals on the variants that both have, or of many pairs in arrays."""

    variants: np.ndarray
    left_log_sum: np.ndarray  # of its variants' Bayes factors
    right_log_sum: np.ndarray
    same: np.ndarray  # the chance that two draws, one from each signal's posterior, are one variant
    near: np.ndarray  # for each of NEAR_R2, the Bayes factor of a near miss against independent places


class Shares(NamedTuple):
    """Of the classes, among all the pairs."""

    shares: np.ndarray
    log_likelihood: float  # against independent places
    converged: bool


class _Signal(NamedTuple):
    log_bf: np.ndarray
    log_sum: float
    chances: np.ndarray

    @classmethod
    def of(cls, log_bf: np.ndarray) -> "_Signal":
        top = log_bf.max()
        weights = np.exp(log_bf - top)
        return cls(log_bf, top + np.log(weights.sum()), weights / weights.sum())


def has_signal(log_bf: np.ndarray) -> bool:
    """For an effect of another program's, which lists those that found nothing too."""
    return bool(logsumexp(log_bf) - np.log(len(log_bf)) >= FOUND)


def _near_miss(first: _Signal, second: _Signal, least_r2: float) -> float | None:
    """The Bayes factor for the second signal being at a proxy of the first's causal variant. None without proxies.

    A variant's log Bayes factor, as a share of the lead's, stands in for its r^2 with the lead.
    """
    excess = first.log_bf - first.log_bf.min(where=first.log_bf > -np.inf, initial=np.inf)
    proxies = excess >= least_r2 * excess.max()
    count = np.count_nonzero(proxies)
    if count == 1:
        return None
    on_proxies = second.chances[proxies].sum()
    # For each place of the first, the mean chance of the second over the other proxies.
    chance = np.where(proxies, (on_proxies - second.chances) / (count - 1), on_proxies / count)
    return len(excess) * float(first.chances @ np.maximum(chance, 0))


def _mean_near_miss(left: _Signal, right: _Signal, least_r2: float) -> float:
    both_ways = (_near_miss(left, right, least_r2), _near_miss(right, left, least_r2))
    factors = [factor for factor in both_ways if factor is not None]
    return sum(factors) / len(factors) if factors else np.nan


def compare(left_log_bf: np.ndarray, right_log_bf: np.ndarray) -> Evidence:
    left = _Signal.of(left_log_bf)
    right = _Signal.of(right_log_bf)
    return Evidence(
        variants=np.array(len(left_log_bf)),
        left_log_sum=np.array(left.log_sum),
        right_log_sum=np.array(right.log_sum),
        same=np.minimum(left.chances @ right.chances, 1),
        near=np.array([_mean_near_miss(left, right, least_r2) for least_r2 in NEAR_R2]),
    )


def stack(pairs: list[Evidence]) -> Evidence:
    return Evidence(*map(np.array, zip(*pairs)))


def _log_prior(chance: float, variants: np.ndarray) -> np.ndarray:
    """As in R's coloc, a region expects less than one causal variant."""
    return np.log(np.where(chance * variants >= 1, 1 / (variants + 1), chance))


def _log_odds_of_signals(evidence: Evidence, priors: Priors) -> np.ndarray:
    """That neither signal is real, only the left, only the right, or both; in rows."""
    left = _log_prior(priors.p1, evidence.variants) + evidence.left_log_sum
    right = _log_prior(priors.p2, evidence.variants) + evidence.right_log_sum
    return np.array([np.zeros(len(left)), left, right, left + right])


def with_fixed_prior(evidence: Evidence, priors: Priors) -> np.ndarray:
    """The chances of H0 to H4, in rows."""
    log_odds = _log_odds_of_signals(evidence, priors)
    log_shared = _log_prior(priors.p12, evidence.variants) + evidence.left_log_sum + evidence.right_log_sum
    with np.errstate(divide="ignore"):
        distinct = log_odds[3] + np.log1p(-evidence.same)
        shared = log_shared + np.log(evidence.same)
    return softmax(np.vstack([log_odds[:3], distinct, shared]), axis=0)


def _class_bayes_factors(evidence: Evidence) -> np.ndarray:
    """Against independent places, with classes in rows."""
    variants = evidence.variants
    # One variant says nothing about where the signals are.
    elsewhere = np.where(variants > 1, (1 - evidence.same) * variants / np.maximum(variants - 1, 1), 1)
    near = np.where(np.isnan(evidence.near.T), elsewhere, evidence.near.T)  # neither signal has proxies
    return np.vstack([variants * evidence.same, elsewhere, near])


def with_learnt_prior(evidence: Evidence, priors: Priors) -> tuple[np.ndarray, Shares]:
    """The chances of H0 to H4, in rows. A pair's prior is from the others, so that it cannot vouch for itself."""
    log_odds = _log_odds_of_signals(evidence, priors)
    signals = np.exp(log_odds - logsumexp(log_odds, axis=0))
    with_both = signals[3] * _class_bayes_factors(evidence)
    likelihood = with_both + signals[:3].sum(axis=0)

    chunk = mixture.Chunk(np.ascontiguousarray(likelihood), np.ones(likelihood.shape[1]), 0.0)
    solution = mixture.solve([lambda: chunk], PSEUDO_PAIRS / PSEUDO_PAIRS.sum(), PSEUDO_PAIRS, threads=1)
    memberships = solution.weights[:, None] * likelihood
    memberships /= memberships.sum(axis=0)
    counts = (PSEUDO_PAIRS + memberships.sum(axis=1))[:, None] - memberships
    by_class = counts / counts.sum(axis=0) * with_both

    distinct = np.delete(by_class, _SAME, axis=0).sum(axis=0)
    chances = np.vstack([signals[:3], distinct, by_class[_SAME]])
    shares = Shares(solution.weights, solution.log_likelihood, solution.converged)
    return chances / chances.sum(axis=0), shares
