"""SuSiE on a phenotype's residuals, whose noise may be far from normal."""

from typing import NamedTuple

import numpy as np

from ..scan.design import extend_basis
from ..scan.normality import leverage, looks_normal
from .fit import FOUND, Fit
from .normal_scores import (
    Shifts,
    Working,
    carried_effects,
    mean_moves_against,
    strong_shifts,
    working_phenotype,
)
from .refine import refined
from .susie import LEAST_VARIANCE, Model, Trait, fit_susie
from .unit_variants import UnitVariants

MOST_ROUNDS = 8
_SETTLED = 0.9  # rounds go on while the noise's variance falls below this share of the last


class Phenotype(NamedTuple):
    residuals: np.ndarray
    df: int
    skewed: bool


class PhenotypeFit(NamedTuple):
    fit: Fit
    skewed: bool  # and so fitted by its normal scores
    signs_differ: bool  # between those scores and the mean


def _fit_working(
    variants: UnitVariants, working: Working, df: int, model: Model, start: np.ndarray
) -> tuple[Fit, Trait]:
    squares = float(working.values @ working.values)
    noise = working.values - start.sum(axis=0)
    variance = max(float(noise @ noise), LEAST_VARIANCE * squares) / max(df - 1, 1)
    trait = Trait(working.products, squares, df, estimate_variance=True)
    return fit_susie(variants, trait, model, start, variance), trait


def _fit_values(variants: UnitVariants, phenotype: Phenotype, model: Model) -> Fit:
    residuals = phenotype.residuals
    working = Working(residuals, variants.products(residuals))
    fit, trait = _fit_working(variants, working, phenotype.df, model, np.empty((0, len(residuals))))
    return refined(fit, trait, model)


def _fit_scores(variants: UnitVariants, phenotype: Phenotype, model: Model) -> Fit:
    """An outlier counts only by its rank. Ranks distort a strong effect, so later rounds rank what those leave."""
    shifts = Shifts(np.empty((0, len(phenotype.residuals))), size=0.0)
    carriers = variants.carriers(slice(None))
    last_variance = np.inf
    for _ in range(MOST_ROUNDS):
        working = working_phenotype(variants, phenotype.residuals, shifts, carriers, phenotype.df)
        fit, trait = _fit_working(variants, working, phenotype.df, model, shifts.fitted)
        if fit.variance > _SETTLED * last_variance:
            break
        found = strong_shifts(fit, phenotype.residuals)
        if not found:
            break
        shifts = found
        last_variance = fit.variance
    return refined(fit, trait, model)


def hides_skew(fit: Fit, residuals: np.ndarray) -> bool:
    """Whether the noise is skewed once the effects are removed. A large effect can make a phenotype look normal."""
    effects = carried_effects(fit, FOUND)
    if not len(effects):
        return False
    basis = extend_basis(fit.variants.basis, fit.effects.fitted[effects])
    noise = residuals - basis @ (basis.T @ residuals)
    return not looks_normal(noise[None], leverage(basis[:, 1:]))[0]


def fit_phenotype(variants: UnitVariants, phenotype: Phenotype, model: Model, robust: bool) -> PhenotypeFit:
    if not phenotype.skewed:
        fit = _fit_values(variants, phenotype, model)
        if not (robust and hides_skew(fit, phenotype.residuals)):
            return PhenotypeFit(fit, skewed=False, signs_differ=False)
    fit = _fit_scores(variants, phenotype, model)
    return PhenotypeFit(fit, skewed=True, signs_differ=mean_moves_against(fit, phenotype.residuals))
