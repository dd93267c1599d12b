"""The working phenotype that stands in for a skewed one: its strong effects, plus normal scores of the rest."""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from ..scan.design import extend_basis, inverse_normal
from ..scan.outliers import resistant_residuals
from .fit import Fit
from .unit_variants import UnitVariants

STRONG = 10.0  # the log Bayes factor from which ranks would distort an effect
FEWEST_CARRIERS = 4  # an effect with fewer may be mere outliers
# Two slopes clearly differ if they are further apart than this share of one, and than so many standard errors.
SLOPE_GAP = 0.25
SLOPE_ERRORS = 3
# The scores keep the size of one shift: the strongest effect's, within these bounds, in interquartile ranges. Were
# it smaller, a sample that speaks against the fitted variant would be tamed like an outlier. Were it larger, weaker
# effects would be much overstated.
LEAST_SHIFT = 1 / 3
MOST_SHIFT = 2.0


class Working(NamedTuple):
    values: np.ndarray
    products: np.ndarray  # with each variant's unit vector


class Shifts(NamedTuple):
    """The effects that keep their size."""

    fitted: np.ndarray
    size: float  # of one allele, for the strongest


class LeastSquares(NamedTuple):
    """The phenotype's regression on the directions of some effects."""

    units: np.ndarray
    solver: np.ndarray  # takes any values to their slopes
    slopes: np.ndarray
    errors: np.ndarray  # White's (1980), which allow for an outlier

    @classmethod
    def of(cls, residuals: np.ndarray, fitted: np.ndarray) -> "LeastSquares":
        units = fitted / np.linalg.norm(fitted, axis=1)[:, None]
        solver = np.linalg.pinv(units.T)
        slopes = solver @ residuals
        errors = np.linalg.norm(solver * (residuals - slopes @ units), axis=1)
        return cls(units, solver, slopes, errors)


def _scores(noise: np.ndarray, basis: np.ndarray, size: float) -> np.ndarray:
    """Noise as its normal scores, scaled so that a shift of some samples keeps its size (Bickel 1975)."""
    spread = np.sqrt(np.maximum(1 - np.einsum("ij,ij->i", basis, basis), 0))
    free = spread > 1e-4  # a sample with a covariate of its own has no residual
    values = noise[free] / spread[free]
    scores = inverse_normal(values.round(10))  # values that were equal must stay tied

    ranked = np.sort(values)
    ranked_scores = np.sort(scores)
    quartiles = np.quantile(ranked, [0.25, 0.75])
    width = quartiles[1] - quartiles[0]
    shift = np.clip(size, LEAST_SHIFT * width, MOST_SHIFT * width)
    if not width > 1e-6 * values.std():  # most values are tied
        shift = values.std()
    raised = np.interp(ranked + shift, ranked, ranked_scores)
    lowered = np.interp(ranked - shift, ranked, ranked_scores)
    slope = np.mean(raised - lowered) / 2
    if not slope > 0:
        return noise
    out = np.zeros(len(noise))
    out[free] = scores * spread[free] * shift / slope
    return out


def most_product(carriers: np.ndarray, scores: np.ndarray, df: int) -> np.ndarray:
    """What a variant's product with the scores would be if all its carriers had the top rank.

    Removing the covariates can bring back an outlier of high leverage, and take a product beyond this.
    """
    top_score = ndtri(1 - 1 / (len(scores) + 1))
    return top_score * np.sqrt(np.maximum(carriers, 1) * (scores @ scores) / df)


def working_phenotype(
    variants: UnitVariants, residuals: np.ndarray, shifts: Shifts, carriers: np.ndarray, df: int
) -> Working:
    """Huber's (1964) regression refits the shifts."""
    noise = resistant_residuals(residuals, extend_basis(variants.basis, shifts.fitted))
    explained = variants.without_covariates(residuals - noise)
    scores = variants.without_covariates(_scores(noise, variants.basis, shifts.size))
    limit = most_product(carriers, scores, df)
    products = np.clip(variants.products(scores), -limit, limit)
    if len(shifts.fitted):
        products += variants.products(explained)
    return Working(explained + scores, products)


def carried_effects(fit: Fit, least_log_bf: float) -> np.ndarray:
    """The effects beyond this strength, whose likeliest variant has enough carriers."""
    effects = np.flatnonzero(fit.effects.log_bf > least_log_bf)
    carriers = fit.variants.carriers(fit.effects.alpha[effects].argmax(axis=1))
    return effects[carriers >= FEWEST_CARRIERS]


def _are_shifts(fit: Fit, effects: np.ndarray, residuals: np.ndarray) -> np.ndarray:
    """An effect is a shift unless its slopes by Huber's regression and by least squares clearly differ."""
    plain = LeastSquares.of(residuals, fit.effects.fitted[effects])
    noise = resistant_residuals(residuals, extend_basis(fit.variants.basis, plain.units))
    gaps = np.abs(plain.solver @ noise)
    return gaps <= np.maximum(SLOPE_GAP * np.abs(plain.slopes), SLOPE_ERRORS * plain.errors)


def strong_shifts(fit: Fit, residuals: np.ndarray) -> Shifts | None:
    """The strong effects that move most of their carriers, unlike one on how often a gene is on."""
    effects = carried_effects(fit, STRONG)
    if len(effects):
        effects = effects[_are_shifts(fit, effects, residuals)]
    if not len(effects):
        return None
    strongest = effects[fit.effects.log_bf[effects].argmax()]
    per_allele = abs(fit.variants.scale[fit.effects.alpha[strongest].argmax()])
    return Shifts(fit.effects.fitted[effects], per_allele * np.linalg.norm(fit.effects.fitted[strongest]))


def mean_moves_against(fit: Fit, residuals: np.ndarray) -> bool:
    """Whether least squares clearly gives some effect the other sign."""
    found = fit.found()
    if not len(found):
        return False
    plain = LeastSquares.of(residuals, fit.effects.fitted[found])
    return bool((plain.slopes < -SLOPE_ERRORS * plain.errors).any())
