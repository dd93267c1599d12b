"""interaction_pvalue on GEUVADIS's genotypes, covariates and first expression PC, beside tensorQTL's eigenMT test."""

from pathlib import Path

import numpy as np
import pandas as pd
from checks import at_least, at_most, mean_of, share_of, shown
from ordinary import tidy, unpack_geuvadis
from simulations import GEUVADIS, SHARED, Bench, simulation

CONTEXT = SHARED / "data/interaction_context.tsv"
EIGEN_MT = SHARED / "expected/tensorqtl_interaction_top.tsv"
STUDY = f"'genotypes.chr22.vcf.gz', p, '{CONTEXT}', covariates := 'genes.covariates.pc50.txt.gz'"
DRAWS = 10  # of a trait, for each of 61 genes
LEVEL = 0.05


def significant(
    bench: Bench, traits: np.ndarray, genes: pd.DataFrame, samples: list[str]
) -> dict[str, np.ndarray]:
    """Which traits each test rejects."""
    bench.con.register("p", tidy(traits, samples, chrom="chr22", pos=genes.end.to_numpy()))
    ours = bench.columns(f"FROM interaction_pvalue({STUDY}, resamples := 499) ORDER BY phenotype_id")
    least = bench.columns(f"""SELECT phenotype_id, min(pval_nominal) AS p
        FROM interaction_scan({STUDY}, robust := false) GROUP BY 1 ORDER BY 1""")["p"]
    tests = pd.read_csv(EIGEN_MT, sep="\t", index_col=0).tests_emt[genes.index].to_numpy()
    pvalues = {"pval_perm": ours["pval_perm"], "pval_beta": ours["pval_beta"], "eigenMT": least * tests}
    return {name: own <= LEVEL for name, own in pvalues.items()}


def some_variants(bench: Bench, genes: pd.DataFrame, samples: list[str]) -> np.ndarray:
    """For each trait, the centred dosages of a random variant among those that its gene tests."""
    positions = genes.end[::DRAWS].to_numpy()
    noise = bench.rng.normal(size=(len(positions), len(samples)))
    bench.con.register("p", tidy(noise, samples, chrom="chr22", pos=positions))
    tested = bench.con.execute(f"SELECT phenotype_id, variant_id FROM interaction_scan({STUDY})").df()
    picked = tested.groupby("phenotype_id").sample(DRAWS, random_state=bench.rng)
    bench.con.register("picked", picked)
    rows = bench.con.execute(
        "FROM read_genotypes('genotypes.chr22.vcf.gz') SEMI JOIN picked USING (variant_id)"
    ).df()
    dosage = rows.pivot_table("dosage", "variant_id", "sample_id").loc[picked.variant_id, samples].to_numpy()
    return dosage - dosage.mean(axis=1, keepdims=True)


def unit(rows: np.ndarray) -> np.ndarray:
    return rows / np.linalg.norm(rows, axis=1, keepdims=True)


@simulation(GEUVADIS, CONTEXT, EIGEN_MT)
def size_and_power(bench: Bench):
    rng = bench.rng
    unpack_geuvadis(Path())
    covariates = pd.read_csv("genes.covariates.pc50.txt.gz", sep=" ", index_col=0)
    samples = list(covariates)
    genes = pd.read_csv("genes.50percent.chr22.bed.gz", sep="\t", index_col=3)[::10]
    genes = genes.loc[genes.index.repeat(DRAWS)]
    context = pd.read_csv(CONTEXT, sep="\t", index_col=0).context[samples].to_numpy()
    context = (context - context.mean()) / context.std()
    design = np.column_stack([np.ones(len(samples)), covariates.T])
    to_residuals = np.eye(len(design)) - design @ np.linalg.pinv(design)
    real = genes[samples].to_numpy() @ to_residuals
    dosage = some_variants(bench, genes, samples)
    noise = rng.normal(size=real.shape)
    widening = noise * np.exp(0.25 * context)

    setting = "an interaction with z = 4.5"
    found = significant(bench, noise + 4.5 * unit(dosage * context @ to_residuals), genes, samples)
    yield shown("eigenMT: power", setting, share_of(found["eigenMT"]))
    for column in ("pval_perm", "pval_beta"):
        gain = mean_of(found[column] * 1.0 - found["eigenMT"])
        yield at_least(f"interaction_pvalue: power of {column}, less eigenMT's", setting, gain, 0)

    nulls = {
        "constant variance": noise,
        "SD = exp(0.25 e)": widening,
        "SD doubled in the top fifth of e": noise * np.where(context > np.quantile(context, 0.8), 2, 1),
        "real residuals with random signs": real * rng.choice([-1, 1], real.shape),
        "a main effect with z = 20, SD = exp(0.25 e)": widening + 20 * unit(dosage),
        "real residuals in random order": rng.permuted(real, axis=1),
    }
    for setting, traits in nulls.items():
        found = significant(bench, traits, genes, samples)
        for column in ("pval_perm", "pval_beta"):
            yield at_most(
                f"interaction_pvalue: null {column} ≤ {LEVEL}", setting, share_of(found[column]), LEVEL
            )
        yield shown(f"eigenMT: null p ≤ {LEVEL}", setting, share_of(found["eigenMT"]))
