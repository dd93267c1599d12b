"""rem_pvalue: options in, one row per phenotype or group out."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ...kernels.resampling import lost_power
from ...kernels.resampling.rem_pvalue import ALGORITHMS
from ...loaders.study import Study
from ...support.errors import DuckfdrError, few, note
from ...support.threads import Work
from ..runtime import Call, Columns, Steps, refuse, side_table
from ..study.method import Method, Outcome, gather
from ..study.options import is_mixed, open_study, report_untested
from .columns import result_columns
from .tiles import Runner, unit_tiles
from .units import RESOLVED, Settings, Unit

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


def _check_mixed(call: Call, replace: bool, residuals: bool) -> None:
    unsupported = {
        "a bootstrap": replace,
        "permute := 'phenotype'": not residuals,
        "groups": "groups" in call,
        "algorithm := 'bounds'": call.choice("algorithm", ["auto", *ALGORITHMS]) == "bounds",
    }
    if names := [name for name, is_asked in unsupported.items() if is_asked]:
        raise DuckfdrError(f"kinship and donors do not go with {names[0]}")


def _settings(call: Call) -> Settings:
    resampling = call.choice("resampling", ["permutation", "bootstrap", "weighted_bootstrap", "shared"])
    replace, residuals = (
        resampling.endswith("bootstrap"),
        call.choice("permute", ["residuals", "phenotype"]) == "residuals",
    )
    if resampling == "shared" and not residuals:
        raise DuckfdrError(
            "resampling := 'shared' is a null for the residuals, so permute cannot be 'phenotype'"
        )
    if not replace if "weights" in call else resampling == "weighted_bootstrap":
        raise DuckfdrError("weights and resampling := 'bootstrap' go together in a weighted bootstrap")
    if is_mixed(call):
        _check_mixed(call, replace, residuals)
    return Settings(
        resamples=call.integer("resamples", 1, _MAX_RESAMPLES),
        replace=replace,
        shared=resampling == "shared",
        residuals=residuals,
        max_pvalue=call.number("max_pvalue", 0, 1, above=True),
        fdr=call.number("fdr", 0, 1, above=True),
        algorithm=call.choice("algorithm", ["auto", *ALGORITHMS]),
        beta=call.flag("beta"),
        seed=call.seed,
        robust=call.flag("robust"),
    )


class Rem(Method):
    def __init__(self, call: Call) -> None:
        self.settings = _settings(call)
        self.study = study = open_study(call)
        study.open_relatedness()
        self.units, weights = _units(call, study), None
        if self.units and "weights" in call:
            table = side_table(call, "weights", sample_id=str, source_id=str, weight=float)
            weights = _weights(table, study.samples)
        self.runner = Runner(study, self.settings, weights)
        self._tiles = unit_tiles(self.runner, self.units) if self.units else []
        self.tile_count = len(self._tiles)

    def start(self, tile: int) -> Work:
        numbers, begin = self._tiles[tile]
        for u in numbers:  # a worker can be asked for a tile twice, if its first result was lost
            self.units[u] = Unit(self.units[u].name, self.units[u].members)
        yield from begin()
        return Outcome([self.units[u] for u in numbers], tally=self.study.take_tally())

    def accept(self, tile: int, outcome: Outcome) -> list[Columns]:
        for u, unit in zip(self._tiles[tile].numbers, outcome.results):
            self.units[u] = unit
        return []

    def progress(self, accepted: int) -> float:
        some = self.units[:: len(self.units) // 200 + 1]  # it is asked very often
        return sum(unit.progress for unit in some) / len(some)

    def finish(self) -> list[Columns]:
        if not (units := self.units):
            return []
        columns = result_columns(self.study, units, self.settings)
        _report_doubts(units, self.settings)
        if not self.study.options.normalize:
            _report_lost_power(columns, self.settings)
        report_untested(
            {unit.name: status for unit, status in zip(units, columns["status"]) if not unit.lead}
        )
        return [columns]


def _report_doubts(units: list[Unit], settings: Settings) -> None:
    if settings.shared and (tested := [unit.shared for unit in units if unit.lead]):
        note(
            f"{tested.count(False):,} of {len(tested):,} phenotypes took their own permutations, as groups must, and "
            "those with many missing values or with tails that matter for their variants. The rest share one null."
        )
    if not settings.residuals and (skewed := sum(unit.skewed and unit.adjusted for unit in units)):
        note(
            f"permute := 'phenotype' can give p-values that are too small for the {skewed:,} phenotypes that have "
            "outliers or skew once the covariates are removed. The default allows for that."
        )
    if counted := sum(unit.counted is not None and unit.count < RESOLVED for unit in units):
        note(
            f"No beta distribution fits the resamples of {counted:,} strong phenotypes, so their pval_beta is "
            "pval_perm. For smaller p-values, use more resamples, min_maf or normalize."
        )


def _report_lost_power(columns: Columns, settings: Settings) -> None:
    tests = np.array(columns["num_var"])
    thresholds = np.array(columns.get("fwer_threshold", np.nan), float)
    if hampered := lost_power.count_hampered(thresholds, tests, settings.fdr):
        note(
            f"Outliers and rare variants make the threshold of {hampered:,} of {np.count_nonzero(tests):,} "
            f"phenotypes over {lost_power.TIMES_STRICTER} times stricter than Bonferroni's. The p-values allow "
            "for that, but normalize := true can find up to twice as many QTLs."
        )


def rem_pvalue(call: Call) -> Steps:
    return gather(Rem, call)
