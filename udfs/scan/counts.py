"""qtl_scan for read counts: each sample's library size, and the tests of a cohort."""

from collections.abc import Iterator

import numpy as np

from ...kernels.counts.null_model import NullModel, fit_null
from ...kernels.counts.score import score_tests
from ...kernels.resampling.schemes import with_intercept
from ...kernels.scan.design import centre
from ...loaders.cohort import Cohort
from ...loaders.genotypes.variants import Variants
from ...loaders.matching import KnownSamples, locate
from ...loaders.study import UNCONVERGED, Study
from ...loaders.tables.count_checks import check_not_logged
from ...loaders.tables.counts import read_counts, zero_filled
from ...loaders.tables.matrix import check_ids
from ...support.errors import DuckfdrError, few, note
from ...support.threads import stop_point
from ..prepare.counts import sizes_of
from ..runtime import Call, refuse, side_table
from ..study.method import Outcome
from ..study.pairs import Pairs, summarise_pairs

_FEWEST_GENES = 50
_FEWEST_WITH_READS = 10


def _from_counts(call: Call, known: KnownSamples) -> tuple[list[str], np.ndarray]:
    """From every gene, whichever are scanned."""
    counts = read_counts(call.sources("phenotypes"), known)
    if len(counts.ids) < _FEWEST_GENES or len(set(counts.annotations["chrom"]) - {None}) == 1:
        raise DuckfdrError(
            f"{counts.origin} has only a few genes or one chromosome, which cannot give library sizes; "
            "pass library_sizes, from all genes"
        )
    return counts.samples, sizes_of(counts, "tmm", call.threads)["library_size"]


def _log_library_sizes(call: Call, study: Study) -> np.ndarray:
    known = KnownSamples(study.samples)
    if "library_sizes" in call:
        table = side_table(call, "library_sizes", sample_id=str, library_size=float)
        ids = table["sample_id"].to_pylist()
        check_ids(ids, "sample", "library_sizes")
        ids = known.respell(ids, "library_sizes")
        sizes = table["library_size"].to_numpy()
    else:
        ids, sizes = _from_counts(call, known)
    if absent := sorted(set(study.samples) - set(ids)):
        raise DuckfdrError(
            f"these samples have no library size: {few(absent)}. The option samples can leave them out"
        )
    sizes = sizes[locate(study.samples, ids)]
    if (wrong := ~(np.isfinite(sizes) & (sizes > 0))).any():
        raise refuse("library_size", "above 0", float(sizes[wrong][0]))
    check_not_logged(sizes, np.nansum(study.values, axis=0))
    return np.log(sizes / sizes.mean())


class CountTests:
    def __init__(self, call: Call, study: Study) -> None:
        self._offset = _log_library_sizes(call, study)
        self._min_maf = study.options.min_maf
        if not isinstance(call.sources("phenotypes")[0], str):
            study.values = zero_filled(study.values)
        if 2 * np.count_nonzero(study.values % 1 > 0) > np.count_nonzero(study.values > 0):
            note("Most of the values are not whole. This family needs read counts, before any normalisation.")
        # Without a window, a gene comes again with each block of variants.
        self._models: dict[int, NullModel | None] | None = {} if study.windows is None else None

    def _model(self, p: int, y: np.ndarray, basis: np.ndarray, samples: np.ndarray) -> NullModel | None:
        models = {} if self._models is None else self._models
        if p not in models:
            models[p] = fit_null(y, basis, self._offset[samples])
        return models[p]

    def pairs(
        self, cohort: Cohort, variants: Variants, ranges: np.ndarray, outcome: Outcome
    ) -> Iterator[Pairs]:
        dosage = cohort.own_samples(variants.dosage)
        basis = with_intercept(cohort.basis)
        found = centre(dosage, cohort.basis, self._min_maf)
        for i, (y, p, first, last) in enumerate(
            zip(cohort.values, cohort.phenotypes.tolist(), *ranges.tolist())
        ):
            stop_point()
            if y.min() < 0:
                outcome.status[p] = "values are not counts"
            elif np.count_nonzero(y) < _FEWEST_WITH_READS:
                outcome.status[p] = "too few samples with reads"
            elif (model := self._model(p, y, basis, cohort.samples)) is None:
                outcome.status[p] = UNCONVERGED
            else:
                v, tests = score_tests(y, model, basis, dosage, found, slice(first, last), cohort.robust)
                outcome.tested += [p] * bool(len(v))
                pairs = summarise_pairs(cohort, found, np.full(len(v), i), v, 0) | tests
                yield {name: values for name, values in pairs.items() if name != "df"}
