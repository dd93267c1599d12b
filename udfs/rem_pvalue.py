"""rem_pvalue: options in, one row per phenotype or group out."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from duckfdr.kernels.errors import DuckfdrError, few
from duckfdr.kernels.rem_pvalue import ALGORITHMS
from duckfdr.kernels.threads import interleave
from duckfdr.loaders.skipped import report_regions
from duckfdr.loaders.study import Study

from .call import Call, refuse
from .rem_batches import Settings, Unit, batches
from .rem_results import result_columns
from .source import side_table
from .study import cis_window, open_study, report_untested
from .work import Steps

_MAX_RESAMPLES = 100_000_000
_MAX_WEIGHTED_SAMPLES = 20_000


def _units(call: Call, study: Study) -> list[Unit]:
    """A phenotype that `groups` does not mention stands alone."""
    ids = study.ids.to_pylist()
    group_of: dict[str, str] = {}
    for row in (
        side_table(call, "groups", phenotype_id=str, group_id=str).to_pylist() if "groups" in call else []
    ):
        name, group = row["phenotype_id"], row["group_id"]
        if group is not None and group_of.setdefault(name, group) != group:
            raise DuckfdrError(f"groups puts {name} in both {group_of[name]} and {group}")
    if group_of and ids and not group_of.keys() & set(ids):
        raise DuckfdrError(
            f"groups names none of the phenotypes: it has {few(group_of)}, and they are {few(ids)}"
        )
    units: dict[tuple[str, bool], Unit] = {}
    for p, name in enumerate(ids):
        key = (group_of.get(name, name), name in group_of)
        units.setdefault(key, Unit(key[0])).members.append(p)
    return [units[key] for key in sorted(units)]


def _weights(table: pa.Table, samples: list[str]) -> np.ndarray:
    """Samples by sources. Repeated rows add up, and rows of other samples are ignored."""
    if len(samples) > _MAX_WEIGHTED_SAMPLES:
        raise DuckfdrError(f"weights work for up to {_MAX_WEIGHTED_SAMPLES:,} samples, not {len(samples):,}")
    weight = table["weight"].to_numpy()
    if (wrong := ~np.isfinite(weight) | (weight < 0)).any():
        raise refuse("weight", "finite and at least 0", float(weight[wrong][0]))
    known = pa.array(samples, pa.string())
    i, j = (pc.index_in(table[name], known).fill_null(-1).to_numpy() for name in ("sample_id", "source_id"))
    keep = (i >= 0) & (j >= 0)
    matrix = np.zeros((len(samples), len(samples)))
    np.add.at(matrix, (i[keep], j[keep]), weight[keep])
    if orphans := [samples[k] for k in np.flatnonzero(matrix.sum(axis=1) == 0)]:
        raise DuckfdrError(f"weights gives no source in the study to these samples: {few(orphans)}")
    return matrix


def rem_pvalue(call: Call) -> Steps:
    resampling = call.choice("resampling", ["permutation", "bootstrap", "weighted_bootstrap"])
    if resampling == ("permutation" if "weights" in call else "weighted_bootstrap"):
        raise DuckfdrError("weights and resampling := 'bootstrap' go together in a weighted bootstrap")
    settings = Settings(
        resamples=call.integer("resamples", 1, _MAX_RESAMPLES),
        replace=resampling != "permutation",
        residuals=call.choice("permute", ["residuals", "phenotype"]) == "residuals",
        max_pvalue=call.number("max_pvalue", 0, 1, above=True),
        fdr=call.number("fdr", 0, 1, above=True),
        algorithm=call.choice("algorithm", ["auto", *ALGORITHMS]),
        beta=call.flag("beta"),
        seed=call.seed,
    )
    width, study = cis_window(call), open_study(call)
    units = _units(call, study)
    if not units:
        return []
    weights = None
    if "weights" in call:
        weights = _weights(
            side_table(call, "weights", sample_id=str, source_id=str, weight=float), study.samples
        )
    for _ in interleave(batches(study, units, width, settings, weights), call.threads):
        yield sum(unit.progress for unit in units) / len(units)
    columns = result_columns(study, units, settings)
    report_regions(study.skipped)
    report_untested({unit.name: status for unit, status in zip(units, columns["status"]) if not unit.lead})
    return columns
