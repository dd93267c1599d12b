"""The columns that describe a phenotype-variant pair, for `qtl_scan` and for lead pairs."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from duckfdr.kernels.qtl_scan import Correlations, statistics
from duckfdr.loaders.study import OK, Cohort, Study
from duckfdr.loaders.variants import Region, Variants

from .call import Columns


def variant_ranges(variants: Variants, windows: list[Region | None] | None, cohort: Cohort) -> np.ndarray:
    """The first and one past the last variant of each phenotype's window, as two rows."""
    if windows is None:
        return np.array([[0] * len(cohort.phenotypes), [len(variants)] * len(cohort.phenotypes)])
    edges = [(window.start, window.end + 1) for p in cohort.phenotypes if (window := windows[p])]
    return np.searchsorted(variants.pos, np.array(edges).T).copy()


def pair_columns(
    study: Study, cohort: Cohort, variants: Variants, found: Correlations, p: np.ndarray, v: np.ndarray
) -> Columns:
    """Describe the pairs of the cohort's phenotypes `p` with variants `v`, all on one chromosome."""
    info = variants.info.take(v)
    chrom = variants.info["chrom"][0].as_py() if len(variants) else None
    spans = [study.spans[i] for i in cohort.phenotypes]
    starts = pa.array([span.start if span and span.chrom == chrom else None for span in spans], pa.int64())
    return {
        "phenotype_id": study.ids.take(cohort.phenotypes).take(p),
        **dict(zip(info.column_names, info.columns)),
        "start_distance": pc.subtract(info["pos"], starts.take(p)),
        "af": found.af[v],
        "ma_samples": found.ma_samples[v],
        "ma_count": found.ma_count[v],
        "df": cohort.df,
        **statistics(found.r[p, v], cohort.length[p] / found.length[v], cohort.df),
        "status": OK,
    }
