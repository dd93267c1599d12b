"""pleiotropy_lfdr and pleiotropy_fit."""

import math

import numpy as np

from ...kernels.gwas import pleiotropy_lfdr as kernel
from ...kernels.pvalues.fdr_adjust import lfdr_qvalue
from ..runtime import Call, Columns
from ..shrinkage.effects import check_z


def _fit(call: Call) -> tuple[kernel.Fit | None, np.ndarray, np.ndarray]:
    null_cor = call.number("null_cor", -0.999, 0.999) if "null_cor" in call else None
    options = null_cor, call.number("null_weight", 1), call.flag("free_covariances")
    a, b = (call.column(name, -1e6, 1e6) for name in ("z", "z_aux"))
    if (missing := np.isnan(a) | np.isnan(b)).all():
        return None, a, b
    for z in (a, b):
        check_z(call, z[~missing])
    return kernel.fit(a, b, *options), a, b


def pleiotropy_lfdr(call: Call) -> Columns:
    fit, a, b = _fit(call)
    if fit is None:
        return {}
    lfdr = fit.lfdr(a, b)
    return {"lfdr": lfdr, "qvalue": lfdr_qvalue(lfdr), "converged": fit.converged}


def pleiotropy_fit(call: Call) -> Columns:
    fit, a, b = _fit(call)
    if fit is None:
        return {"num_rows": 0}
    names = ("00", "01", "10", "11")
    return {
        **{f"pi{name}": weight for name, weight in zip(names, fit.weights)},
        **{f"sigma{k + 1}": math.sqrt(fit.covariances[3, k] - 1) for k in range(2)},
        **{f"sigma{name}": shared for name, shared in zip(names, fit.covariances[:, 2])},
        "log_likelihood": fit.log_likelihood,
        "converged": fit.converged,
        "num_rows": np.count_nonzero(~np.isnan(a + b)),
    }
