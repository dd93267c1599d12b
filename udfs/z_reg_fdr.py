"""Z-REG-FDR on the binned z-scores that SQL has summed for each gene."""

import numpy as np

from duckfdr.kernels import z_reg_fdr as kernel
from duckfdr.kernels.errors import DuckfdrError
from duckfdr.kernels.fdr_adjust import lfdr_qvalue

from .call import Call, Columns
from .results import scatter


def _check_uncut(bins: kernel.Bins, count: np.ndarray) -> None:
    """Small z are common in any whole scan, and their density falls away from zero."""
    small = bins.edge == 0
    if not small.any() and count.sum(where=bins.edge > 0) >= 100:
        problem = "none has |z| < 1"
    elif count[small].sum() >= 1000 and bins.sums[1][small].sum() > 0.55 * bins.sums[0][small].sum():
        problem = "those near z = 0 are missing"
    else:
        return
    raise DuckfdrError(
        f"the pairs look cut at a p-value, as {problem}, but the model needs every tested pair; "
        "pass allow_truncated := true if they are all here"
    )


def z_reg_fit(call: Call) -> Columns:
    null_weight, check = call.number("null_weight", 1), not call.flag("allow_truncated")
    lists = call.arrow("bins")
    offsets, flat = lists.offsets.to_numpy().astype(np.int64), lists.flatten()
    offsets -= offsets[0]
    edge, count, *sums = (
        np.require(flat.field(name).to_numpy(zero_copy_only=False), float, "C").view()
        for name in ("edge", "n", "s0", "s1", "s2", "s3", "s4")
    )
    for array in (edge, *sums):
        array.flags.writeable = False  # one array type, so one compiled kernel
    bins = kernel.Bins(offsets, edge, tuple(sums))
    if check:
        _check_uncut(bins, count)
    named = call.arrow("named").to_numpy(zero_copy_only=False)
    num_var = np.add.reduceat(np.where(edge >= 0, count, 0), offsets[:-1]).astype(np.int64)
    top, weight = kernel.extent(offsets, edge, sums[0])
    faults = [~named, num_var == 0, weight == 0, np.isinf(top)]
    status = np.select(faults, ["gene is NULL", "no variant to test", "every prior is zero", "infinite z"], "ok")
    genes = np.flatnonzero(status == "ok")
    if not len(genes):
        return {"num_var": num_var, "status": status.tolist()}
    fit = kernel.fit(bins, genes, null_weight)
    results = {
        "log_bf": fit.log_bf,
        "lfdr": fit.lfdr,
        "qvalue": lfdr_qvalue(fit.lfdr),
        "pi0": fit.pi0,
        "sigma": fit.sigma,
        "_duckfdr_log_likelihood": fit.log_likelihood,
    }
    return {
        "num_var": num_var,
        **{name: scatter(values, genes, len(named)) for name, values in results.items()},
        "status": [s if s != "ok" or fit.converged else "the fit did not converge" for s in status.tolist()],
        "_duckfdr_weight": weight,
    }
