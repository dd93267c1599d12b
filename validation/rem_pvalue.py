"""rem_pvalue by simulation: the size of both p-values on null data, and the FDR. About 2 minutes."""

import tempfile
from pathlib import Path

import numpy as np
import pyarrow as pa
from report import check, fdp, finish, header, row, standard_error
from scipy import stats

import duckfdr
from duckfdr.api.cli.simulate import write_study
from duckfdr.kernels.scan.simulate import genotypes

SAMPLES, PHENOTYPES, BATCHES = 150, 500, 20
con = duckfdr.connect()
rng = np.random.default_rng(1)
NOISE = {"normal": rng.standard_normal, "exponential": rng.standard_exponential, "log-normal": rng.lognormal}
SETTINGS = [
    ("normal", 0, False),
    ("normal", 20, False),
    ("exponential", 0, False),
    ("exponential", 5, False),
    ("log-normal", 0, False),
    ("log-normal", 20, True),
    ("exponential", 20, False),
    ("log-normal", 20, False),
]


def register(name: str, id_column: str, value_column: str, values: np.ndarray) -> None:
    rows, samples = np.indices(values.shape).reshape(2, -1)
    con.register(name, pa.table({id_column: rows, "sample_id": samples, value_column: values.ravel()}))


def null_pvalues(noise: str, covariates: int, normalize: bool, seed: int) -> np.ndarray:
    g = genotypes(rng, 500, SAMPLES)
    # The first covariate is a confounder: it is correlated with genotypes and phenotypes.
    c = rng.normal(size=(covariates, SAMPLES))
    c[:1] += g[::50].sum(axis=0)
    register("g", "variant_id", "dosage", g)
    register("c", "covariate_id", "value", c)
    register("p", "phenotype_id", "value", NOISE[noise](size=(PHENOTYPES, SAMPLES)) + c[:3].sum(axis=0))
    option = f"normalize := {normalize}"
    sql = f"SELECT pval_perm, pval_beta FROM rem_pvalue(g, p, NULL, 2000, covariates := c, seed := {seed}, {option})"
    return np.array(con.execute(sql).fetchall())


def size() -> None:
    columns = [
        f"{name} {what}"
        for name in ("pval_perm", "pval_beta")
        for what in ("≤ 0.05", "≤ 0.01", "KS distance")
    ]
    header(f"Null phenotypes, {PHENOTYPES * BATCHES:,} per row", "Noise", "Covariates", *columns)
    for noise, covariates, normalize in SETTINGS:
        p = np.vstack([null_pvalues(noise, covariates, normalize, seed) for seed in range(BATCHES)]).T
        cells = [[np.mean(x <= 0.05), np.mean(x <= 0.01), stats.kstest(x, "uniform").statistic] for x in p]
        row(noise + ", `normalize`" * normalize, covariates, *cells[0], *cells[1])
        for name, (at_5, at_1, distance) in zip(("pval_perm", "pval_beta"), cells):
            # Three standard errors, and the 0.1% point of the KS distance.
            check(
                at_5 < 0.0566 and at_1 < 0.013 and distance < 0.0195,
                f"{name}, {noise}, {covariates} covariates",
            )


def false_discoveries() -> None:
    header("eGenes at q ≤ 0.05, 40 studies of 400 genes", "pi0", "FDR", "Calls")
    for pi0 in (1.0, 0.5):
        runs = []
        for seed in range(40):
            with tempfile.TemporaryDirectory() as folder:
                write_study(Path(folder), pi0=pi0, seed=seed, variants=4000, samples=100)
                files = f"'{folder}/geno.vcf.gz', '{folder}/expr.bed.gz', covariates := '{folder}/cov.txt'"
                sql = f"""SELECT qvalue <= 0.05, has_eqtl FROM rem_pvalue({files}, resamples := 1000, seed := {seed})
                          JOIN '{folder}/truth.tsv' USING (phenotype_id)"""
                called, true = np.array(con.execute(sql).fetchall()).T
            runs.append((fdp(called, true), called.sum()))
        rates, calls = np.array(runs).T
        row(pi0, rates.mean(), calls.mean())
        check(rates.mean() <= 0.05 + 2 * standard_error(rates), f"FDR at {pi0=}")


if __name__ == "__main__":
    size()
    false_discoveries()
    finish()
