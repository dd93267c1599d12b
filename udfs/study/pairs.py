"""The columns that describe a phenotype-variant pair, for `qtl_scan` and for lead pairs."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ...kernels.scan.design import Centred
from ...kernels.scan.qtl_scan import Correlations, statistics
from ...loaders.genotypes.variants import Region, Variants
from ...loaders.study import OK, Cohort, Study
from ..runtime import Columns


def variant_ranges(variants: Variants, windows: list[Region | None] | None, cohort: Cohort) -> np.ndarray:
    """The first and one past the last variant of each phenotype's window, as two rows."""
    if windows is None:
        return np.array([[0] * len(cohort.phenotypes), [len(variants)] * len(cohort.phenotypes)])
    edges = [(window.start, window.end + 1) for p in cohort.phenotypes if (window := windows[p])]
    return np.searchsorted(variants.pos, np.array(edges).T).copy()


def _repeat(values: pa.Array, rows: np.ndarray) -> pa.Array:
    """values[rows]. DuckDB takes text as a dictionary, which saves copying it for every pair."""
    if pa.types.is_string(values.type) and len(rows) > len(values) and not values.null_count:
        return pa.DictionaryArray.from_arrays(rows, values, safe=False)
    return values.take(rows)


def describe_pairs(
    study: Study,
    cohort: Cohort,
    variants: Variants,
    found: Correlations | Centred,
    p: np.ndarray,
    v: np.ndarray,
) -> Columns:
    """Describe the pairs of the cohort's phenotypes `p` with variants `v`, all on one chromosome."""
    info = {name: _repeat(variants.info[name].combine_chunks(), v) for name in variants.info.column_names}
    chrom = variants.info["chrom"][0].as_py() if len(variants) else None
    spans = [study.spans[i] for i in cohort.phenotypes]
    starts = pa.array([span.start if span and span.chrom == chrom else None for span in spans], pa.int64())
    return {
        "phenotype_id": _repeat(study.ids.take(cohort.phenotypes), p),
        **info,
        "start_distance": pc.subtract(info["pos"], starts.take(p)),
        "af": found.af[v],
        "ma_samples": found.ma_samples[v],
        "ma_count": found.ma_count[v],
        "df": cohort.df,
    }


def pair_columns(
    study: Study, cohort: Cohort, variants: Variants, found: Correlations, p: np.ndarray, v: np.ndarray
) -> Columns:
    """The same with the linear model's statistics."""
    tests = statistics(found.r[p, v], cohort.length[p] / found.length[v], cohort.df)
    if cohort.tails.skewed.any():
        tests["z"] = cohort.tails.safe_z(tests["z"], tests["r"], p, v, cohort.dosage(variants), found.af)
    return {**describe_pairs(study, cohort, variants, found, p, v), "firth": False, **tests, "status": OK}
