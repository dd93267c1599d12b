"""The columns that describe a phenotype-variant pair, for `qtl_scan` and for lead pairs."""

from collections.abc import Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ...kernels.scan.correlation import Correlations
from ...kernels.scan.design import Centred
from ...kernels.scan.qtl_scan import statistics
from ...kernels.scan.safe_z import CENTRE
from ...loaders.cohort import Cohort
from ...loaders.genotypes.variants import Region, Variants
from ...loaders.study import OK, Study
from ..runtime import Columns

# Arrays with a value for each pair. `phenotype` and `variant` number them in the study and the block.
Pairs = dict[str, np.ndarray]


def variant_ranges(variants: Variants, windows: list[Region | None] | None, cohort: Cohort) -> np.ndarray:
    """The first and one past the last variant of each phenotype's window, as two rows."""
    if windows is None:
        return np.array([[0] * len(cohort.phenotypes), [len(variants)] * len(cohort.phenotypes)])
    edges = [(window.start, window.end + 1) for p in cohort.phenotypes if (window := windows[p])]
    return np.searchsorted(variants.pos, np.array(edges).T).copy()


def summarise_pairs(
    cohort: Cohort, found: Correlations | Centred, p: np.ndarray, v: np.ndarray, start: int
) -> Pairs:
    """Of the cohort's phenotypes `p` and the variants `v` of `found`, which begins at `start` in the block."""
    return {
        "phenotype": cohort.phenotypes.astype(np.int32)[p],
        "variant": (v + start).astype(np.int32, copy=False),
        "af": found.af[v],
        "ma_samples": found.ma_samples[v],
        "ma_count": found.ma_count[v],
        "df": np.full(len(v), cohort.df, np.int32),
    }


def linear_pairs(
    cohort: Cohort, variants: Variants, found: Correlations, p: np.ndarray, v: np.ndarray
) -> Pairs:
    """The same with the linear model's statistics."""
    tests = statistics(found.r[p, v], cohort.length[p] / found.length[v], cohort.df, cohort.robust)
    if cohort.tails.skewed.any():
        far = np.flatnonzero(np.abs(tests["z"]) > CENTRE)
        needed = np.bincount(v[far], minlength=len(found.af)) > 0
        rows, places = np.flatnonzero(needed), np.cumsum(needed) - 1
        dosage = cohort.own_samples(variants.dosage[found.start + rows])
        tests["z"][far] = cohort.tails.safe_z(
            tests["z"][far], tests["r"][far], p[far], places[v[far]], dosage, found.af[rows]
        )
    return summarise_pairs(cohort, found, p, v, found.start) | tests


def repeat(values: pa.Array, rows: np.ndarray) -> pa.Array:
    """values[rows]. DuckDB takes text as a dictionary, which saves copying it for every pair."""
    if pa.types.is_string(values.type) and len(rows) > len(values) and not values.null_count:
        return pa.DictionaryArray.from_arrays(rows, values, safe=False)
    return values.take(rows)


def describe_pairs(study: Study, variants: Variants, parts: Sequence[Pairs]) -> Columns:
    """The rows of a result, with names and places."""
    pairs = (
        parts[0]
        if len(parts) == 1
        else {name: np.concatenate([own[name] for own in parts]) for name in parts[0]}
    )
    v, present = pairs["variant"], np.bincount(pairs["phenotype"]) > 0
    phenotypes, p = np.flatnonzero(present), (np.cumsum(present, dtype=np.int32) - 1)[pairs["phenotype"]]
    info = {name: repeat(variants.info[name].combine_chunks(), v) for name in variants.info.column_names}
    spans = [study.spans[i] for i in phenotypes]
    chroms = pc.dictionary_encode(variants.info["chrom"].combine_chunks())
    own_chrom = pc.index_in(pa.array([span and span.chrom for span in spans], pa.string()), chroms.dictionary)
    starts = pa.array([span and span.start for span in spans], pa.int64())
    distance = pc.subtract(info["pos"], starts.take(p))
    if len(chroms.dictionary) > 1 or own_chrom.null_count:
        distance = pc.if_else(pc.equal(own_chrom.take(p), chroms.indices.take(v)), distance, None)
    names = {"phenotype_id": repeat(study.ids.take(phenotypes), p), **info, "start_distance": distance}
    return {"firth": False, "status": OK, **pairs, **names}
