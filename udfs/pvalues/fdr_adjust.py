"""fdr_adjust and lfdr_qvalue."""

import numpy as np

from ...kernels.pvalues import fdr_adjust as kernel
from ...support.errors import note_once
from ...support.threads import parallel_map
from ..runtime import Call, Columns, refuse

_BLOCK = 1 << 20
_CUT = (
    "fdr_adjust: no p-value is above 0.7. If larger ones were left out, these q-values are too small: "
    "pass the number of tests as n_tests."
)


def fdr_adjust(call: Call) -> Columns:
    call = call.with_group_option("n_tests")
    method, p = call.choice("method", kernel.METHODS), call.column("p", 0, 1)
    n_tests, given = call.integer("n_tests", 0) if "n_tests" in call else None, np.count_nonzero(p >= 0)
    if n_tests is not None and n_tests < given:
        raise refuse("n_tests", f"at least the number of p-values, {given:,}", n_tests)
    # Of 100 tests with a tenth of them null, all but 3% would have a p-value above this.
    if n_tests is None and given >= 100 and np.fmax.reduce(p) < 0.7:
        note_once(_CUT, call.query)
    replace, pi0 = kernel.adjustment(p, method, n_tests, call.threads)
    if method == "storey" and given and pi0 == 1:
        note_once(f"fdr_adjust: {kernel.NO_PI0}", call.query)
    blocks = [p[start : start + _BLOCK] for start in range(0, len(p), _BLOCK)]
    parallel_map(replace, blocks, call.threads if len(blocks) > 1 else 1)
    return {"qvalue": p, "pi0": pi0}


def lfdr_qvalue(call: Call) -> Columns:
    return {"qvalue": kernel.lfdr_qvalue(call.column("lfdr", 0, 1))}
