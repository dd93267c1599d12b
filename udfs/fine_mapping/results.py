"""The options and result columns that fine_map and fine_map_sumstats share."""

from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from ...kernels.fine_mapping.fit import Fit
from ...kernels.fine_mapping.sets import counted_effects, credible_sets, set_numbers
from ...kernels.fine_mapping.susie import Model
from ..runtime import Call, Columns


@dataclass(frozen=True)
class SusieOptions:
    model: Model
    coverage: float
    min_abs_corr: float

    @classmethod
    def of(cls, call: Call) -> "SusieOptions":
        return cls(
            Model(call.integer("max_signals", 1, 100), call.flag("as_susier")),
            call.number("coverage", 0, 1, above=True),
            call.number("min_abs_corr", 0, 1),
        )


class Findings:
    """The effects of a fit that count, and their sets."""

    def __init__(self, fit: Fit, options: SusieOptions, unit: float) -> None:
        """`unit` takes an effect of a unit vector to one of a standardised variant, on the trait's scale."""
        self.fit = fit
        self._counted = counted_effects(fit, options.model.as_susier, unit)
        self.sets = credible_sets(fit, self._counted, options.coverage, options.min_abs_corr)

    def variant_columns(self, per_allele: np.ndarray) -> Columns:
        """`per_allele` takes each variant's effect to that of one allele, on the trait's scale."""
        posterior = self.fit.posterior(self._counted)
        log_bf = self.fit.variant_log_bf([credible.effect for credible in self.sets])
        ends = np.arange(len(per_allele) + 1, dtype=np.int32) * len(self.sets)
        return {
            "pip": posterior.pip,
            "credible_set": set_numbers(self.fit, self.sets),
            "posterior_mean": posterior.mean * per_allele,
            "posterior_sd": posterior.sd * np.abs(per_allele),
            "log_bf": pa.ListArray.from_arrays(ends, log_bf.T.ravel()),
        }
