"""What sets summary statistics apart from a study's own data: samples that a variant lacks, and other people's LD."""

from typing import NamedTuple

import numpy as np

from .unit_variants import UnitVariants

# Over a variant's minor copies in the panel, this is the variance of its correlations from haplotypes that the
# panel lacks.
UNSEEN_HAPLOTYPES = 0.5
# This quantile of a locus's n stands for the whole study. The largest may be that of a few variants that were
# followed up in more people, beside which all the others would look poorly measured.
_WHOLE_STUDY = 0.9


def whole_study(n: np.ndarray) -> float:
    return float(np.quantile(n, _WHOLE_STUDY, method="nearest"))


class Errors(NamedTuple):
    missing: np.ndarray  # the variance that missing or extra samples add to a variant's product
    shared_slack: float  # the sampling variance of any correlation between variants
    own_slack: np.ndarray  # what each variant adds to that

    @classmethod
    def of(cls, variants: UnitVariants, n: np.ndarray, whole: float) -> "Errors":
        panel_df = len(variants.basis) - variants.basis.shape[1]
        minor_copies = variants.genotypes.sum(axis=1, dtype=float)
        return cls(
            missing=np.abs((whole - 1) / (n - 1) - 1),
            shared_slack=1 / panel_df + 1 / whole,
            own_slack=UNSEEN_HAPLOTYPES / minor_copies,
        )

    def take(self, rows: np.ndarray) -> "Errors":
        return Errors(self.missing[rows], self.shared_slack, self.own_slack[rows])

    @property
    def slack(self) -> np.ndarray:
        return self.shared_slack + self.own_slack
