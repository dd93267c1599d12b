"""rem_pvalue: the size of both p-values on null data, the FDR, and groups that differ in variance."""

from pathlib import Path
from typing import NamedTuple

import numpy as np
import pyarrow as pa
from calls import Tally
from checks import (
    FALSE_ALARM,
    NOMINAL_FDR,
    at_most,
    exactly,
    fdp,
    fdr_holds,
    share_of,
)
from scipy import stats
from simulations import Bench, simulation

from duckfdr.api.cli.simulate import write_study
from duckfdr.kernels.scan.simulate import genotypes

SAMPLES = 150
PHENOTYPES = 500


class Setting(NamedTuple):
    noise: str
    covariates: int
    normalize: bool = False

    def __str__(self) -> str:
        return f"{self.noise} noise, {self.covariates} covariates" + ", normalize" * self.normalize


SETTINGS = [
    Setting("normal", 0),
    Setting("normal", 20),
    Setting("exponential", 0),
    Setting("exponential", 5),
    Setting("exponential", 20),
    Setting("lognormal", 0),
    Setting("lognormal", 20, normalize=True),
    Setting("lognormal", 20),
]


def register(bench: Bench, name: str, id_column: str, value_column: str, values: np.ndarray) -> None:
    rows, samples = np.indices(values.shape).reshape(2, -1)
    bench.con.register(name, pa.table({id_column: rows, "sample_id": samples, value_column: values.ravel()}))


def null_pvalues(bench: Bench, setting: Setting, seed: int) -> dict[str, np.ndarray]:
    dosage = genotypes(bench.rng, 500, SAMPLES)
    covariates = bench.rng.normal(size=(setting.covariates, SAMPLES))
    covariates[:1] += dosage[::50].sum(axis=0)  # a confounder
    noise = getattr(bench.rng, setting.noise)(size=(PHENOTYPES, SAMPLES))
    register(bench, "g", "variant_id", "dosage", dosage)
    register(bench, "c", "covariate_id", "value", covariates)
    register(bench, "p", "phenotype_id", "value", noise + covariates[:3].sum(axis=0))
    return bench.columns(f"""FROM rem_pvalue(g, p, NULL, 2000, covariates := c, seed := {seed},
        normalize := {setting.normalize})""")


@simulation(quick=True)
def size(bench: Bench):
    for setting in SETTINGS[-1:] if bench.quick else SETTINGS:
        runs = [null_pvalues(bench, setting, seed) for seed in range(bench.runs(12, 6))]
        for column in ("pval_perm", "pval_beta"):
            pvalues = np.concatenate([found[column] for found in runs])
            for level in (0.05, 0.01):
                yield at_most(
                    f"rem_pvalue: null {column} ≤ {level}", str(setting), share_of(pvalues <= level), level
                )
            distance = exactly(stats.kstest(pvalues, "uniform").statistic)
            by_chance = stats.kstwo.isf(FALSE_ALARM, len(pvalues))
            yield at_most(f"rem_pvalue: KS distance of {column}", str(setting), distance, by_chance)


@simulation()
def false_discoveries(bench: Bench):
    for pi0 in (1.0, 0.5):
        proportions = []
        for seed in bench.rng.integers(10**6, size=30).tolist():
            write_study(Path.cwd(), pi0=pi0, seed=seed, variants=4000, samples=100)
            found = bench.columns(f"""SELECT qvalue, has_eqtl
                FROM rem_pvalue('geno.vcf.gz', 'expr.bed.gz', covariates := 'cov.txt', resamples := 1000,
                    seed := {seed})
                JOIN 'truth.tsv' USING (phenotype_id)""")
            proportions.append(fdp(found["qvalue"] <= NOMINAL_FDR, found["has_eqtl"]))
        yield fdr_holds("rem_pvalue: FDR", f"400 genes, 100 samples, pi0 {pi0}", proportions)


def two_populations(bench: Bench) -> np.ndarray:
    """Register a study in which the smaller population is noisier, and has alleles of its own. Returns the truth."""
    rng = bench.rng
    in_second = np.arange(200) >= 150
    ancestral = rng.uniform(0.02, 0.3, (300, 1))
    drift = (1 - 0.15) / 0.15  # an Fst of 0.15, as between Europeans and Africans
    frequency = rng.beta(ancestral * drift, (1 - ancestral) * drift, (len(ancestral), 2))
    dosage = rng.binomial(2, frequency[:, in_second.astype(int)])
    centred = dosage - np.where(
        in_second, dosage[:, 150:].mean(axis=1)[:, None], dosage[:, :150].mean(axis=1)[:, None]
    )
    length = np.linalg.norm(centred, axis=1)
    true = rng.random(PHENOTYPES) < 0.3
    causal = rng.choice(np.flatnonzero(length > 3), PHENOTYPES)
    effect = true * rng.normal(0, 6.5, PHENOTYPES) / length[causal]
    noise = rng.normal(size=(PHENOTYPES, len(in_second))) * np.where(in_second, 1.5, 1)
    register(bench, "g", "variant_id", "dosage", dosage)
    register(bench, "c", "covariate_id", "value", in_second[None] * 1.0)
    register(bench, "p", "phenotype_id", "value", noise + effect[:, None] * dosage[causal])
    return true


@simulation(quick=True)
def unequal_variances(bench: Bench):
    options = {"rem_pvalue": "", "rem_pvalue, normalize_within": ", normalize_within := '0'"}
    tally = Tally("noise 1.5 times as wide in one population")
    for seed in range(bench.runs(15, 6)):
        true = two_populations(bench)
        for name, option in options.items():
            found = bench.columns(f"""FROM rem_pvalue(g, p, NULL, 1000, covariates := c, seed := {seed}{option})
                ORDER BY phenotype_id::INT""")
            tally.add(name, found["qvalue"], true)
    yield tally.fdr("rem_pvalue")
    yield tally.fdr_holds("rem_pvalue, normalize_within")
    yield from map(tally.power, options)
