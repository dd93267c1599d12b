"""pr_fdr and pr_fit, on the kinds of cell that SQL has counted."""

from collections.abc import Callable

import numpy as np

from ...kernels.pvalues.fdr_adjust import lfdr_qvalue
from ...kernels.safety import pr_fdr as kernel
from ...support.errors import DuckfdrError
from ..runtime import Call, Columns, Steps, run_steps

_MAX_KINDS = 5_000_000  # each takes 0.8 kB


def _each_table(call: Call, shape: Callable[[kernel.Fit, np.ndarray, np.ndarray], Columns]) -> Steps:
    options = call.number("odds_ratio", 1e-6, 1e6), call.integer("orderings", 1, 1000), call.seed
    atoms = [0.5 * call.flag("point_null")] if "point_null" in call else [0.0, 0.5]
    table, cells, n = (call.column(name) for name in ("table", "cells", "n"))
    if (most := np.bincount(table.astype(int)).max(initial=0)) > _MAX_KINDS:
        raise DuckfdrError(
            f"{most:,} cells differ in count or margins, and the limit is {_MAX_KINDS:,}; merge rare drugs or events"
        )
    kinds = np.column_stack([call.column(name) for name in ("a", "b", "x")]).astype(float)
    order, parts = np.lexsort((*kinds.T[::-1], table)), []
    groups = np.split(order, np.flatnonzero(np.diff(table[order])) + 1) if len(order) else []
    for i, rows in enumerate(groups):
        work = kernel.fit(kinds[rows], cells[rows], float(n[rows[0]]), *options, atoms)
        fit = yield from run_steps(work, call.threads, i / len(groups), (i + 1) / len(groups))
        parts.append({"_duckfdr_table": int(table[rows[0]]), **shape(fit, kinds[rows], cells[rows])})
    return parts


def pr_fdr(call: Call) -> Steps:
    def shape(fit: kernel.Fit, kinds: np.ndarray, cells: np.ndarray) -> Columns:
        return {
            **dict(zip("abx", kinds.T.astype(np.int64))),
            "lfdr": fit.lfdr,
            "qvalue": lfdr_qvalue(fit.lfdr, cells),
            "posterior_odds_ratio": fit.odds_ratio,
            "mid_p": fit.mid_p,
        }

    return _each_table(call, shape)


def pr_fit(call: Call) -> Steps:
    def shape(fit: kernel.Fit, _: np.ndarray, cells: np.ndarray) -> Columns:
        return {
            "odds_ratios": [fit.odds_ratios],
            "weights": [fit.weights],
            "point_null": fit.point_null,
            "pi0": fit.pi0,
            "pi0_se": fit.spread,
            "log_likelihood": fit.log_likelihood,
            "converged": bool(fit.spread < 0.02),
            "num_cells": int(cells.sum()),
        }

    return _each_table(call, shape)
