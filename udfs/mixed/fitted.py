"""A cohort's mixed model, as the scan and the resampling use it."""

from functools import cached_property

import numpy as np

from ...kernels.mixed.model import Dealing, Mixed
from ...kernels.numerics.student import MAX_R
from ...kernels.scan.correlation import Correlations
from ...kernels.scan.design import frequency_and_spread
from ...kernels.scan.qtl_scan import statistics
from ...kernels.scan.safe_z import CENTRE
from ...loaders.cohort import Cohort
from ...loaders.genotypes.variants import Variants
from ...loaders.study import Study
from ..study.pairs import Pairs, summarise_pairs


def chrom_of(variants: Variants) -> str | None:
    """With no variant there is nothing to leave out, which an empty name gives."""
    return variants.info["chrom"][0].as_py() if len(variants) else ""


class Fitted:
    def __init__(self, study: Study, cohort: Cohort, chrom: str | None) -> None:
        """For testing variants on `chrom`."""
        assert study.relatedness is not None
        self.cohort, self._min_maf = cohort, study.options.min_maf
        self.model = Mixed(
            study.relatedness.decomposition(cohort.samples, chrom), cohort.values, cohort.conditions
        )

    @cached_property
    def dealing(self) -> Dealing:
        return self.model.dealing(self.cohort.robust, self.cohort.masked)

    def by_donor(self, dosage: np.ndarray) -> np.ndarray:
        """From all the study's samples to one of each of the cohort's donors."""
        return dosage.take(self.cohort.samples[self.model.decomposition.one_per_donor], axis=1)

    def scan(self, variants: Variants, ranges: np.ndarray) -> tuple[Correlations, np.ndarray]:
        return self.model.scan(self.cohort.own_samples(variants.dosage), ranges, self._min_maf)

    def pairs(
        self, variants: Variants, found: Correlations, lengths: np.ndarray, p: np.ndarray, v: np.ndarray
    ) -> Pairs:
        tests = statistics(
            found.r[p, v], self.model.length[p] / lengths[p, v], self.cohort.df, self.cohort.robust
        )
        tails, scale = self.dealing
        if len(far := np.flatnonzero((np.abs(tests["z"]) > CENTRE) & tails.skewed[p])):
            rows, places = np.unique(v[far], return_inverse=True)
            dosage = self.by_donor(variants.dosage[found.start + rows])
            r = np.clip(tests["r"][far] / scale[p[far]], -MAX_R, MAX_R)
            tests["z"][far] = tails.safe_z(
                tests["z"][far], r, p[far], places, dosage, frequency_and_spread(dosage)[0]
            )
        return summarise_pairs(self.cohort, found, p, v, found.start) | tests
