"""Section 3.3 of Gao (2019) on real LD, beside BH on marginal p-values and PLINK's clumping. About 8 minutes.

Needs Debian's qtltools-example, plink1.9 and plink2. Samples are mosaics of GEUVADIS chr22 haplotypes.
"""

import subprocess
import tarfile
import tempfile
from pathlib import Path

import cyvcf2
import numpy as np
import pandas as pd
import pgenlib
from report import check, finish, header, row, standard_error

import duckfdr

CHROMOSOMES, EACH = 10, 1000
con, rng = duckfdr.connect(), np.random.default_rng(1)
scratch = tempfile.TemporaryDirectory()
stem = Path(scratch.name) / "study"


def haplotypes() -> tuple[np.ndarray, np.ndarray]:
    listing = subprocess.check_output(["dpkg", "-L", "qtltools-example"], text=True).split()
    with tarfile.open(next(path for path in listing if path.endswith(".tar.xz"))) as archive:
        archive.extractall(scratch.name, filter="data")
    records = list(cyvcf2.VCF(f"{scratch.name}/genotypes.chr22.vcf.gz"))
    return np.array([r.genotype.array()[:, :2].ravel() for r in records], np.int8), np.array(
        [r.POS for r in records]
    )


def write_genotypes(samples: int) -> np.ndarray:
    """Each chromosome is its own sample of sites, with a recombination about every megabase."""
    parts, sites = [], []
    for chrom in range(1, CHROMOSOMES + 1):
        rows = np.sort(rng.choice(len(POS), EACH, replace=False))
        segment = np.cumsum(
            rng.random((EACH, 2 * samples)) < np.diff(POS[rows], prepend=0)[:, None] / 1e6, axis=0
        )
        source = np.take_along_axis(
            rng.integers(PANEL.shape[1], size=(segment.max() + 1, 2 * samples)), segment, 0
        )
        alleles = PANEL[rows[:, None], source]
        parts.append(alleles[:, ::2] + alleles[:, 1::2])
        sites += [(chrom, pos) for pos in POS[rows]]
    g = np.vstack(parts)
    with pgenlib.PgenWriter(bytes(stem.with_suffix(".pgen")), samples, len(g), False) as writer:
        writer.append_biallelic_batch(g)
    lines = (f"{chrom}\t{pos}\t{i}\tA\tC\n" for i, (chrom, pos) in enumerate(sites))
    stem.with_suffix(".pvar").write_text("#CHROM\tPOS\tID\tREF\tALT\n" + "".join(lines))
    stem.with_suffix(".psam").write_text("#IID\n" + "".join(f"s{i}\n" for i in range(samples)))
    subprocess.run(["plink2", "--pfile", stem, "--make-bed", "--out", stem], check=True, capture_output=True)
    return g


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


PANEL, POS = haplotypes()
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
    (2000, 30, [(10, 0.5), (50, 0.5), (100, 0.3), (100, 0.5), (100, 0.7)]),
    (400, 30, [(10, 0.5), (50, 0.5)]),
    (20_000, 10, [(50, 0.5)]),
]:
    genotypes = write_genotypes(samples)
    for signals, rho in settings:
        experiment(genotypes, signals, rho, runs)
finish()
