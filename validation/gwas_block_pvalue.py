"""Section 3.3 of Gao (2019) on real LD, beside BH on marginal p-values and PLINK's clumping. About 12 minutes.

Needs Debian's qtltools-example, plink1.9 and plink2. Samples are mosaics of GEUVADIS chr22 haplotypes.
"""

import subprocess
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from mosaics import write_genotypes
from report import check, finish, header, row, standard_error

import duckfdr

con, rng = duckfdr.connect(), np.random.default_rng(1)
scratch = tempfile.TemporaryDirectory()
stem = Path(scratch.name) / "study"


def clumps(marginal: pd.DataFrame, rho: float) -> np.ndarray:
    """The index variants that PLINK finds among those that BH calls."""
    if (called := marginal[marginal.qvalue <= 0.1]).empty:
        return np.empty(0, int)
    pd.DataFrame({"SNP": called.variant_id, "P": called.pval_nominal.clip(1e-300)}).to_csv(
        f"{stem}.p", sep="\t", index=False
    )
    limits = ["--clump-p1", "1", "--clump-p2", "1", "--clump-r2", str(rho**2), "--clump-kb", "1000"]
    command = ["plink1.9", "--bfile", stem, "--clump", f"{stem}.p", *limits, "--out", stem]
    subprocess.run(command, check=True, capture_output=True)
    return pd.read_csv(f"{stem}.clumped", sep=r"\s+").SNP.to_numpy()


def experiment(g: np.ndarray, signals: int, rho: float, runs: int) -> None:
    n, size = g.shape[1], np.sqrt(2 * np.log(len(g)))
    causal = np.array([rng.choice(len(g), signals, replace=False) for _ in range(runs)])
    # The paper's first set: a causal variant's expected z is 0.6 to 1.4 times sqrt(2 log M).
    effects = rng.uniform(0.6 * size, 1.4 * size, causal.shape) * rng.choice([-1, 1], causal.shape)
    y = [e / g[c].std(axis=1) / np.sqrt(n) @ g[c] + rng.normal(size=n) for c, e in zip(causal, effects)]
    pd.DataFrame(y).add_prefix("s").to_csv(f"{stem}.csv", index_label="id")
    con.register(
        "k", pd.DataFrame({"phenotype_id": np.repeat(range(runs), signals), "variant_id": causal.ravel()})
    )
    files = f"'{stem}.pgen', '{stem}.csv'"
    block = con.execute(f"FROM ld_blocks('{stem}.pgen', {rho}) ORDER BY variant_id::INT").fetchnumpy()[
        "block_id"
    ]
    ours = [
        con.execute(f"FROM gwas_block_pvalue({files}, {rho}{more}) WHERE qvalue <= 0.1").df()
        for more in ("", ", causal := k")
    ]
    scan = f"WITH s AS (FROM qtl_scan({files}, NULL)) FROM fdr_adjust(s, pval_nominal, per := phenotype_id)"
    marginal = con.execute(scan + " WHERE qvalue <= 0.1").df()
    results = []
    for run, truth in enumerate(block[causal]):
        plain = marginal[marginal.phenotype_id == str(run)]
        calls = [found.block_id[found.phenotype_id == str(run)].to_numpy() for found in ours]
        calls += [np.unique(block[plain.variant_id.to_numpy(int)]), np.unique(block[clumps(plain, rho)])]
        results.append(
            [(np.mean(~np.isin(c, truth)) if len(c) else 0, np.isin(c, truth).sum()) for c in calls]
        )
    rates = np.array(results)[:, :, 0]
    row(f"{n:,}", signals, rho, *(f"{fdr:.2f} ({loci:.0f})" for fdr, loci in np.mean(results, axis=0)))
    for name, column in zip(("search", "oracle"), rates.T):
        check(column.mean() <= 0.12 + 2 * standard_error(column), f"{name} at {n=}, {signals=}, {rho=}")


header(
    "FDR at a nominal 0.1 (true loci found)",
    "n",
    "Causal",
    "rho",
    "Ours",
    "Oracle",
    "Marginal BH",
    "Clumping",
)
for samples, runs, settings in [
    (2000, 100, [(10, 0.5), (50, 0.5), (100, 0.3), (100, 0.5), (100, 0.7)]),
    (400, 400, [(10, 0.5), (50, 0.5)]),
    (20_000, 20, [(50, 0.5)]),
]:
    genotypes = write_genotypes(rng, stem, samples)
    subprocess.run(["plink2", "--pfile", stem, "--make-bed", "--out", stem], check=True, capture_output=True)
    for signals, rho in settings:
        experiment(genotypes, signals, rho, runs)
finish()
