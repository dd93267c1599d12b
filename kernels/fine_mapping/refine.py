"""Escaping a local optimum, where one variant in LD with two causal ones stands for both (Zou et al. 2022).

Each credible set in turn is barred and the model fitted afresh; then the bar is lifted. Those trials use only the
variants that show some association, so they cost little.
"""

import numpy as np

from .fit import Fit
from .sets import members_of
from .susie import Model, Trait, fit_susie

_CANDIDATES = 256
_SPARE_EFFECTS = 2  # that a trial may add to those found
_MOST_ROUNDS = 4
_BARRED_COVERAGE = 0.95
_GAIN = 0.05  # in the ELBO, beyond what two runs to one optimum differ by


def _candidates(fit: Fit, found: np.ndarray) -> np.ndarray:
    """Those with the largest z, given any choice of the other effects. Copies would crowd out the rest."""
    weakest = fit.effects.log_bf.argmin()
    strength = np.abs(fit.effects.z[np.append(found, weakest)]).max(axis=0)
    return np.sort(fit.variants.strongest(strength, _CANDIDATES))


def _improved(fit: Fit, trait: Trait, model: Model) -> Fit:
    """The same fit, or one with a larger ELBO."""
    found = fit.found()
    if not len(found):
        return fit
    candidates = _candidates(fit, found)
    smaller = model._replace(max_signals=min(len(found) + _SPARE_EFFECTS, model.max_signals))

    def fit_on(rows: np.ndarray, start: np.ndarray | None, variance: float) -> Fit:
        products = trait.products[rows]
        return fit_susie(fit.variants.take(rows), trait._replace(products=products), smaller, start, variance)

    plain = fit_on(candidates, fit.effects.fitted[found], fit.variance)
    best = plain
    for effect in found:
        rest = np.setdiff1d(candidates, members_of(fit.effects.alpha[effect], _BARRED_COVERAGE))
        if not len(rest):
            continue
        barred = fit_on(rest, None, fit.variance)
        trial = fit_on(candidates, barred.effects.fitted, barred.variance)
        if trial.elbo > best.elbo + _GAIN:
            best = trial
    if best is plain:
        return fit
    whole = fit_susie(fit.variants, trait, model, best.effects.fitted, best.variance)
    return whole if whole.converged and whole.elbo > fit.elbo + _GAIN else fit


def refined(fit: Fit, trait: Trait, model: Model) -> Fit:
    for _ in range(0 if model.as_susier else _MOST_ROUNDS):
        better = _improved(fit, trait, model)
        if better is fit:
            break
        fit = better
    return fit
