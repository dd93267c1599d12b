"""A GWAS of 5,400 samples and 365,000 variants against plink2 --glm, and pleiotropy_lfdr's memory."""

import numpy as np
import pandas as pd
import pgenlib
from timing import DUCKFDR, SCRATCH, peak_megabytes, run, seconds

import duckfdr
from duckfdr.kernels.scan.simulate import genotypes

SAMPLES, VARIANTS, CHROMOSOME = 5400, 365_000, 18_250
stem, out = SCRATCH / "gwas", SCRATCH / "gwas.parquet"


def write_study() -> None:
    """One variant every 8 kb, as on an array; 40 of them causal; 10 covariates."""
    rng, names = np.random.default_rng(1), pd.Index([f"s{i}" for i in range(SAMPLES)], name="IID")
    y, template = rng.normal(size=SAMPLES), genotypes(rng, CHROMOSOME, SAMPLES)
    with pgenlib.PgenWriter(bytes(stem.with_suffix(".pgen")), SAMPLES, VARIANTS, False) as writer:
        for _ in range(VARIANTS // CHROMOSOME):
            g = template.take(rng.permutation(SAMPLES), axis=1)
            y += 0.2 * g[rng.integers(CHROMOSOME, size=2)].sum(axis=0)
            writer.append_biallelic_batch(g)
    lines = (f"{i // CHROMOSOME + 1}\t{i % CHROMOSOME * 8000 + 1}\tv{i}\tA\tC\n" for i in range(VARIANTS))
    stem.with_suffix(".pvar").write_text("#CHROM\tPOS\tID\tREF\tALT\n" + "".join(lines))
    stem.with_suffix(".psam").write_text("#IID\n" + "\n".join(names) + "\n")
    pd.DataFrame(rng.normal(size=(SAMPLES, 10)), names).add_prefix("PC").to_csv(f"{stem}.cov", sep="\t")
    pd.DataFrame({"y": y}, names).to_csv(f"{stem}.y.txt", sep="\t")
    pd.DataFrame({"y": 1 + (y > np.median(y))}, names).to_csv(f"{stem}.cases.txt", sep="\t")
    (SCRATCH / "gwas.some.txt").write_text("".join(f"v{i}\n" for i in range(2 * CHROMOSOME)))


def plink(phenotype: str, *more: object) -> float:
    files = ["--pfile", stem, "--pheno", f"{stem}.{phenotype}.txt", "--covar", f"{stem}.cov", "--out", stem]
    return seconds(lambda: run("plink2", *files, "--glm", "hide-covar", "--threads", 2, *more))


def ours(sql: str) -> tuple[float, float]:
    peak: list[float] = []
    return seconds(lambda: peak.append(peak_megabytes(DUCKFDR, sql, "-o", out))), peak[0]


if not stem.with_suffix(".pgen").exists():
    write_study()
theirs = plink("y")
time, peak = ours(f"FROM gwas_block_pvalue('{stem}.pgen', '{stem}.y.txt', covariates := '{stem}.cov')")
print(
    f"gwas_block_pvalue {time:.1f} s, {peak:.0f} MB; plink2 --glm {theirs:.1f} s ({time / theirs:.1f} times)"
)

theirs = plink("cases", "--extract", f"{stem}.some.txt")
options = f"family := 'binomial', covariates := '{stem}.cov', variants := '{stem}.some.txt'"
time, _ = ours(f"FROM qtl_scan('{stem}.pgen', '{stem}.cases.txt', NULL, {options})")
print(
    f"Logistic scan of {2 * CHROMOSOME:,} variants {time:.1f} s; plink2 {theirs:.1f} s ({time / theirs:.1f} times)"
)

normal = "sqrt(-2 * ln(1 - random())) * cos(2 * pi() * random()) * if(range % {} = 0, 4, 1)"
rows = f"SELECT range AS variant, {normal.format(100)} AS a, {normal.format(150)} AS b FROM range(10_000_000)"
duckfdr.connect().execute(f"COPY ({rows}) TO '{stem}.z.parquet'")
print(
    "pleiotropy_lfdr on ten million rows: {:.1f} s, {:.0f} MB".format(
        *ours(f"FROM pleiotropy_lfdr('{stem}.z.parquet', a, b)")
    )
)
