"""The read_* functions: study files as tidy tables."""

from collections.abc import Callable

import numpy as np
import pyarrow as pa

from ...kernels.scan import design
from ...loaders.genotypes.formats import open_genotypes
from ...loaders.genotypes.variants import Variants, as_floats
from ...loaders.tables import covariates, phenotypes
from ...loaders.tables.matrix import Matrix
from ...loaders.tiles import block_size
from ..runtime import Call, Columns, Tiles

_CELLS = 2**18


def _melt(features: pa.Table, samples: list[str], values: np.ndarray, name: str) -> Columns:
    rows = features.take(np.repeat(np.arange(len(values)), len(samples)))
    ids = pa.array(samples, pa.string()).take(np.tile(np.arange(len(samples)), len(values)))
    return {
        **dict(zip(rows.column_names, rows.columns)),
        "sample_id": ids,
        name: values.ravel().astype(float),
    }


def _matrix_tiles(found: Matrix, id_column: str) -> Tiles:
    features = pa.table({id_column: pa.array(found.ids, pa.string()), **found.annotations})
    step = max(1, _CELLS // max(1, len(found.samples)))

    def melt(start: int) -> Columns:
        return _melt(features.slice(start, step), found.samples, found.values[start : start + step], "value")

    return Tiles(-(-len(found.ids) // step), lambda i: i * step, melt)


def _variant_tiles(
    call: Call, size: Callable[[int], int], shape: Callable[[Variants, list[str]], Columns]
) -> Tiles:
    genotypes = open_genotypes(call.source("source"))
    regions = genotypes.regions(size(len(genotypes.samples)))
    return Tiles(
        len(regions), lambda i: genotypes.read(regions[i]), lambda block: shape(block, genotypes.samples)
    )


def read_genotypes(call: Call) -> Tiles:
    def shape(block: Variants, samples: list[str]) -> Columns:
        return _melt(block.info, samples, as_floats(block.dosage), "dosage")

    return _variant_tiles(call, lambda samples: max(1, _CELLS // max(samples, 1)), shape)


def read_variants(call: Call) -> Tiles:
    def shape(block: Variants, samples: list[str]) -> Columns:
        summary = design.centre(block.dosage, np.empty((len(samples), 0)), 0)
        called = (block.dosage >= 0).sum(axis=1)
        return {
            **dict(zip(block.info.column_names, block.info.columns)),
            "af": np.where(called > 0, summary.af, np.nan),
            "ma_samples": summary.ma_samples,
            "ma_count": summary.ma_count,
            "n_missing": len(samples) - called,
        }

    return _variant_tiles(call, block_size, shape)


def read_phenotypes(call: Call) -> Tiles:
    return _matrix_tiles(phenotypes.read_phenotypes(call.source("source")), "phenotype_id")


def read_covariates(call: Call) -> Tiles:
    samples_in = call.choice("samples_in", ["auto", "rows", "columns"])
    return _matrix_tiles(covariates.read_covariates(call.source("source"), (), samples_in), "covariate_id")
