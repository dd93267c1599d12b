"""cashr_lfdr, cashr_fit and ecn_fit."""

import numpy as np

from ...kernels.shrinkage import cashr, ecn
from ..runtime import Call, Columns
from .effects import Estimates, fitted_rows, informative, posterior_columns, posterior_of, read_effects


def _fit(call: Call, found: Estimates) -> cashr.Cashr | None:
    null_weight, effects = call.number("null_weight", 1), fitted_rows(call, found)
    return cashr.fit(effects, null_weight, call.threads) if effects else None


def cashr_lfdr(call: Call) -> Columns:
    if not (model := _fit(call, found := read_effects(call))):
        return {}
    return {
        **posterior_columns(posterior_of(model, found), found, call.threads),
        "converged": model.converged,
    }


def cashr_fit(call: Call) -> Columns:
    if not (model := _fit(call, found := read_effects(call))):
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
