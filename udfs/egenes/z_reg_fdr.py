"""Z-REG-FDR and REG-FDR, on the binned statistics that SQL has summed for each gene."""

from dataclasses import astuple

import numpy as np
import pyarrow as pa

from ...kernels.egenes.bins import Bins, Effects, Fit, extent
from ...kernels.pvalues.fdr_adjust import lfdr_qvalue
from ...support.errors import DuckfdrError, note_once
from ..runtime import Call, Columns, scatter, stash
from ..shrinkage.effects import note_if_not_z

park_bins = stash.park
EFFECTS = ("mixture", "normal")
_EDGES = 2**30  # for REG-FDR, SQL adds n times this to each edge
_UNPROTECTED = (
    "reg_fdr assumes common variants and normal phenotypes. Rare variants or outliers can raise its FDR from "
    "0.05 to 0.4. After qtl_scan, use z_reg_fdr on the column z, which allows for them and for few samples."
)


def _check_uncut(bins: Bins, pairs: int, small_pairs: int) -> None:
    """Small z are common in any whole scan, and their density falls away from zero."""
    small = bins.edge == 0
    if not small_pairs and pairs >= 100:
        problem = "none has |z| < 1"
    elif small_pairs >= 1000 and bins.sums[1][small].sum() > 0.55 * bins.sums[0][small].sum():
        problem = "those near z = 0 are missing"
    else:
        return
    raise DuckfdrError(
        f"the pairs look cut at a p-value, as {problem}, but the model needs every tested pair; "
        "pass allow_truncated := true if they are all here"
    )


def _check_not_leads(bins: Bins, num_var: np.ndarray, small_pairs: int) -> None:
    """The best of a null gene's many variants has a |z| of 2.5 to 5, where a single variant's is mostly below 1."""
    genes = np.count_nonzero(num_var)
    if genes < 3 or num_var.max() > 1:
        return
    if (genes >= 10 and small_pairs < 0.05 * genes) or 6 <= np.fmin.reduce(bins.edge) < 25:
        raise DuckfdrError(
            "the pairs look like each gene's best one, as from a permutation pass, but the model needs every tested "
            "pair; use fdr_adjust on the genes' p-values, or pass allow_truncated := true if they are all here"
        )


def _read_bins(call: Call) -> Bins:
    lists = call.arrow("bins")
    offsets = lists.offsets.to_numpy().astype(np.int64) - lists.offsets[0].as_py()
    edge, *sums = stash.claim(lists.flatten().to_numpy(), 6)
    if not call.flag("exact"):
        return Bins(offsets, edge, tuple(sums))
    n = np.floor(np.nan_to_num(edge, posinf=0) / _EDGES)
    return Bins(offsets, edge - n * _EDGES, tuple(sums), n)


def _check_input(call: Call, bins: Bins, num_var: np.ndarray) -> None:
    small_pairs = call.arrow("num_small").to_numpy().sum()
    if not call.flag("allow_truncated"):
        _check_not_leads(bins, num_var, small_pairs)
        _check_uncut(bins, num_var.sum(), small_pairs)
    at_one = (bins.edge == 1) & (bins.sums[1] == 0)  # a p-value of exactly 1
    within_one = small_pairs + round(bins.sums[0][at_one].sum())
    note_if_not_z(call.function, num_var.sum(), within_one, num_var.max(initial=0) == 1)
    if call.function == "reg_fdr" and num_var.any():
        note_once(_UNPROTECTED, call.query)


def _fit(
    bins: Bins, genes: np.ndarray, num_var: np.ndarray, effects: str, null_weight: float, threads: int
) -> Fit:
    """Each model's kernels are loaded only if it is asked for."""
    if effects == "mixture":
        from ...kernels.egenes import effect_mixture

        return effect_mixture.fit(bins, genes, num_var[genes], null_weight, threads)
    if bins.n is None:
        from ...kernels.egenes import z_reg_fdr

        return z_reg_fdr.fit(bins, genes, null_weight, threads)
    from ...kernels.egenes import reg_fdr

    return reg_fdr.fit(bins, genes, null_weight, threads)


def z_reg_fit(call: Call) -> Columns:
    bins = _read_bins(call)
    null_weight = call.number("null_weight", 1)
    effects = call.choice("effects", EFFECTS)
    num_var = call.arrow("num_var").to_numpy()
    _check_input(call, bins, num_var)
    top, weight = extent(bins)
    faults = {
        "gene is NULL": ~call.arrow("named").to_numpy(zero_copy_only=False),
        "no variant to test": num_var == 0,
        "every prior is zero": weight == 0,
        "infinite z" if bins.n is None else "r is 1 or -1": np.isinf(top),
    }
    status = np.select(list(faults.values()), list(faults), "ok")
    genes = np.flatnonzero(status == "ok")
    if not len(genes):
        return {"num_var": num_var, "status": status.tolist()}
    fit = _fit(bins, genes, num_var, effects, null_weight, call.threads)
    results: Columns = {
        "log_bf": fit.log_bf,
        "lfdr": fit.lfdr,
        "qvalue": lfdr_qvalue(fit.lfdr),
        "pi0": fit.pi0,
        "sigma": fit.effects.root_mean_square,
        "_duckfdr_log_likelihood": fit.log_likelihood,
    }
    columns = {name: scatter(values, genes, len(status)) for name, values in results.items()}
    if call.function == "z_reg_variants":
        prior = pa.array([np.array(astuple(fit.effects)).tolist()])
        columns["_duckfdr_effects"] = prior.take(np.zeros(len(status), int))
    return {
        "num_var": num_var,
        **columns,
        "status": [s if s != "ok" or fit.converged else "the fit did not converge" for s in status.tolist()],
        "_duckfdr_weight": weight,
    }


def z_reg_variants(call: Call) -> Columns:
    """SQL numbers the groups' models from 0. A group that has no gene to fit has none."""
    from ...kernels.egenes.variants import scaled_bayes_factors

    models = [Effects(*np.array(own)) if own else Effects.normal(0) for own in call.value("models")]
    pip = scaled_bayes_factors(call.column("z"), call.column("log_scale"), call.column("model"), models)
    return {"pip": pip}
