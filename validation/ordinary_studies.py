"""The study functions on rare variants and real raw expression, with no eQTL and with one in 40% of genes."""

from collections import defaultdict
from pathlib import Path
from typing import NamedTuple

import numpy as np
from calls import Tally
from checks import NOMINAL_FDR, at_most, mean_of
from ordinary import WINDOW, rare_variants
from simulations import GEUVADIS, RARE_VARIANTS, Bench, simulation

REM_STEP = 4  # rem_pvalue is the slowest, so each study gives it every fourth gene
GWAS_STEP = 152  # and the GWAS functions four traits


class Setting(NamedTuple):
    covariates: str
    normalize: bool

    @property
    def options(self) -> str:
        return f"normalize := {self.normalize}" + ", covariates := 'c.txt'" * (self.covariates != "none")

    def __str__(self) -> str:
        return f"rare variants, {'normalize' if self.normalize else 'raw'}, covariates: {self.covariates}"


def settings(bench: Bench) -> list[Setting]:
    if bench.quick:
        return [Setting("real", False)]
    return [Setting(kind, normalize) for kind in ("none", "real", "ancestry") for normalize in (False, True)]


def write_some_genes(genes: slice) -> None:
    header, *lines = Path("p.bed").read_text().splitlines(keepends=True)
    Path("some.bed").write_text("".join([header, *lines[genes]]))


def scan_qvalues(bench: Bench, setting: Setting) -> dict[str, np.ndarray]:
    """Of the two routes from qtl_scan to eGenes."""
    bench.con.execute(f"""CREATE OR REPLACE TABLE pairs AS
        SELECT phenotype_id, z FROM qtl_scan('g.pgen', 'p.bed', {WINDOW}, {setting.options})""")
    by_simes = """WITH genes AS (SELECT phenotype_id, simes(p_from_z(z)) AS p FROM pairs GROUP BY 1)
        FROM fdr_adjust(genes, p) ORDER BY phenotype_id"""
    return {
        "z_reg_fdr": bench.columns("FROM z_reg_fdr(pairs, phenotype_id, z)")["qvalue"],
        "BH on simes": bench.columns(by_simes)["qvalue"],
    }


def resampled(
    bench: Bench, setting: Setting, seed: int, resampling: str = "permutation"
) -> dict[str, np.ndarray]:
    return bench.columns(f"""FROM rem_pvalue('g.pgen', 'some.bed', {WINDOW}, 1000, seed := {seed},
        resampling := '{resampling}', {setting.options})""")


def traits_with_a_locus(bench: Bench, setting: Setting, seed: int) -> dict[str, float]:
    """The share of traits for which each GWAS function has a call."""
    study = f"'g.pgen', 'some.bed', blocks := blocks, seed := {seed}, {setting.options}"
    queries = {
        "gwas_block_pvalue": f"FROM gwas_block_pvalue({study})",
        "ld_representatives": f"""WITH tested AS (FROM ld_representatives({study}))
            FROM fdr_adjust(tested, p_from_z(z), per := phenotype_id)""",
    }
    return {
        name: bench.con.sql(sql).df().groupby("phenotype_id").qvalue.min().le(NOMINAL_FDR).mean()
        for name, sql in queries.items()
    }


def sizes(claim: str, setting: Setting, runs: list[dict[str, np.ndarray]]):
    for column in ("pval_perm", "pval_beta"):
        for level in (0.05, 0.01):
            rates = [np.mean(found[column] <= level) for found in runs]
            yield at_most(f"{claim}: null {column} ≤ {level}", str(setting), mean_of(rates), level)


def has_call(qvalues: np.ndarray) -> bool:
    return bool(np.any(qvalues <= NOMINAL_FDR))


def seeds(bench: Bench, count: int) -> list[int]:
    return bench.rng.integers(10**6, size=count).tolist()


@simulation(GEUVADIS, RARE_VARIANTS)
def no_eqtl(bench: Bench):
    parts = rare_variants().written()
    bench.con.execute("CREATE TABLE blocks AS SELECT variant_id, block_id FROM ld_blocks('g.pgen')")
    calls = defaultdict(list)
    for setting in settings(bench):
        runs = []
        for seed in seeds(bench, 10):
            parts.write_study(seed, setting.covariates, 0)
            write_some_genes(slice(seed % REM_STEP, None, REM_STEP))
            runs.append(resampled(bench, setting, seed))
            calls["rem_pvalue"].append(has_call(runs[-1]["qvalue"]))
            for name, qvalues in scan_qvalues(bench, setting).items():
                calls[name].append(has_call(qvalues))
            write_some_genes(slice(seed % GWAS_STEP, None, GWAS_STEP))
            for name, share in traits_with_a_locus(bench, setting, seed).items():
                calls[name].append(share)
        yield from sizes("rem_pvalue", setting, runs)
    for name, outcomes in calls.items():
        yield at_most(
            f"{name}: null studies with a call", "rare variants, all six", mean_of(outcomes), NOMINAL_FDR
        )


@simulation(GEUVADIS, RARE_VARIANTS)
def shared_null(bench: Bench):
    parts = rare_variants().written()
    for setting in settings(bench):
        runs = []
        for seed in seeds(bench, 6):
            parts.write_study(seed, setting.covariates, 0)
            write_some_genes(slice(seed % REM_STEP, None, REM_STEP))
            runs.append(resampled(bench, setting, seed, "shared"))
        yield from sizes("rem_pvalue, 'shared'", setting, runs)


@simulation(GEUVADIS, RARE_VARIANTS, quick=True)
def some_eqtls(bench: Bench):
    parts = rare_variants().written()
    for setting in settings(bench):
        tally = Tally(str(setting))
        for seed in seeds(bench, bench.runs(12, 6)):
            true = parts.write_study(seed, setting.covariates, 0.4)
            some = slice(seed % REM_STEP, None, REM_STEP)
            write_some_genes(some)
            for name, qvalues in scan_qvalues(bench, setting).items():
                tally.add(name, qvalues, true)
            tally.add("rem_pvalue", resampled(bench, setting, seed)["qvalue"], true[some])
        for name in tally.powers:
            yield tally.fdr_holds(name)
            yield tally.power(name)
        yield tally.power_ratio("z_reg_fdr", "rem_pvalue", 0.9)
