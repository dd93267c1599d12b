"""SuSiE from z-scores and a reference's LD (Zou et al. 2022)."""

from typing import NamedTuple

import numpy as np

from .errors import Errors, whole_study
from .fit import Fit
from .inexact_ld import fit_with_errors
from .low_rank import fewest_columns
from .mismatch import Mismatch, check_against_ld
from .refine import refined
from .susie import Model, Trait, fit_susie
from .unit_variants import UnitVariants


class SummaryFit(NamedTuple):
    fit: Fit  # of the variants that are kept
    kept: np.ndarray
    unit: np.ndarray  # takes each one's effect to that of a standardised variant on the standardised trait
    mismatch: Mismatch
    ld_is_exact: bool  # as the fit took it


def _fit_as_exact(variants: UnitVariants, products: np.ndarray, n: float, model: Model) -> Fit:
    trait = Trait(products, squares=n - 1, n=n, estimate_variance=False)
    return refined(fit_susie(variants, trait, model), trait, model)


def fit_summaries(
    variants: UnitVariants, z: np.ndarray, n: np.ndarray, model: Model, robust: bool
) -> SummaryFit:
    """If `robust`, flipped variants are turned and strays are left out, and the other errors are allowed for."""
    correlations = z / np.sqrt(z * z + n - 2)  # with the trait
    whole = whole_study(n)
    errors = Errors.of(variants, n, whole)
    units = fewest_columns(variants.units(slice(None)))
    allow_for_errors = robust and not model.as_susier
    mismatch = check_against_ld(correlations * np.sqrt(whole - 1), units, errors, allow_for_errors)

    kept = np.arange(len(z))
    if robust:
        correlations = np.where(mismatch.flipped, -correlations, correlations)
        kept = np.flatnonzero(~mismatch.stray)

    if allow_for_errors:
        unit = np.full(len(kept), (whole - 1) ** -0.5)
        fit = fit_with_errors(
            variants.take(kept), units[kept], correlations[kept] / unit, errors.take(kept), model.max_signals
        )
    else:
        unit = (n[kept] - 1) ** -0.5
        fit = _fit_as_exact(variants.take(kept), correlations[kept] / unit, float(np.median(n)), model)
    return SummaryFit(fit, kept, unit, mismatch, ld_is_exact=not allow_for_errors)
