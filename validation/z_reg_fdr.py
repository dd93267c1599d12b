"""Z-REG-FDR by simulation: Table 3.1 of Rudra (2015), and studies with no signal. About 10 minutes."""

import tempfile
from pathlib import Path

import numpy as np
import pyarrow as pa
from report import check, fdp, finish, header, row, standard_error
from scipy.signal import lfilter

import duckfdr
from duckfdr.api.cli.simulate import write_study

RUNS = 100
# (sigma, rho): mean pi0, mean sigma, their SDs, and realised FDR at 5% and 10%. The true pi0 is 0.2.
TABLE_3_1 = {
    (1, 0.1): (0.2030, 0.9964, 0.1841, 0.0823, 0.0954, 0.1236),
    (2, 0.1): (0.1865, 1.9660, 0.0469, 0.0374, 0.0576, 0.1136),
    (5, 0.1): (0.1977, 4.9383, 0.0094, 0.0306, 0.0507, 0.1014),
    (1, 0.5): (0.1932, 0.9919, 0.1613, 0.0757, 0.0922, 0.1252),
    (2, 0.5): (0.1873, 1.9663, 0.0417, 0.0352, 0.0565, 0.1121),
    (5, 0.5): (0.1977, 4.9383, 0.0092, 0.0303, 0.0508, 0.1013),
    (1, 0.8): (0.1857, 0.9875, 0.1308, 0.0664, 0.0882, 0.1245),
    (2, 0.8): (0.1894, 1.9673, 0.0325, 0.0317, 0.0545, 0.1090),
    (5, 0.8): (0.1979, 4.9388, 0.0085, 0.0292, 0.0507, 0.1012),
}
con = duckfdr.connect()
rng = np.random.default_rng(1)


def autoregressive(genes: int, pi0: float, sigma: float, rho: float) -> np.ndarray:
    """Register the table `pairs`, and return which genes have an eQTL.

    The paper gives only the range of variants per gene, 10 to 1,000. Here they are log-uniform.
    """
    sizes = np.exp(rng.uniform(np.log(10), np.log(1000), genes)).astype(int)
    gene = np.repeat(np.arange(genes), sizes)
    active = rng.random(genes) >= pi0
    causal = np.cumsum(sizes) - 1 - rng.integers(sizes)
    z = lfilter([np.sqrt(1 - rho**2)], [1, -rho], rng.normal(size=len(gene)))
    z += (active * rng.normal(0, sigma, genes))[gene] * rho ** np.abs(np.arange(len(gene)) - causal[gene])
    con.register("pairs", pa.table({"gene": gene, "z": z}))
    return active


def fit(null_weight: int) -> dict[str, np.ndarray]:
    return con.execute(f"FROM z_reg_fdr(pairs, gene, z, null_weight := {null_weight})").fetchnumpy()


def table_3_1() -> None:
    header(
        "Table 3.1, null_weight := 1: ours (paper)", "sigma", "rho", "pi0", "sigma", "FDR at 5%", "FDR at 10%"
    )
    for (sigma, rho), paper in TABLE_3_1.items():
        runs = []
        for _ in range(RUNS):
            active, found = autoregressive(10_000, 0.2, sigma, rho), fit(1)
            rates = [fdp(found["qvalue"] <= level, active) for level in (0.05, 0.1)]
            runs.append([found["pi0"][0], found["sigma"][0], *rates])
        theirs, ours = [*paper[:2], *paper[4:]], np.array(runs).T
        row(sigma, rho, *(f"{x.mean():.3f} ({y:.3f})" for x, y in zip(ours, theirs)))
        for name, x, y, truth in zip(
            ("pi0", "sigma", "FDR 5%", "FDR 10%"), ours, theirs, (0.2, sigma, 0.05, 0.1)
        ):
            # Between the paper's figure and the truth, give or take the Monte Carlo error.
            slack = 3 * standard_error(x)
            check(min(y, truth) - slack <= x.mean() <= max(y, truth) + slack, f"{name} at {sigma=}, {rho=}")


def no_signal() -> None:
    header("No signal: FDR at a nominal 0.05", "Study", "Default", "null_weight := 1")

    def report(name: str, runs: list[list[bool]]) -> None:
        default, paper = np.mean(runs, axis=0)
        row(name, default, paper)
        check(default <= 0.05, f"FDR with no signal, {name}")

    def any_call() -> list[bool]:
        return [bool((fit(weight)["qvalue"] <= 0.05).any()) for weight in (10, 1)]

    for genes in (50, 600, 10_000):
        report(
            f"{genes:,} genes, AR(1)",
            [autoregressive(genes, 1, 0, 0.8).size and any_call() for _ in range(300)],
        )
    con.unregister("pairs")
    runs = []
    with tempfile.TemporaryDirectory() as folder:
        for seed in range(200):
            write_study(Path(folder), pi0=1, seed=seed)
            scan = (
                f"qtl_scan('{folder}/geno.vcf.gz', '{folder}/expr.bed.gz', covariates := '{folder}/cov.txt')"
            )
            con.execute(f"CREATE OR REPLACE TABLE pairs AS SELECT phenotype_id AS gene, z FROM {scan}")
            runs.append(any_call())
    report("400 genes, from a VCF with LD", runs)


if __name__ == "__main__":
    table_3_1()
    no_signal()
    finish()
