"""cashr_lfdr, cashr_fit and ecn_fit."""

import numpy as np

from ...kernels.shrinkage import cashr, ecn
from ...kernels.shrinkage.moderation import Noise, student
from ...kernels.shrinkage.variance_shape import fit_variance_shape
from ..runtime import Call, Columns
from .effects import Estimates, fitted_rows, informative, posterior_columns, posterior_of, read_effects


def _noise(call: Call, found: Estimates) -> Noise:
    if found.df is None:
        return student
    df = call.column("df")
    estimated = informative(found.x, found.se) & (df < np.inf)
    return fit_variance_shape(call.column("se", 0)[estimated], df[estimated]).noise


def _fit(call: Call, found: Estimates, noise: Noise) -> cashr.Cashr | None:
    null_weight = call.number("null_weight", 1)
    effects = fitted_rows(call, found)
    return cashr.fit(effects, null_weight, call.threads, noise) if effects else None


def cashr_lfdr(call: Call) -> Columns:
    found = read_effects(call)
    noise = _noise(call, found)
    model = _fit(call, found, noise)
    if not model:
        return {}
    return {
        **posterior_columns(posterior_of(model, found, noise), found, call.threads),
        "converged": model.converged,
    }


def cashr_fit(call: Call) -> Columns:
    found = read_effects(call)
    model = _fit(call, found, _noise(call, found))
    if not model:
        return {"num_rows": 0}
    return {
        "pi0": model.solution.weights[0],
        "log_likelihood": model.solution.log_likelihood,
        "objective": model.objective,
        "converged": model.converged,
        "num_rows": informative(found.x, found.se).sum(),
        "omega": [model.omega],
        "weights": [model.solution.weights],
        "sd": [model.sd],
    }


def ecn_fit(call: Call) -> Columns:
    z = call.column("z", -1e6, 1e6)
    if not (effects := fitted_rows(call, Estimates(z, np.ones(len(z))))):
        return {"num_rows": 0}
    point, converged = ecn.fit(effects, call.threads)
    return {
        "omega": [point.omega],
        "log_likelihood": point.value,
        "objective": point.objective,
        "converged": converged,
        "num_rows": len(effects.x),
    }
