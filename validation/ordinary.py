"""Studies made of real parts: real genotypes, and real raw expression with its samples shuffled.

After the shuffle there is no eQTL unless one is planted. Genes keep their skew, outliers and correlations.
"""

import tarfile
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import cache, cached_property
from pathlib import Path

import numpy as np
import pandas as pd
import pgenlib
import pyarrow as pa
from simulations import GEUVADIS, RARE_VARIANTS, YEAST_EXPRESSION, YEAST_GENOTYPES

from duckfdr.kernels.scan import design
from duckfdr.loaders.genotypes.formats import GenotypeOptions, open_genotypes

WINDOW = 100_000
CHROM = "7"  # every study is written as one chromosome
# Draws the mean z of some causal variants.
Shape = Callable[[np.random.Generator, int], np.ndarray]


def normal_effects(rng: np.random.Generator, count: int) -> np.ndarray:
    """As wide as z_reg_fit finds them on GEUVADIS."""
    return rng.normal(0, 6.5, count)


def unpack_geuvadis(folder: Path) -> None:
    with tarfile.open(GEUVADIS) as archive:
        archive.extractall(folder, filter="data")


def tidy(values: np.ndarray, samples: list[str], **places: object) -> pa.Table:
    """Phenotypes, in rows, as a table. Their ids sort in that order."""
    rows, columns = np.indices(values.shape, np.int32).reshape(2, -1)
    ids = pa.array([f"p{i:06}" for i in range(len(values))]).take(rows)
    own = {name: pa.array(np.broadcast_to(place, len(values))).take(rows) for name, place in places.items()}
    return pa.table(
        {"phenotype_id": ids, "sample_id": pa.array(samples).take(columns), "value": values.ravel(), **own}
    )


def gene_name(gene: int) -> str:
    return f"gene{gene:04}"


def _write(name: str, header: list[str], labels: list[str], values: np.ndarray) -> None:
    lines = [label + "\t" + "\t".join(f"{x:.7g}" for x in row) for label, row in zip(labels, values.tolist())]
    Path(name).write_text("\n".join(["\t".join(header), *lines, ""]))


@dataclass(frozen=True)
class Parts:
    """Matrices have samples in columns. The files are g.pgen, and p.bed and c.txt for each study."""

    dosage: np.ndarray
    pos: np.ndarray
    expression: np.ndarray
    tss: np.ndarray
    covariates: np.ndarray
    window: int

    @property
    def samples(self) -> list[str]:
        return [f"s{i:03}" for i in range(self.expression.shape[1])]

    @cached_property
    def maf(self) -> np.ndarray:
        frequency = self.dosage.mean(axis=1) / 2
        return np.minimum(frequency, 1 - frequency)

    @cached_property
    def ancestry(self) -> np.ndarray:
        """The components of a short region, which predict its variants far better than real ancestry does."""
        common = self.dosage[self.maf > 0.05]
        return np.linalg.svd(common - common.mean(axis=1, keepdims=True), full_matrices=False)[2][:5]

    def written(self, samples: int | None = None) -> "Parts":
        """The first samples, or all, and the variants that vary in them. Writes their genotypes."""
        dosage = self.dosage[:, :samples]
        varies = dosage.min(axis=1) < dosage.max(axis=1)
        parts = replace(
            self,
            dosage=np.ascontiguousarray(dosage[varies]),
            pos=self.pos[varies],
            expression=self.expression[:, :samples],
            covariates=self.covariates[:, :samples],
        )
        with pgenlib.PgenWriter(b"g.pgen", len(parts.samples), len(parts.pos), False) as writer:
            writer.append_biallelic_batch(parts.dosage)
        parts.write_sites(["AG"] * len(parts.pos))
        Path("g.psam").write_text("\n".join(["#IID", *parts.samples, ""]))
        return parts

    def write_sites(self, letters: Iterable[str]) -> None:
        """With each variant's REF and ALT."""
        sites = (f"{CHROM}\t{self.pos[v]}\tv{v}\t{ref}\t{alt}\n" for v, (ref, alt) in enumerate(letters))
        Path("g.pvar").write_text("#CHROM\tPOS\tID\tREF\tALT\n" + "".join(sites))

    def _shuffled(self, rng: np.random.Generator, covariates: str) -> tuple[np.ndarray, np.ndarray]:
        order = rng.permutation(len(self.samples))
        known = self.covariates[:0] if covariates == "none" else self.covariates
        return self.expression[:, order], known[:, order]

    @staticmethod
    def _noise_sd(values: np.ndarray, known: np.ndarray) -> np.ndarray:
        length = design.residualize(values, design.covariate_basis(known.T))[1]
        return length / np.sqrt(values.shape[1] - 1 - len(known))

    def _unit(self, variant: int) -> np.ndarray:
        """Times the noise's sd, this is an effect whose z is about 1."""
        dosage = self.dosage[variant]
        return dosage / np.linalg.norm(dosage - dosage.mean())

    def _write_study(self, values: np.ndarray, known: np.ndarray) -> None:
        places = [f"{CHROM}\t{tss - 1}\t{tss}\t{gene_name(gene)}" for gene, tss in enumerate(self.tss)]
        _write("p.bed", ["#chr", "start", "end", "id", *self.samples], places, values)
        _write("c.txt", ["id", *self.samples], [f"c{i}" for i in range(len(known))], known)

    def write_study(
        self, seed: int, covariates: str, share: float, shape: Shape = normal_effects
    ) -> np.ndarray:
        """Plant an eQTL of MAF 0.01 or more in a share of the genes. Returns which genes have one.

        `covariates` is "none", "real" or "ancestry". The last adds confounders to the real ones.
        """
        rng = np.random.default_rng(seed)
        values, known = self._shuffled(rng, covariates)
        noise = self._noise_sd(values, known)
        if covariates == "ancestry":
            loadings = rng.normal(size=(len(values), len(self.ancestry)))
            values = values + 3 * noise[:, None] * loadings @ self.ancestry
            known = np.vstack([known, self.ancestry])
        has_eqtl = rng.random(len(values)) < share
        for gene, z in zip(np.flatnonzero(has_eqtl), shape(rng, has_eqtl.sum())):
            near = (np.abs(self.pos - self.tss[gene]) <= self.window) & (self.maf >= 0.01)
            values[gene] += z * noise[gene] * self._unit(rng.choice(np.flatnonzero(near)))
        self._write_study(values, known)
        return has_eqtl

    def write_causal(self, seed: int, causal: list[np.ndarray], normal: bool) -> None:
        """Plant these variants in each gene, with the real covariates, and normal noise or the real expression."""
        rng = np.random.default_rng(seed)
        values, known = self._shuffled(rng, "real")
        noise = self._noise_sd(values, known)
        if normal:
            values = noise[:, None] * rng.normal(size=values.shape)
        for gene, variants in enumerate(causal):
            for variant, z in zip(variants, normal_effects(rng, len(variants))):
                values[gene] += z * noise[gene] * self._unit(variant)
        self._write_study(values, known)


