"""A seeded study with linkage disequilibrium and known truth."""

from dataclasses import dataclass

import numpy as np


def genotypes(rng: np.random.Generator, variants: int, samples: int, ploidy: int = 2) -> np.ndarray:
    """ALT counts (variants in rows) of haplotypes that are mosaics of related founders."""
    founders, haplotypes = 32, samples * ploidy
    out = np.empty((variants, samples), np.int8)
    source = rng.integers(founders, size=haplotypes)
    for start in range(0, variants, 50):
        # A variant marks one clade of the founders, whose tree is redrawn now and then.
        if start == 0 or rng.random() < 0.3:
            leaf = rng.permutation(founders)
        switch = rng.random(haplotypes) < 0.15
        source[switch] = rng.integers(founders, size=switch.sum())
        count = min(50, variants - start)
        depth = rng.choice([1, 2, 3, 4], size=(count, 1), p=[0.25, 0.3, 0.3, 0.15])
        alleles = leaf[source] >> depth == rng.integers(founders, size=(count, 1)) >> depth
        alleles ^= rng.random(alleles.shape) < 0.01 * (rng.random((count, 1)) < 0.5)
        alleles ^= rng.random((count, 1)) < 0.2
        out[start : start + count] = alleles.reshape(count, samples, ploidy).sum(axis=2)
    return out


@dataclass(frozen=True)
class Chromosome:
    pos: np.ndarray
    dosage: np.ndarray
    tss: np.ndarray
    expression: np.ndarray  # genes by samples
    causal: np.ndarray  # each gene's variant, or -1
    slope: np.ndarray


def chromosome(
    rng: np.random.Generator, covariates: np.ndarray, variants: int, genes: int, pi0: float, sigma: float
) -> Chromosome:
    """A share 1 - pi0 of genes has one causal variant within 1 Mb, whose expected z is N(0, sigma^2)."""
    samples = covariates.shape[1]
    pos = np.cumsum(rng.integers(1, 4000, size=variants))
    dosage = genotypes(rng, variants, samples)
    tss = np.sort(rng.integers(1, pos[-1], size=genes))
    causal = rng.integers(np.searchsorted(pos, tss - 10**6), np.searchsorted(pos, tss + 10**6))
    spread = dosage[causal].std(axis=1)
    active = (rng.random(genes) >= pi0) & (spread > 0)
    slope = np.sinh(rng.normal(0, sigma, genes) / np.sqrt(samples - 3)) / np.where(active, spread, np.inf)
    expression = slope[:, None] * dosage[causal] + rng.normal(size=(genes, samples))
    expression += rng.normal(0, 0.5, (genes, len(covariates))) @ covariates
    return Chromosome(pos, dosage, tss, expression, np.where(active, causal, -1), slope)
