"""A fitted sum of single effects, and the results that follow from it. Nothing edits a fit."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .unit_variants import UnitVariants

FOUND = 2.0  # the log Bayes factor from which an effect counts as having found something


class Effects(NamedTuple):
    """A row for each effect. One whose shrinkage is zero is absent."""

    alpha: np.ndarray  # each variant's chance of having it
    z: np.ndarray  # each variant's z, given the other effects
    error: np.ndarray  # the standard error behind each z; one column if it is the same for all variants
    shrinkage: np.ndarray
    log_bf: np.ndarray
    fitted: np.ndarray  # in each sample

    @classmethod
    def absent(cls, count: int, variants: UnitVariants, errors: int = 1) -> "Effects":
        count = min(count, len(variants))
        return cls(
            alpha=np.zeros((count, len(variants))),
            z=np.zeros((count, len(variants))),
            error=np.ones((count, errors)),
            shrinkage=np.zeros(count),
            log_bf=np.zeros(count),
            fitted=np.zeros((count, len(variants.basis))),
        )


class Posterior(NamedTuple):
    """Of each variant. The effect is that of its unit vector."""

    pip: np.ndarray
    mean: np.ndarray
    sd: np.ndarray


@dataclass(frozen=True)
class Fit:
    variants: UnitVariants
    effects: Effects
    variance: float  # of the noise
    elbo: float
    sweeps: int
    converged: bool

    def found(self) -> np.ndarray:
        return np.flatnonzero(self.effects.log_bf >= FOUND)

    def prior_variances(self) -> np.ndarray:
        w = self.effects.shrinkage
        return self.variance * w / (1 - w)

    def variant_log_bf(self, effects: list[int]) -> np.ndarray:
        w = self.effects.shrinkage[effects, None]
        return (np.log1p(-w) + w * self.effects.z[effects] ** 2) / 2

    def posterior(self, counted: np.ndarray) -> Posterior:
        """From some of the effects."""
        alpha = self.effects.alpha[counted]
        error = self.effects.error[counted]
        w = self.effects.shrinkage[counted, None]
        size = w * error * self.effects.z[counted]  # if the variant has the effect
        variance = alpha * (w * error**2 + (1 - alpha) * size**2)
        with np.errstate(divide="ignore"):
            log_none = np.log1p(-np.minimum(alpha, 1)).sum(axis=0)
        return Posterior(
            pip=np.abs(np.expm1(log_none)),
            mean=(alpha * size).sum(axis=0),
            sd=np.sqrt(np.maximum(variance.sum(axis=0), 0)),
        )
