"""Variants as unit vectors, free of covariates. They stay as genotypes, which is far less to read in a product."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..numerics.jit import lean_kernel, lean_summing_kernel
from ..scan.design import centre

_SLAB = 1 << 17  # genotypes centred at a time, to stay in cache
_TIE_DIGITS = 9  # copies of a variant agree this far, whatever the rounding


@lean_summing_kernel
def dot_rows(genotypes: np.ndarray, vector: np.ndarray, out: np.ndarray) -> None:
    """In the precision of `vector`."""
    real = vector.dtype.type
    for v in range(len(genotypes)):
        total = real(0)
        for i in range(len(vector)):
            total += real(genotypes[v, i]) * vector[i]
        out[v] = total


@lean_kernel
def add_rows(genotypes: np.ndarray, rows: np.ndarray, weights: np.ndarray, out: np.ndarray) -> None:
    """Four rows at a time, which saves loading and storing the sum."""
    whole = len(rows) - len(rows) % 4
    for k in range(0, whole, 4):
        a = genotypes[rows[k]]
        b = genotypes[rows[k + 1]]
        c = genotypes[rows[k + 2]]
        d = genotypes[rows[k + 3]]
        wa = weights[k]
        wb = weights[k + 1]
        wc = weights[k + 2]
        wd = weights[k + 3]
        for i in range(len(out)):
            first = np.float32(a[i]) * wa + np.float32(b[i]) * wb
            second = np.float32(c[i]) * wc + np.float32(d[i]) * wd
            out[i] += first + second
    for k in range(whole, len(rows)):
        for i in range(len(out)):
            out[i] += np.float32(genotypes[rows[k], i]) * weights[k]


@dataclass(frozen=True)
class UnitVariants:
    """A variant's unit vector is its genotypes, less their part in `basis`, times its scale."""

    genotypes: np.ndarray  # of the minor allele, with no missing value, so that mirror images tie exactly
    scale: np.ndarray  # one over the length, and negative where ALT is the major allele
    basis: np.ndarray  # of the covariates, with the intercept

    def __len__(self) -> int:
        return len(self.scale)

    def take(self, rows: np.ndarray | slice) -> "UnitVariants":
        return UnitVariants(self.genotypes[rows], self.scale[rows], self.basis)

    def without_covariates(self, values: np.ndarray) -> np.ndarray:
        return values - values @ self.basis @ self.basis.T

    def units(self, rows: np.ndarray | slice) -> np.ndarray:
        return self.without_covariates(self.genotypes[rows].astype(float)) * self.scale[rows, None]

    def products(self, vector: np.ndarray) -> np.ndarray:
        """With a vector that is free of the covariates."""
        out = np.empty(len(self))
        dot_rows(self.genotypes, vector, out)
        return out * self.scale

    def correlations(self, variant: int) -> np.ndarray:
        return self.products(self.units(np.array([variant]))[0])

    def combination(self, weights: np.ndarray) -> np.ndarray:
        """The sum of the unit vectors, each times its weight."""
        rows = np.flatnonzero(weights).astype(np.uint32)
        total = np.zeros(len(self.basis), np.float32)
        add_rows(self.genotypes, rows, (weights * self.scale)[rows].astype(np.float32), total)
        return self.without_covariates(total.astype(float))

    def carriers(self, rows: np.ndarray | slice) -> np.ndarray:
        half = self.genotypes.dtype.type(0.5)  # zero for calls, which then need no conversion
        return (self.genotypes[rows] > half).sum(axis=1, dtype=np.int32)

    def strongest(self, z: np.ndarray, count: int) -> np.ndarray:
        """The variants with the largest |z|, with one for all its copies and mirror images."""
        order = np.argsort(-np.abs(z).round(_TIE_DIGITS), kind="stable")
        probe = self.without_covariates(np.random.default_rng(0).normal(size=len(self.basis)))
        looked_at = 4 * count
        while True:
            rows = order[:looked_at]
            # Rounded z-scores also tie among distinct variants. Products with a random vector do not.
            fingerprints = np.abs(self.take(rows).products(probe)).round(_TIE_DIGITS)
            first = np.sort(np.unique(fingerprints, return_index=True)[1])
            if len(first) >= count or looked_at >= len(order):
                return rows[first[:count]]
            looked_at *= 4


class Spread(NamedTuple):
    """Of each variant, as `centre` gives them."""

    af: np.ndarray
    length: np.ndarray  # zero if it does not vary, or is too rare


def spread_of(dosage: np.ndarray, basis: np.ndarray, min_maf: float) -> Spread:
    """Without keeping the centred values."""
    step = max(16, _SLAB // dosage.shape[1])
    frequencies = []
    lengths = []
    for start in range(0, len(dosage) or 1, step):
        centred = centre(dosage[start : start + step], basis, min_maf)
        frequencies.append(centred.af)
        lengths.append(centred.length)
    return Spread(np.concatenate(frequencies), np.concatenate(lengths))


def _minor_alleles(dosage: np.ndarray, af: np.ndarray) -> np.ndarray:
    if dosage.dtype != np.int8 or dosage.min(initial=0) < 0:
        dosage = np.where(dosage >= 0, dosage, 2 * af[:, None]).astype(np.float32)
    return np.where(af[:, None] > 0.5, 2 - dosage, dosage)


def unit_variants(dosage: np.ndarray, af: np.ndarray, length: np.ndarray, basis: np.ndarray) -> UnitVariants:
    """Of variants whose length is not zero. `basis` includes the intercept."""
    return UnitVariants(_minor_alleles(dosage, af), np.where(af > 0.5, -1, 1) / length, basis)
