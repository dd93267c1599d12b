"""Genotypes with real LD: mosaics of the phased GEUVADIS chr22 haplotypes in Debian's qtltools-example."""

import tempfile
from functools import cache
from pathlib import Path

import cyvcf2
import numpy as np
import pgenlib
from ordinary import unpack_geuvadis

CHROMOSOMES, EACH = 10, 1000


@cache
def haplotypes() -> tuple[np.ndarray, np.ndarray]:
    """Alleles, with variants in rows, and positions."""
    with tempfile.TemporaryDirectory() as folder:
        unpack_geuvadis(Path(folder))
        records = list(cyvcf2.VCF(f"{folder}/genotypes.chr22.vcf.gz"))
    alleles = np.array([r.genotype.array()[:, :2].ravel() for r in records], np.int8)
    return alleles, np.array([r.POS for r in records])


def write_genotypes(rng: np.random.Generator, stem: Path, samples: int) -> np.ndarray:
    """A .pgen in which each chromosome is its own sample of sites, with a recombination about every megabase."""
    (panel, positions), parts, sites = haplotypes(), [], []
    for chrom in range(1, CHROMOSOMES + 1):
        rows = np.sort(rng.choice(len(positions), EACH, replace=False))
        gaps = np.diff(positions[rows], prepend=0)[:, None]
        segment = np.cumsum(rng.random((EACH, 2 * samples)) < gaps / 1e6, axis=0)
        donors = rng.integers(panel.shape[1], size=(segment.max() + 1, 2 * samples))
        alleles = panel[rows[:, None], np.take_along_axis(donors, segment, 0)]
        parts.append(alleles[:, ::2] + alleles[:, 1::2])
        sites += [(chrom, pos) for pos in positions[rows]]
    g = np.vstack(parts)
    with pgenlib.PgenWriter(bytes(stem.with_suffix(".pgen")), samples, len(g), False) as writer:
        writer.append_biallelic_batch(g)
    lines = (f"{chrom}\t{pos}\t{i}\tA\tC\n" for i, (chrom, pos) in enumerate(sites))
    stem.with_suffix(".pvar").write_text("#CHROM\tPOS\tID\tREF\tALT\n" + "".join(lines))
    stem.with_suffix(".psam").write_text("#IID\n" + "".join(f"s{i}\n" for i in range(samples)))
    return g
