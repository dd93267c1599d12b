"""reg_fdr: shapes of effects, no signal, and Tables 3.2 to 3.4 of Rudra (2015), with z_reg_fdr beside it."""

from functools import cache

import numpy as np
import pyarrow as pa
from calls import Tally
from checks import between, mean_of
from mosaics import haplotypes
from ordinary import Shape
from scipy.signal import lfilter
from shapes import NORMAL, SHAPES
from simulations import GEUVADIS, Bench, simulation
from z_reg_fdr import MOST_POWER_LOST, PAPERS_OPTIONS, ROW_NAMES, Row, paper_sizes, papers_row

# By the table, the true pi0 and sigma, and rho. Without rho the LD is real.
PAPER = {
    ("3.2", 0.1, 1, None): Row(0.1665, 1.0771, 0.0415, 0.0659),
    ("3.2", 0.1, 2, None): Row(0.0871, 2.0443, 0.0616, 0.0964),
    ("3.2", 0.1, 5, None): Row(0.0994, 5.1088, 0.0509, 0.0974),
    ("3.2", 0.2, 1, None): Row(0.2599, 1.0802, 0.0512, 0.0903),
    ("3.2", 0.2, 2, None): Row(0.1864, 2.0437, 0.0568, 0.1106),
    ("3.2", 0.2, 5, None): Row(0.1986, 5.1075, 0.0518, 0.1017),
    ("3.3", 0.2, 1, 0.1): Row(0.1955, 1.0358, 0.0982, 0.1333),
    ("3.3", 0.2, 2, 0.1): Row(0.1521, 1.9561, 0.0757, 0.1392),
    ("3.3", 0.2, 5, 0.1): Row(0.1918, 4.9370, 0.0534, 0.1053),
    ("3.3", 0.2, 1, 0.5): Row(0.2169, 1.0392, 0.0838, 0.1232),
    ("3.3", 0.2, 2, 0.5): Row(0.1608, 1.9613, 0.0700, 0.1318),
    ("3.3", 0.2, 5, 0.5): Row(0.1924, 4.9383, 0.0532, 0.1049),
    ("3.3", 0.2, 1, 0.8): Row(0.2375, 1.0367, 0.0706, 0.1078),
    ("3.3", 0.2, 2, 0.8): Row(0.1808, 1.9742, 0.0590, 0.1156),
    ("3.3", 0.2, 5, 0.8): Row(0.1948, 4.9448, 0.0523, 0.1034),
    ("3.4", 0.1, 1, None): Row(0.2178, 1.1354, 0.0320, 0.0533),
    ("3.4", 0.1, 2, None): Row(0.0942, 2.1099, 0.0566, 0.0945),
    ("3.4", 0.1, 5, None): Row(0.0884, 5.1313, 0.0574, 0.0999),
    ("3.4", 0.2, 1, None): Row(0.3039, 1.1353, 0.0439, 0.0780),
    ("3.4", 0.2, 2, None): Row(0.1926, 2.1071, 0.0545, 0.1066),
    ("3.4", 0.2, 5, None): Row(0.1885, 5.1269, 0.0549, 0.1075),
}
PAPERS_CALLS = {
    "z_reg_fdr": f"z_reg_fdr(pairs, gene, sqrt(n - 3) * atanh(r), {PAPERS_OPTIONS})",
    "reg_fdr": f"reg_fdr(pairs, gene, r, n, {PAPERS_OPTIONS})",
}
MODELS = {
    "reg_fdr": "reg_fdr(pairs, gene, r, n)",
    "reg_fdr, 'normal'": "reg_fdr(pairs, gene, r, n, effects := 'normal')",
}
# The paper's genotypes are not public, and others move its figures by this much. For sigma it is relative.
OTHER_GENOTYPES = Row(pi0=0.01, sigma=0.02, fdr_5=0.01, fdr_10=0.01)


def standardised(rows: np.ndarray) -> np.ndarray:
    rows = rows[rows.std(axis=1) > 0]
    return (rows - rows.mean(axis=1, keepdims=True)) / rows.std(axis=1, keepdims=True)


@cache
def real_genotypes() -> np.ndarray:
    """Of 83 GEUVADIS samples, where the paper has 83 of GTEx."""
    return standardised(haplotypes()[0][:, : 2 * 83].reshape(-1, 83, 2).sum(axis=2))


def autoregressive_genotypes(rng: np.random.Generator, rho: float, samples: int) -> np.ndarray:
    return standardised(lfilter([1], [1, -rho], rng.normal(size=(20_000, samples)), axis=0))


