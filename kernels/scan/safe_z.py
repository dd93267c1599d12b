"""z that is safe to treat as N(0, 1) when a rare allele can fall in an outlying sample."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..numerics.jit import lean_kernel
from ..numerics.student import MAX_R
from .design import Centred
from .normality import leverage, looks_normal
from .outliers import most_z
from .qtl_scan import statistics
from .saddlepoint import condense_genotypes, condense_residuals, genotype_moments, tail_z

CENTRE = 1.959963984540054  # a |z| up to this is left as it is
_DOMINANT, _CAPPED_FROM = 0.25, 2.5  # one sample's share of the variance, and a |z|


@lean_kernel
def _shrink(
    z: np.ndarray,
    r: np.ndarray,
    p: np.ndarray,
    v: np.ndarray,
    dosage: np.ndarray,
    mean: np.ndarray,
    leverages: np.ndarray,
    skewed: np.ndarray,
    residuals: np.ndarray,
    genotypes: np.ndarray,
    left: np.ndarray,
) -> None:
    """`genotypes` and `left` are filled in for each variant that needs them, where `left` is -1."""
    n = len(leverages)
    for i in range(len(z)):
        if not (skewed[p[i]] and abs(z[i]) > CENTRE):
            continue
        own = v[i]
        if left[own] < 0:
            third, fourth, fifth, explained = genotype_moments(dosage[own], mean[own], leverages)
            condense_genotypes(third, fourth, fifth, n, genotypes[own])
            left[own] = math.sqrt(max(1 - explained, 1e-12))
        # Covariates shorten a variant whose carriers have high leverage, which lengthens r. That is undone, since
        # the dealing knows no covariates. What they predict of the variant, as ancestry does, is still allowed for.
        safe = tail_z(r[i] * left[own], genotypes[own], residuals[p[i]], n)
        z[i] = math.copysign(min(abs(z[i]), safe), z[i])


def _has_fractions(dosage: np.ndarray) -> np.ndarray:
    """For each variant. An array of floats does not tell: any variant that is read with it can make it one."""
    if dosage.dtype == np.int8:
        return np.zeros(len(dosage), bool)
    return ((dosage >= 0) & (dosage != np.floor(dosage))).any(axis=1)


@dataclass(frozen=True)
class Tails:
    """Those of some phenotypes' unit residuals, given an orthonormal basis of the covariates."""

    residuals: np.ndarray
    basis: np.ndarray
    robust: bool  # or nothing is corrected
    masked: np.ndarray | bool = False  # which are skewed on other evidence
    conditions: np.ndarray | None = None  # a basis of the variants among the covariates

    @cached_property
    def leverages(self) -> np.ndarray:
        return leverage(self.basis)

    @cached_property
    def skewed(self) -> np.ndarray:
        """Which phenotypes do not look normal. The others are left alone."""
        if not self.robust:
            return np.zeros(len(self.residuals), bool)
        return ~looks_normal(self.residuals, self.leverages) | self.masked

    @cached_property
    def _condensed(self) -> np.ndarray:
        return condense_residuals(self.residuals)

    def as_dealt(self, dosage: np.ndarray, af: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The genotypes and their means. Given a near copy, a common variant acts as a rare one."""
        if self.conditions is None:
            return np.ascontiguousarray(dosage), 2 * af
        left = np.where(dosage >= 0, dosage - 2 * af[:, None].astype(np.float32), 0).astype(
            np.float32, copy=False
        )
        left -= left @ (basis := self.conditions.astype(np.float32)) @ basis.T
        mean = np.ceil(-left.min(axis=1))  # since a negative value means a missing one
        return left + mean[:, None], mean.astype(float)

    def safe_z(
        self, z: np.ndarray, r: np.ndarray, p: np.ndarray, v: np.ndarray, dosage: np.ndarray, af: np.ndarray
    ) -> np.ndarray:
        """For pairs of phenotypes `p` and rows `v` of `dosage`, whose partial correlations are r. No |z| grows."""
        if self.skewed.any():
            pairs = (np.ascontiguousarray(r), p.astype(np.int32, copy=False), v.astype(np.int32, copy=False))
            variants = self.as_dealt(dosage, af)
            room = np.empty((len(dosage), 2, 3)), np.full(len(dosage), -1.0)
            _shrink(z := z.copy(), *pairs, *variants, self.leverages, self.skewed, self._condensed, *room)
            self._cap_dosages(z, p, v, *variants)
        return z

    def _cap_dosages(
        self, z: np.ndarray, p: np.ndarray, v: np.ndarray, dosage: np.ndarray, mean: np.ndarray
    ) -> None:
        """The saddlepoint knows a dosage by three values, so an outlier at a higher one seems impossible.

        Three values describe called genotypes exactly, so a variant of whole calls is left alone.
        """
        dominated = self.skewed & (np.abs(self.residuals).max(axis=1) ** 2 > _DOMINANT)
        far = np.flatnonzero(dominated[p] & (np.abs(z) > _CAPPED_FROM))
        far = far[_has_fractions(dosage)[v[far]]] if len(far) else far
        for phenotype in np.unique(p[far]):
            own = far[p[far] == phenotype]
            values = np.where(dosage[v[own]] >= 0, dosage[v[own]] - mean[v[own], None], 0)
            limit = np.maximum(most_z(self.residuals[phenotype], values, np.sign(z[own])), _CAPPED_FROM)
            z[own] = np.clip(z[own], -limit, limit)

    def capped(self, z: np.ndarray, dosage: np.ndarray, variants: Centred, v: np.ndarray) -> np.ndarray:
        """Another model's z for the only phenotype, held within the safe z wherever the linear one is unsafe."""
        if not self.skewed[0]:
            return z
        r = np.clip((variants.values @ self.residuals[0])[v] / variants.length[v], -MAX_R, MAX_R)
        plain = math.sqrt(len(self.basis) - 3 - self.basis.shape[1]) * np.arctanh(r)
        safe = self.safe_z(plain, r, np.zeros(len(v), int), v, dosage, variants.af)
        return np.where(safe == plain, z, np.clip(z, -np.abs(safe), np.abs(safe)))


def count_overstated(r: np.ndarray, df: int, safe: np.ndarray) -> int:
    """The pairs whose t test gives a p-value at least ten times too small, and a z a tenth too large."""
    far = np.abs(r) > 2.5 / math.sqrt(df + 6)
    plain = np.abs(statistics(r[far], np.ones(np.count_nonzero(far)), df, robust=True)["z"])
    safe = np.abs(safe[far])
    return int(np.count_nonzero((plain**2 - safe**2 > 2 * math.log(10)) & (safe < 0.9 * plain)))
