"""The sum of single effects model, SuSiE (Wang et al. 2020), from each variant's product with the trait."""

import math
from typing import NamedTuple

import numpy as np

from ...support.threads import stop_point
from ..numerics.dot import dot
from ..numerics.jit import inner_kernel, kernel
from .fit import Effects, Fit
from .single_effect import fit_single_effect, workspace_for
from .unit_variants import UnitVariants, add_rows, dot_rows

TOLERANCE = 1e-3  # on the ELBO, as in susieR
MOST_SWEEPS = 100  # as in susieR
NEGLIGIBLE = 1e-10  # a variant with less chance than this is left out of an effect's fitted values
LEAST_VARIANCE = 1e-8  # as a share of the sum of squares, for a trait that the variants explain in full
# An effect with a lower log Bayes factor is set to zero. It would be spread over all variants, which is slow to
# fit. That costs about one set in a hundred, and no coverage.
LEAST_LOG_BF = 0.1


class Trait(NamedTuple):
    products: np.ndarray  # with each variant's unit vector
    squares: float
    n: float  # the degrees of freedom of that sum of squares
    estimate_variance: bool


class Model(NamedTuple):
    max_signals: int
    as_susier: bool


@inner_kernel
def _remove(basis: np.ndarray, values: np.ndarray) -> None:
    """`basis` has its vectors in rows."""
    for k in range(len(basis)):
        share = dot(basis[k], values)
        for i in range(len(values)):
            values[i] -= share * basis[k, i]


@inner_kernel
def _add(values: np.ndarray, factor: float, total: np.ndarray) -> None:
    for i in range(len(total)):
        total[i] += factor * values[i]


@inner_kernel
def _copy(values: np.ndarray, out: np.ndarray) -> None:
    for i in range(len(out)):
        out[i] = values[i]


@kernel
def _sweep(
    genotypes: np.ndarray,
    scale: np.ndarray,
    basis: np.ndarray,
    products: np.ndarray,
    variance: float,
    least_log_bf: float,
    effects: Effects,
    workspace: np.ndarray,
) -> tuple[float, float]:
    """Refit each effect given the others.

    Returns the expected change that the effects make to the sum of squares, and their divergence from the prior.
    """
    count, samples = genotypes.shape
    sd = math.sqrt(variance)
    total = np.zeros(samples)
    single = np.empty(samples, np.float32)  # products in single precision are twice as fast
    explained = np.empty(count)
    rows = np.empty(count, np.uint32)
    weights = np.empty(count, np.float32)
    change = 0.0
    divergence = 0.0
    for fitted in effects.fitted:
        _add(fitted, 1.0, total)
    last_was_absent = False
    for e in range(len(effects.alpha)):
        if last_was_absent and effects.shrinkage[e] == 0:
            continue  # it would see the same residuals
        alpha = effects.alpha[e]
        z = effects.z[e]
        fitted = effects.fitted[e]

        _add(fitted, -1.0, total)
        _copy(total, single)
        dot_rows(genotypes, single, explained)
        for v in range(count):
            z[v] = (products[v] - explained[v] * scale[v]) * (1 / sd)
        w, log_bf = fit_single_effect(z, least_log_bf, alpha, workspace)
        effects.shrinkage[e] = w
        effects.log_bf[e] = log_bf
        effects.error[e, 0] = sd
        last_was_absent = w == 0

        used = 0
        with_trait = 0.0
        mean_square = 0.0
        for v in range(count if w > 0 else 0):
            rows[used] = v
            weights[used] = alpha[v] * w * sd * z[v] * scale[v]
            used += alpha[v] > NEGLIGIBLE
            with_trait += alpha[v] * z[v] * products[v]
            mean_square += alpha[v] * z[v] * z[v]
        for i in range(samples):
            single[i] = 0
        add_rows(genotypes, rows[:used], weights, single)
        _copy(single, fitted)
        _remove(basis, fitted)
        _add(fitted, 1.0, total)

        second_moment = w * (1 + w * mean_square)  # of the effect, over the noise
        change += variance * second_moment - dot(fitted, fitted) - 2 * w * sd * with_trait
        divergence += w * mean_square - second_moment / 2 - log_bf
    return change + dot(total, total), divergence


def fit_susie(
    variants: UnitVariants, trait: Trait, model: Model, start: np.ndarray | None = None, variance: float = 1.0
) -> Fit:
    """By iterative Bayesian stepwise selection. `start` has the values in each sample of some effects."""
    effects = Effects.absent(model.max_signals, variants)
    if start is not None:
        start = start[: len(effects.fitted)]
        effects.fitted[: len(start)] = start
        effects.shrinkage[: len(start)] = start.any(axis=1) / 2  # any value marks it as present
    genotypes = np.ascontiguousarray(variants.genotypes)
    basis = np.ascontiguousarray(variants.basis.T)
    workspace = workspace_for(len(variants))
    least_log_bf = 0.0 if model.as_susier else LEAST_LOG_BF
    objective = -math.inf
    for sweep in range(1, MOST_SWEEPS + 1):
        stop_point()
        change, divergence = _sweep(
            genotypes, variants.scale, basis, trait.products, variance, least_log_bf, effects, workspace
        )
        residual_squares = trait.squares + change
        elbo = -(trait.n * math.log(2 * math.pi * variance) + residual_squares / variance) / 2 - divergence
        before = objective
        objective = elbo - least_log_bf * np.count_nonzero(effects.shrinkage)  # what each step raises
        if objective - before < TOLERANCE:
            return Fit(variants, effects, variance, elbo, sweep, converged=True)
        if trait.estimate_variance:
            variance = max(residual_squares, LEAST_VARIANCE * trait.squares) / trait.n
    return Fit(variants, effects, variance, elbo, MOST_SWEEPS, converged=False)