def _read_vcf(path: Path) -> tuple[np.ndarray, np.ndarray]:
    """Calls and positions."""
    source = open_genotypes(GenotypeOptions([str(path)], None, False, "auto", 1))
    blocks = [source.read(region) for region in source.regions(10**6)]
    calls = np.vstack([block.dosage for block in blocks]).round().astype(np.int8)
    return calls, np.concatenate([block.pos for block in blocks])


@cache
def geuvadis() -> Parts:
    """Chromosome 22: 608 genes, 85,485 common variants, 358 people and 53 covariates, at the default window."""
    unpack_geuvadis(Path())
    covariates = pd.read_csv("genes.covariates.pc50.txt.gz", sep=" ", index_col=0)
    genes = pd.read_csv("genes.50percent.chr22.bed.gz", sep="\t")
    dosage, pos = _read_vcf(Path("genotypes.chr22.vcf.gz"))
    expression = genes[list(covariates)].to_numpy()
    return Parts(dosage, pos, expression, genes.end.to_numpy(), covariates.to_numpy(), 1_000_000)


@cache
def rare_variants() -> Parts:
    """GEUVADIS's genes, laid along 2 Mb of the 1000 Genomes' East Asians. Most of its 12,969 variants are rare."""
    parts = geuvadis()
    dosage, pos = _read_vcf(RARE_VARIANTS)
    tss = np.linspace(pos[0] + WINDOW, pos[-1] - WINDOW, len(parts.tss)).astype(int)
    return replace(parts, dosage=dosage[:, : len(parts.samples)], pos=pos, tss=tss, window=WINDOW)


@cache
def yeast_cross() -> Parts:
    """Every third gene of 112 haploid segregants (Brem et al. 2005), whose LD spans a window."""
    markers = pd.read_csv(YEAST_GENOTYPES, sep="\t")
    genes = pd.read_csv(YEAST_EXPRESSION, sep="\t").dropna(subset=["chr", "start"])[::3]
    samples = list(markers.columns[3:])
    pos = (markers.chr * 10**7 + markers.pos).to_numpy(int)
    tss = (genes.chr * 10**7 + genes.start).to_numpy(int)
    order = np.argsort(pos, kind="stable")
    calls = markers[samples].to_numpy()[order]
    dosage = (2 * (calls == calls.max())).astype(np.int8)
    expression = genes[samples].to_numpy(float)
    usable = (np.abs(pos - tss[:, None]).min(axis=1) <= WINDOW) & (expression.std(axis=1) > 0)
    return Parts(dosage, pos[order], expression[usable], tss[usable], np.empty((0, len(samples))), WINDOW)
