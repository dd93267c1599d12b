"""fdr_adjust and lfdr_qvalue."""

import numpy as np

from duckfdr.kernels import fdr_adjust as kernel

from .call import Call, Columns, refuse


def fdr_adjust(call: Call) -> Columns:
    method, p = call.choice("method", kernel.METHODS), call.column("p", 0, 1)
    n_tests = call.integer("n_tests", 0) if "n_tests" in call else None
    if n_tests is not None and n_tests < (given := np.count_nonzero(~np.isnan(p))):
        raise refuse("n_tests", f"at least the number of p-values, {given:,}", n_tests)
    q, pi0 = kernel.adjust(p, method, n_tests)
    return {"qvalue": q, "pi0": np.where(np.isnan(p), np.nan, pi0)}


def lfdr_qvalue(call: Call) -> Columns:
    return {"qvalue": kernel.lfdr_qvalue(call.column("lfdr", 0, 1))}
