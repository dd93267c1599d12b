"""SuSiE for z-scores whose LD comes from other people.

A correlation from another sample is off by a little. When an effect is taken out of the z-scores, that error stays
behind in proportion to the effect's size. So each effect is fitted under noise that grows with the others.
"""

import math
from typing import NamedTuple

import numpy as np

from ...support.threads import stop_point
from .errors import Errors
from .fit import Effects, Fit
from .missing_samples import Complete, Incomplete
from .single_effect import fit_single_effect, workspace_for
from .susie import LEAST_LOG_BF, MOST_SWEEPS, NEGLIGIBLE
from .unit_variants import UnitVariants

# A z that was filled in from its neighbours errs by this many times the variance that the slack implies. The error
# has heavy tails, so its standard deviation is doubled.
FILLING_ERROR = 4.0
_LEAST_GAP = 1e-9  # of 1 - r^2
_SETTLED = 0.01  # the most that an effect's fitted values may move in a sweep, in standard errors


class Estimates(NamedTuple):
    """Of an effect, were each variant to have it."""

    z: np.ndarray
    error: np.ndarray


class Noise(NamedTuple):
    shared: float  # a variance that follows the LD, as sampling noise does
    own: np.ndarray  # one that each variant has apart
    filling: np.ndarray  # the same, but it grows with the signal, so it casts no doubt on there being one


def with_lead(z: np.ndarray, noise: Noise, study: Complete | Incomplete) -> Estimates:
    """Weigh what the lead variant says of each variant's effect with what that variant adds to it.

    Without own noise, this is z over the root of the shared. With it, a noisy variant is not ruled out just because
    its proxy is better known.
    """
    lead = int(np.argmax(np.abs(z)))
    lead_noise = noise.shared + noise.own[lead]
    r = study.correlations(lead)
    gap = np.maximum(1 - r**2, _LEAST_GAP)
    added = z - r * z[lead]  # its mean is the variant's effect times the gap
    apart = noise.own + noise.filling
    added_noise = noise.shared * gap + apart + r**2 * apart[lead]
    score = r * z[lead] / lead_noise + added * gap / added_noise
    precision = r**2 / lead_noise + gap**2 / added_noise
    return Estimates(score / np.sqrt(precision), 1 / np.sqrt(precision * study.information))


class _Fitting:
    def __init__(
        self, variants: UnitVariants, units: np.ndarray, products: np.ndarray, errors: Errors
    ) -> None:
        self._variants = variants
        self._products = products
        self._errors = errors
        self._study = Incomplete(units, errors) if errors.missing.any() else Complete(variants)
        unknown = np.maximum(1 - self._study.information, 0)
        self._filled_slack = FILLING_ERROR * self._study.filled * unknown * errors.slack
        self._workspace = workspace_for(len(variants))

    def _estimates(self, others: np.ndarray) -> Estimates:
        """Given the fitted values of the other effects."""
        z = self._study.z(self._products - self._variants.products(others.sum(axis=0)))
        explained = np.sum(others**2)
        noise = Noise(
            shared=1 + self._errors.shared_slack * explained,
            own=self._errors.own_slack * explained,
            filling=self._filled_slack * np.max(z**2),
        )
        return with_lead(z, noise, self._study)

    def _refit(self, effects: Effects, effect: int) -> float:
        """Returns how far it moved."""
        estimates = self._estimates(np.delete(effects.fitted, effect, axis=0))
        alpha = effects.alpha[effect]
        shrinkage, log_bf = fit_single_effect(estimates.z, LEAST_LOG_BF, alpha, self._workspace)
        sizes = shrinkage * estimates.z * estimates.error
        fitted = self._variants.combination(np.where(alpha > NEGLIGIBLE, alpha * sizes, 0))
        moved = np.linalg.norm(fitted - effects.fitted[effect]) / estimates.error.min()
        effects.z[effect] = estimates.z
        effects.error[effect] = estimates.error
        effects.shrinkage[effect] = shrinkage
        effects.log_bf[effect] = log_bf
        effects.fitted[effect] = fitted
        return float(moved)

    def sweep(self, effects: Effects) -> float:
        """Refit each effect given the others. Returns the furthest that one moved."""
        moved = 0.0
        last_was_absent = False
        for effect in range(len(effects.alpha)):
            if last_was_absent and effects.shrinkage[effect] == 0:
                continue  # it would see the same residuals
            moved = max(moved, self._refit(effects, effect))
            last_was_absent = effects.shrinkage[effect] == 0
        return moved


def fit_with_errors(
    variants: UnitVariants, units: np.ndarray, products: np.ndarray, errors: Errors, max_signals: int
) -> Fit:
    """The products of the rows of `units` are the LD. The noise depends on the effects, so there is no ELBO."""
    fitting = _Fitting(variants, units, products, errors)
    effects = Effects.absent(max_signals, variants, errors=len(variants))
    for sweep in range(1, MOST_SWEEPS + 1):
        stop_point()
        if fitting.sweep(effects) < _SETTLED:
            return Fit(variants, effects, 1.0, math.nan, sweep, converged=True)
    return Fit(variants, effects, 1.0, math.nan, MOST_SWEEPS, converged=False)
