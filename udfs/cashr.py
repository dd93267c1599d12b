"""cashr_lfdr, cashr_fit and ecn_fit."""

import numpy as np

from duckfdr.kernels import cashr, ecn

from .call import Call, Columns
from .effects import fitted_rows, informative, posterior_columns, read_effects


def _fit(call: Call, x: np.ndarray, se: np.ndarray) -> cashr.Cashr | None:
    null_weight, effects = call.number("null_weight", 1), fitted_rows(call, x, se)
    return cashr.fit(effects, null_weight, call.threads) if effects else None


def cashr_lfdr(call: Call) -> Columns:
    x, se = read_effects(call)
    return posterior_columns(model, x, se, call.threads) if (model := _fit(call, x, se)) else {}


def cashr_fit(call: Call) -> Columns:
    x, se = read_effects(call)
    if not (model := _fit(call, x, se)):
        return {"num_rows": 0}
    return {
        "pi0": model.solution.weights[0],
        "log_likelihood": model.solution.log_likelihood,
        "objective": model.objective,
        "converged": model.converged,
        "num_rows": informative(x, se).sum(),
        "omega": [model.omega],
        "weights": [model.solution.weights],
        "sd": [model.sd],
    }


def ecn_fit(call: Call) -> Columns:
    z = call.column("z", -1e6, 1e6)
    if not (effects := fitted_rows(call, z, np.ones(len(z)))):
        return {"num_rows": 0}
    point, converged = ecn.fit(effects, call.threads)
    return {
        "omega": [point.omega],
        "log_likelihood": point.value,
        "objective": point.objective,
        "converged": converged,
        "num_rows": len(effects.x),
    }
