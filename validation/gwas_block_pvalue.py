"""Section 3.3 of Gao (2019) on real LD, beside BH on marginal p-values and PLINK's clumping.

Samples are mosaics of GEUVADIS chr22 haplotypes.
"""

import subprocess
from collections import defaultdict
from pathlib import Path

import numpy as np
import pandas as pd
from checks import fdr_holds, mean_of, shown
from mosaics import write_genotypes
from simulations import GEUVADIS, Bench, simulation

LEVEL = 0.1


def clumps(called: pd.DataFrame, rho: float) -> np.ndarray:
    """The index variants that PLINK finds among those that BH calls."""
    if called.empty:
        return np.empty(0, int)
    pvalues = pd.DataFrame({"SNP": called.variant_id, "P": called.pval_nominal.clip(1e-300)})
    pvalues.to_csv("g.p", sep="\t", index=False)
    limits = ["--clump-p1", "1", "--clump-p2", "1", "--clump-r2", str(rho**2), "--clump-kb", "1000"]
    command = ["plink1.9", "--bfile", "g", "--clump", "g.p", *limits, "--out", "g", "--memory", "500"]
    subprocess.run(command, check=True, capture_output=True)
    return pd.read_csv("g.clumped", sep=r"\s+").SNP.to_numpy()


def write_traits(bench: Bench, dosage: np.ndarray, signals: int, runs: int) -> np.ndarray:
    """Write y.csv, with a trait for each run. Returns their causal variants, and registers them as `truth`."""
    rng = bench.rng
    variants, samples = dosage.shape
    causal = np.array([rng.choice(variants, signals, replace=False) for _ in range(runs)])
    # The paper's first set: a causal variant's expected z is 0.6 to 1.4 times sqrt(2 log M).
    z = (
        np.sqrt(2 * np.log(variants))
        * rng.uniform(0.6, 1.4, causal.shape)
        * rng.choice([-1, 1], causal.shape)
    )
    traits = [
        own_z / dosage[own].std(axis=1) / np.sqrt(samples) @ dosage[own] + rng.normal(size=samples)
        for own, own_z in zip(causal, z)
    ]
    pd.DataFrame(traits).add_prefix("s").to_csv("y.csv", index_label="id")
    pairs = {"phenotype_id": np.repeat(range(runs), signals), "variant_id": causal.ravel()}
    bench.con.register("truth", pd.DataFrame(pairs))
    return causal


def experiment(bench: Bench, dosage: np.ndarray, signals: int, rho: float, runs: int):
    causal = write_traits(bench, dosage, signals, runs)
    block = bench.columns(f"FROM ld_blocks('g.pgen', {rho}) ORDER BY variant_id::INT")["block_id"]
    queries = {
        "gwas_block_pvalue": f"FROM gwas_block_pvalue('g.pgen', 'y.csv', {rho})",
        "gwas_block_pvalue, causal known": f"FROM gwas_block_pvalue('g.pgen', 'y.csv', {rho}, causal := truth)",
        "marginal BH": """WITH s AS (FROM qtl_scan('g.pgen', 'y.csv', NULL))
            FROM fdr_adjust(s, pval_nominal, per := phenotype_id)""",
    }
    tables = {name: bench.con.execute(f"{sql} WHERE qvalue <= {LEVEL}").df() for name, sql in queries.items()}
    proportions = defaultdict(list)
    found = defaultdict(list)
    for run, true_blocks in enumerate(block[causal]):
        rows = {name: table[table.phenotype_id == str(run)] for name, table in tables.items()}
        marginal = rows.pop("marginal BH")
        loci = {name: own.block_id.to_numpy() for name, own in rows.items()}
        loci["marginal BH"] = np.unique(block[marginal.variant_id.to_numpy(int)])
        loci["PLINK's clumping"] = np.unique(block[clumps(marginal, rho)])
        for name, called in loci.items():
            is_true = np.isin(called, true_blocks)
            proportions[name].append(np.sum(~is_true) / max(len(called), 1))
            found[name].append(is_true.sum())
    setting = f"{dosage.shape[1]:,} samples, {signals} causal, rho {rho}"
    for name, own in proportions.items():
        if name.startswith("gwas"):
            yield fdr_holds(f"{name}: FDR at 0.1", setting, own, LEVEL)
        else:
            yield shown(f"{name}: FDR at 0.1", setting, mean_of(own))
    for name in ("gwas_block_pvalue", "PLINK's clumping"):
        yield shown(f"{name}: true loci", setting, mean_of(found[name]))


def cohort(bench: Bench, samples: int) -> np.ndarray:
    dosage = write_genotypes(bench.rng, Path("g"), samples)
    subprocess.run(["plink2", "--pfile", "g", "--make-bed", "--out", "g"], check=True, capture_output=True)
    return dosage


@simulation(GEUVADIS, "plink1.9", "plink2")
def section_3_3(bench: Bench):
    dosage = cohort(bench, 2000)
    for signals, rho in [(10, 0.5), (50, 0.5), (100, 0.3), (100, 0.5), (100, 0.7)]:
        yield from experiment(bench, dosage, signals, rho, runs=25)


@simulation(GEUVADIS, "plink1.9", "plink2")
def other_sample_sizes(bench: Bench):
    dosage = cohort(bench, 400)
    for signals in (10, 50):
        yield from experiment(bench, dosage, signals, 0.5, runs=100)
    yield from experiment(bench, cohort(bench, 20_000), 50, 0.5, runs=6)
