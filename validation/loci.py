"""GWAS loci on real LD, with known causal variants. Their summary statistics are drawn without the people."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np
import pandas as pd
from mosaics import haplotypes
from ordinary import CHROM, Parts, gene_name, geuvadis

LEAST_MAF = 0.01  # of a variant that a GWAS reports
# The letters of real SNPs: two in three are transitions, and one in six reads the same on both strands.
LETTERS = ["AG", "GA", "CT", "TC"] * 4 + ["AC", "CA", "GT", "TG", "AT", "TA", "CG", "GC"]
COMPLEMENT = str.maketrans("ACGT", "TGCA")


@dataclass(frozen=True)
class Population:
    """The people of a GWAS, as unit vectors whose products are their LD."""

    parts: Parts
    units: np.ndarray
    af: np.ndarray
    usable: np.ndarray

    @classmethod
    def of(cls, parts: Parts, dosage: np.ndarray, weights: np.ndarray | None = None) -> "Population":
        """`dosage` has a column for each kind of person, and `weights` how common each is."""
        weights = np.ones(dosage.shape[1]) if weights is None else weights
        mean = dosage @ weights / weights.sum()
        centred = (dosage - mean[:, None].astype(np.float32)) * np.sqrt(weights, dtype=np.float32)
        length = np.linalg.norm(centred, axis=1)
        usable = (np.minimum(mean, 2 - mean) / 2 >= LEAST_MAF) & (length > 0) & ~shares_position(parts)
        return cls(parts, centred / np.where(length > 0, length, np.inf)[:, None], mean / 2, usable)

    def near(self, gene: int, window: int) -> np.ndarray:
        return np.flatnonzero(self.usable & (np.abs(self.parts.pos - self.parts.tss[gene]) <= window))


class Locus(NamedTuple):
    name: str
    variants: np.ndarray
    causal: np.ndarray
    sizes: np.ndarray  # each causal variant's expected z


# Draws each variant's share of the samples, and whether those with one share lack the same people.
Missingness = Callable[[np.random.Generator, int], tuple[np.ndarray, bool]]


def complete(rng: np.random.Generator, count: int) -> tuple[np.ndarray, bool]:
    return np.ones(count), True


def shares_position(parts: Parts) -> np.ndarray:
    """The parts give every variant the same alleles, so these cannot be told apart in summary statistics."""
    return np.isin(parts.pos, parts.pos[1:][np.diff(parts.pos) == 0])


@cache
def descendants(people: int = 20_000) -> Population:
    """A study drawn from GEUVADIS's haplotypes. Its LD is slightly off that of their genotypes."""
    alleles, _ = haplotypes()
    weights = np.random.default_rng(0).multinomial(
        2 * people, np.full(alleles.shape[1], 1 / alleles.shape[1])
    )
    return Population.of(geuvadis(), 2 * alleles, weights.astype(float))


def draw_loci(
    rng: np.random.Generator,
    population: Population,
    count: int,
    window: int,
    sizes: Callable[[], np.ndarray],
    least_maf: float = 0.05,
) -> list[Locus]:
    """Around random genes. `sizes` draws a z for each causal variant of a locus."""
    maf = np.minimum(population.af, 1 - population.af)
    loci = []
    while len(loci) < count:
        variants = population.near(rng.integers(len(population.parts.tss)), window)
        candidates = variants[maf[variants] >= least_maf]
        if len(candidates) >= 50:
            z = sizes()
            loci.append(
                Locus(gene_name(len(loci)), variants, rng.choice(candidates, len(z), replace=False), z)
            )
    return loci


def summary_statistics(
    rng: np.random.Generator,
    population: Population,
    loci: list[Locus],
    n: int,
    missingness: Missingness = complete,
) -> pd.DataFrame:
    tables = []
    for locus in loci:
        units = population.units[locus.variants]
        signal = locus.sizes @ population.units[locus.causal]
        trait = signal + rng.normal(size=units.shape[1])
        share, same_people = missingness(rng, len(units))
        lacking = units @ rng.normal(size=units.shape[1]) if same_people else rng.normal(size=len(units))
        products = units @ trait + np.sqrt(1 / share - 1) * lacking
        r = products / np.sqrt(n + signal @ signal)
        columns = {
            "locus": locus.name,
            "variant_id": [f"v{variant}" for variant in locus.variants],
            "pos": population.parts.pos[locus.variants],
            "af": population.af[locus.variants],
            "z": r * np.sqrt(share * n / (1 - r * r)),
            "n": (share * n).round(),
            "causal": np.isin(locus.variants, locus.causal),
        }
        tables.append(pd.DataFrame(columns))
    return pd.concat(tables, ignore_index=True).assign(chrom=CHROM, effect_allele="G", other_allele="A")


def with_mixed_strands(rng: np.random.Generator, parts: Parts, table: pd.DataFrame) -> pd.DataFrame:
    """Rewrites the panel with the letters of real SNPs. Half of the table's rows are on the other strand."""
    letters = pd.Series(rng.choice(LETTERS, len(parts.pos)))
    parts.write_sites(letters)
    letters = letters[table.variant_id.str[1:].astype(int)].reset_index(drop=True)
    letters = letters.where(rng.random(len(table)) < 0.5, letters.str.translate(COMPLEMENT))
    return table.assign(other_allele=letters.str[0], effect_allele=letters.str[1])
