"""ash_lfdr, ash_fit, ash_diagnostics and oracle_lfdr."""

import numpy as np

from ...kernels.pvalues.fdr_adjust import lfdr_qvalue
from ...kernels.scan.design import midranks
from ...kernels.shrinkage import ash, central_width
from ...kernels.shrinkage import oracle_lfdr as oracle
from ...support.errors import DuckfdrError, note_once
from ..runtime import Call, Columns, scatter
from .effects import (
    Estimates,
    by_rows,
    fitted_rows,
    informative,
    posterior_columns,
    posterior_of,
    read_effects,
)

_MAX_ORACLE_PAIRS = 10**11
_CORRELATED = (
    "ash_lfdr: the z-scores look correlated, as their central peak is {} than that of N(0, 1). {} "
    "cashr_lfdr allows for correlation."
)
_CONSEQUENCE = {
    "wider": "Unless a large share of the rows have real effects, the q-values are far too small.",
    "narrower": "Real effects are then missed.",
}


def _fit(call: Call, found: Estimates) -> ash.Ash | None:
    kind = "halfuniform" if call.value("mixture") in ("half-uniform", "half_uniform") else None
    kind = kind or call.choice("mixture", ash.MIXTURES)
    null_weight = call.number("null_weight", 1)
    effects = fitted_rows(call, found)
    if not effects:
        return None
    if call.function == "ash_lfdr" and (departure := central_width.departure(effects)):
        note_once(_CORRELATED.format(departure, _CONSEQUENCE[departure]), call.query)
    return ash.fit(effects, kind, null_weight, call.threads)


def ash_lfdr(call: Call) -> Columns:
    found = read_effects(call)
    model = _fit(call, found)
    if not model:
        return {}
    return {
        **posterior_columns(posterior_of(model, found), found, call.threads),
        "converged": model.converged,
    }


def ash_fit(call: Call) -> Columns:
    found = read_effects(call)
    model = _fit(call, found)
    if not model:
        return {"num_rows": 0}
    lists = {"weights": model.solution.weights, "sd": model.sd, "lower": model.lower, "upper": model.upper}
    return {
        "pi0": model.solution.weights[0],
        "log_likelihood": model.solution.log_likelihood,
        "converged": model.converged,
        "num_rows": informative(found.x, found.se).sum(),
        **{name: [values] for name, values in lists.items()},
    }


def ash_diagnostics(call: Call) -> Columns:
    from scipy import special, stats

    alpha = call.number("alpha", 0, 1, above=True)
    x, se, df = read_effects(call)
    if not (model := _fit(call, Estimates(x, se, df))):
        return {}
    rows = np.flatnonzero(informative(x, se))
    cdf = (
        model.marginal_cdf(x[rows], se[rows])
        if df is None
        else model.t_marginal_cdf(x[rows], se[rows], df[rows])
    )
    rank = midranks(cdf)
    test = stats.kstest(cdf, "uniform")

    def band(a: np.ndarray, b: np.ndarray) -> np.ndarray:
        return special.betaincinv(a, b, [[alpha / 2], [1 - alpha / 2]])

    lower, upper = by_rows(band, Estimates(rank, len(rows) + 1 - rank), 2, call.threads)
    columns = {
        "marginal_cdf": cdf,
        "plotting_position": rank / (len(rows) + 1),
        "band_lower": lower,
        "band_upper": upper,
    }
    columns |= {"ks_statistic": test.statistic, "ks_pvalue": test.pvalue}
    return {
        **{name: scatter(values, rows, len(x)) for name, values in columns.items()},
        "converged": model.converged,
    }


def oracle_lfdr(call: Call) -> Columns:
    x, se, _ = read_effects(call)
    theta = call.column("theta", -1e100, 1e100)
    x = np.where(np.isnan(theta), np.nan, x)
    effects, counts = np.unique(theta[~np.isnan(x + se)], return_counts=True)
    if len(effects) * len(x) > _MAX_ORACLE_PAIRS:
        raise DuckfdrError(
            f"{len(x):,} rows by {len(effects):,} distinct values of theta is too many; round theta"
        )
    [lfdr] = by_rows(
        lambda x, se: oracle.oracle_lfdr(x, se, effects, counts.astype(float)),
        Estimates(x, se),
        1,
        call.threads,
    )
    return {"lfdr": lfdr, "qvalue": lfdr_qvalue(lfdr)}