def simulate(
    bench: Bench, genotypes: np.ndarray, genes: int, share: float, shape: Shape, second: bool = False
) -> np.ndarray:
    """Register `pairs` and return the truth. `second` adds a weaker variant to half the genes (appendix C.3)."""
    rng = bench.rng
    samples = genotypes.shape[1]
    sizes = paper_sizes(rng, genes)
    starts = rng.integers(len(genotypes) - sizes)
    has_eqtl = rng.random(genes) < share
    causal = genotypes[starts + rng.integers(sizes)]
    beta = has_eqtl * np.tanh(shape(rng, genes) / np.sqrt(samples - 3))
    mean = beta[:, None] * causal
    if second:
        other = genotypes[starts + rng.integers(sizes)]
        ld = (causal * other).mean(axis=1)
        has_two = (rng.random(genes) < 0.5) & (abs(ld) < 0.999)
        extra = has_two * (np.sign(ld) * rng.beta(1, 2, genes) - ld) * beta / np.maximum(1 - ld**2, 1e-9)
        mean += extra[:, None] * (other - ld[:, None] * causal)
    noise = np.sqrt(np.maximum(1 - (mean**2).mean(axis=1, keepdims=True), 0.01))
    phenotypes = standardised(rng.normal(mean, noise)) / samples
    r = np.concatenate(
        [genotypes[start : start + size] @ own for start, size, own in zip(starts, sizes, phenotypes)]
    )
    columns = {"gene": np.repeat(np.arange(genes), sizes), "r": r, "n": np.full(len(r), samples)}
    bench.con.register("pairs", pa.table(columns))
    return has_eqtl


def repeat(bench: Bench, setting: str, runs: int, genotypes: np.ndarray, share: float, shape: Shape) -> Tally:
    tally = Tally(setting)
    for _ in range(runs):
        has_eqtl = simulate(bench, genotypes, 2000, share, shape)
        for name, call in MODELS.items():
            tally.add(name, bench.columns(f"FROM {call}")["qvalue"], has_eqtl)
    return tally


@simulation(quick=True)
def shapes(bench: Bench):
    """Common variants and normal noise, which is what reg_fdr assumes."""
    for samples in (83,) if bench.quick else (30, 83):
        genotypes = autoregressive_genotypes(bench.rng, 0.9, samples)
        for name in ("uniform on 3.5 to 8.7", "all 4", "log-normal about 5", *NORMAL):
            tally = repeat(
                bench, f"{samples} samples; {name}", bench.runs(12, 5), genotypes, 1 / 3, SHAPES[name]
            )
            yield tally.fdr_holds("reg_fdr")
            yield tally.fdr("reg_fdr, 'normal'")
            if name in NORMAL:
                yield tally.power_lost("reg_fdr", "reg_fdr, 'normal'", MOST_POWER_LOST)


@simulation(GEUVADIS)
def no_signal(bench: Bench):
    yield from map(
        repeat(bench, "real LD, 83 samples", 60, real_genotypes(), 0, SHAPES["all 4"]).null_calls, MODELS
    )


@simulation(GEUVADIS)
def tables_3_2_to_3_4(bench: Bench):
    """Each of our means should be no further from the truth than the paper's."""
    for (table, pi0, sigma, rho), paper in PAPER.items():
        # The paper gives no sample size for its AR(1) genotypes. 200 comes close to its figures.
        genotypes = autoregressive_genotypes(bench.rng, rho, 200) if rho else real_genotypes()
        rows = {function: [] for function in PAPERS_CALLS}
        for _ in range(10):
            has_eqtl = simulate(
                bench,
                genotypes,
                10_000,
                1 - pi0,
                lambda rng, count, sd=sigma: rng.normal(0, sd, count),
                table == "3.4",
            )
            for function, call in PAPERS_CALLS.items():
                rows[function].append(papers_row(bench, call, has_eqtl))
        truths = Row(pi0, sigma, 0.05, 0.1)
        allowances = OTHER_GENOTYPES._replace(sigma=OTHER_GENOTYPES.sigma * sigma)
        for function, own in rows.items():
            for name, ours, theirs, truth, allowance in zip(ROW_NAMES, zip(*own), paper, truths, allowances):
                margin = abs(theirs - truth) + allowance
                setting = f"pi0 {pi0}, sigma {sigma}, {f'rho {rho}' if rho else 'real LD'} (paper: {theirs})"
                claim = f"{function}, Table {table}: {name}"
                yield between(claim, setting, mean_of(ours), truth - margin, truth + margin)
