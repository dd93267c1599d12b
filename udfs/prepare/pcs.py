"""phenotype_pcs and genotype_pcs, as covariates."""

from collections.abc import Iterator
from itertools import groupby

import numpy as np

from ...kernels.prepare.components import components, count_beyond_noise, standardize
from ...kernels.prepare.pruning import Pruner
from ...loaders.matching import KnownSamples, locate
from ...loaders.relatedness.computed import sum_products
from ...loaders.relatedness.labelled import MOST_SAMPLES
from ...loaders.relatedness.relatedness import BLOCK
from ...loaders.study import Study
from ...loaders.tables.counts import note_raw_counts
from ...loaders.tables.matrix import Matrix
from ...loaders.tables.phenotypes import read_phenotypes
from ...support.errors import DuckfdrError, note
from ...support.threads import stop_point
from ..readers.study_files import matrix_tiles
from ..runtime import Call, Columns, Tiles, id_list
from ..study.options import open_study


def _check_size(samples: list[str]) -> None:
    if len(samples) > MOST_SAMPLES:
        raise DuckfdrError(f"it works for up to {MOST_SAMPLES:,} samples, and there are {len(samples):,}")


def _as_covariates(kind: str, vectors: np.ndarray, k: int, samples: list[str]) -> Tiles:
    if k > len(vectors):
        raise DuckfdrError(f"k is {k:,}, but the {kind}s have only {len(vectors):,} components")
    return matrix_tiles(
        Matrix("", [f"{kind}_pc{i + 1}" for i in range(k)], samples, vectors[:k]), "covariate_id"
    )


def phenotype_pcs(call: Call) -> Tiles | list[Columns]:
    k, listed = call.integer("k", 0) if "k" in call else None, id_list(call, "samples", "sample_id")
    found = read_phenotypes(call.sources("source"), KnownSamples())
    if not found.ids:
        return []
    _check_size(
        samples := sorted(listed.among(set(found.samples), found.origin) if listed else found.samples)
    )
    values = found.values[np.ix_(np.argsort(found.ids), locate(samples, found.samples))]
    note_raw_counts(values)
    units = standardize(values)
    variances, vectors = components(units.T @ units)
    if k is None:
        k = min(count_beyond_noise(units, variances, call.threads), len(samples) // 4)
        note(
            f"Chose {k} phenotype PCs, which hold {variances[:k].sum() / max(len(units), 1):.0%} of the variance."
        )
    return _as_covariates("phenotype", vectors, k, samples)


def _pruned(study: Study, max_r2: float, window: int) -> Iterator[np.ndarray]:
    """The sex chromosomes would make sex a component, so they count only if `region` asks for them."""
    genotypes = study.genotypes
    skipped = [] if genotypes.limits else genotypes.find_chroms({"X", "Y", "XY", "MT"}).values()
    for chrom, regions in groupby(genotypes.regions(BLOCK), lambda region: region.chrom):
        pruner = Pruner(len(study.samples), max_r2, window, study.options.min_maf)
        for region in regions if chrom not in skipped else []:
            stop_point()
            block = study.read(region)
            yield pruner.thin(block.dosage, block.pos.astype(float)) if max_r2 < 1 else block.dosage


def genotype_pcs(call: Call) -> Tiles | list[Columns]:
    k, max_r2, window = call.integer("k", 0), call.number("max_r2", 0, 1), call.integer("prune_window", 0)
    if not (study := open_study(call, with_phenotypes=False)).samples:
        return []
    _check_size(study.samples)
    found = sum_products(
        _pruned(study, max_r2, window), len(study.samples), study.options.min_maf, True, call.threads
    )
    study.report(study.take_tally())
    vectors = components(found.kinship("no variant on an autosome is common enough"))[1]
    note(f"The genotype PCs are of {found.variants:,} variants.")
    return _as_covariates("genotype", vectors, k, study.samples)
