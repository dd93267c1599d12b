"""biashr_lfdr, biashr_fit and biashr_enrichment."""

import numpy as np

from ...kernels.pvalues.fdr_adjust import adjust
from ...kernels.shrinkage import biashr
from ...kernels.shrinkage.biashr_enrichment import enrichment
from ...kernels.shrinkage.effects import Effects
from ...loaders.tables.gene_sets import is_gmt, read_gmt
from ...loaders.tables.matrix import check_ids
from ...support.errors import DuckfdrError, few
from ..runtime import Call, Columns, scatter, side_table
from .effects import Estimates, fitted_rows, informative, posterior_columns, read_effects


def _fit(call: Call, found: Estimates) -> tuple[biashr.Biashr, Effects, Effects] | None:
    weights = call.number("null_weight", 1), call.number("control_null_weight", 1)
    is_control = call.column("is_control")
    targets, controls = (fitted_rows(call, found, is_control == value) for value in (0, 1))
    if targets and not controls:
        raise DuckfdrError(
            "there is no control: no row with is_control true has a beta and a positive, finite se"
        )
    return (
        (biashr.fit(targets, controls, *weights, call.threads), targets, controls)
        if targets and controls
        else None
    )


def biashr_lfdr(call: Call) -> Columns:
    found, shrunk_by = read_effects(call).as_normal()
    if not (fitted := _fit(call, found)):
        return {}
    model, targets = fitted[0], found._replace(x=np.where(call.column("is_control") == 0, found.x, np.nan))
    columns = posterior_columns(model.posterior, targets, call.threads, shrunk_by, biased=True)
    return {**columns, "converged": model.converged}


def biashr_fit(call: Call) -> Columns:
    if not (fitted := _fit(call, read_effects(call).as_normal()[0])):
        return {"num_rows": 0}
    model, targets, controls = fitted
    return {
        "pi0": model.weights[0],
        "omega0": model.control_weights[0],
        "log_likelihood": model.log_likelihood,
        "log_likelihood_ratio": model.log_likelihood_ratio(targets),
        "converged": model.converged,
        "num_rows": len(targets.x),
        "num_controls": len(controls.x),
        **{name: [getattr(model, name)] for name in ("weights", "sd", "control_weights", "control_sd")},
    }


def _gene_sets(call: Call) -> dict[str, set[str]]:
    if isinstance(source := call.source("gene_sets"), str) and is_gmt(source):
        return read_gmt(source)
    sets: dict[str, set[str]] = {}
    for name, gene in zip(*side_table(call, "gene_sets", gene_set=str, gene=str).to_pydict().values()):
        if name is not None:
            sets.setdefault(name, set()).add(gene)
    return sets


def biashr_enrichment(call: Call) -> Columns:
    null_weight, draws = call.number("null_weight", 1), call.integer("resamples", 1, 10_000_000)
    (x, se, _), genes, sets = (
        read_effects(call).as_normal()[0],
        call.arrow("gene").to_pylist(),
        _gene_sets(call),
    )
    rows = sorted(
        (i for i in np.flatnonzero(informative(x, se)) if genes[i] is not None), key=genes.__getitem__
    )
    check_ids((genes[i] for i in rows), "gene", "the table")
    fitted_rows(call, Estimates(x, se))
    place, names = {genes[i]: at for at, i in enumerate(rows)}, sorted(sets)
    members = [np.array(sorted(place[gene] for gene in sets[name] if gene in place), int) for name in names]
    size = np.array([len(found) for found in members], int)
    if sets and rows and not size.any():
        raise DuckfdrError(
            f"no gene is shared: the table has {few(place)}, and {names[0]} has {few(sets[names[0]])}"
        )
    status = np.select(
        [size == 0, size == len(rows)], ["no gene in the table", "no gene outside the set"], "ok"
    )
    tested = np.flatnonzero(status == "ok")
    columns: Columns = {"gene_set": names, "size": size, "status": status.tolist()}
    if len(tested):
        found = enrichment(
            x[rows], se[rows], [members[i] for i in tested], null_weight, draws, call.seed, call.threads
        )
        for i in tested[~found.pop("converged")]:
            columns["status"][i] = "the fit did not converge"
        found["qvalue"] = adjust(found["pvalue"], "bh")[0]
        columns |= {name: scatter(values, tested, len(names)) for name, values in found.items()}
    return columns
