"""Section 4.4 of Rudra (2015), nine tissues with gaps, and tissues with no signal. About 40 minutes."""

import numpy as np
import pyarrow as pa
from report import check, fdp, finish, header, row, standard_error
from scipy.signal import lfilter

import duckfdr
from duckfdr.kernels.egenes.mt_configurations import Variants, bits

RHO = 0.8
ARGUMENTS = "pairs, gene, variant, tissue, z"
con, rng = duckfdr.connect(), np.random.default_rng(1)


def simulate(
    active: np.ndarray, effects: np.ndarray, most: int, noise: float = 0, gaps: float = 0
) -> Variants:
    """Register `pairs`: AR(1) z-scores, with 10 to `most` variants for each gene. LD spreads each effect."""
    genes, tissues = active.shape
    sizes = np.exp(rng.uniform(np.log(10), np.log(most), genes)).astype(int)
    gene, causal = np.repeat(np.arange(genes), sizes), np.cumsum(sizes) - 1 - rng.integers(sizes)
    # By default NumPy uses singular vectors, which vary with the BLAS when singular values repeat.
    shocks = rng.multivariate_normal(
        np.zeros(tissues), np.where(np.eye(tissues), 1, noise), len(gene), method="cholesky"
    )
    z = lfilter([np.sqrt(1 - RHO**2)], [1, -RHO], shocks, axis=0)
    mean = active * rng.multivariate_normal(np.zeros(tissues), effects, genes, method="cholesky")
    z += mean[gene] * RHO ** np.abs(np.arange(len(gene)) - causal[gene])[:, None]
    variant, tissue = np.nonzero(rng.random(z.shape) >= gaps)
    columns = {"gene": gene[variant], "variant": variant, "tissue": tissue, "z": z[variant, tissue]}
    con.register("pairs", pa.table(columns))
    return Variants(z, gene, 1 / sizes[gene])


def discoveries(active: np.ndarray, options: str = "") -> list[float]:
    """The FDP and true calls at 0.05: of genes and of gene-tissue pairs, jointly and then with tissues apart."""
    joint = con.execute(f"FROM mt_z_reg_fdr({ARGUMENTS}{options})").df()
    apart = con.execute("FROM z_reg_fdr(pairs, gene, z, per := tissue)").df()
    out = []
    for found, tissue_q in [(joint, joint.tissue_qvalue), (apart, apart.qvalue)]:
        genes, cells = np.unique(found.gene[found.qvalue <= 0.05]), found[tissue_q <= 0.05]
        for true in (active.any(axis=1)[genes], active[cells.gene, cells.tissue]):
            out += [fdp(np.ones(len(true), bool), true), true.sum()]
    return out


def report(name: str, runs: list[list[float]], signal: bool = True) -> None:
    found = np.array(runs).T
    row(name, *(f"{rate.mean():.3f} ({true.mean():,.0f})" for rate, true in zip(found[::2], found[1::2])))
    for level, rates in zip(("gene", "tissue"), found[[0, 2]]):
        check(rates.mean() <= 0.055 + 2 * standard_error(rates), f"{level} FDR, {name}")
    check(not signal or found[1].mean() > found[5].mean(), f"more true genes than apart, {name}")


def parameters(options: str) -> list[float]:
    fit = con.execute(f"FROM mt_z_reg_fit({ARGUMENTS}, {options})").df().iloc[0]
    return [*fit.probabilities, *np.stack(fit.effect_cov)[[0, 1, 0], [0, 1, 1]], fit.null_cor[0][1]]


def log_likelihood(variants: Variants, values: list[float]) -> float:
    *pi, one, two, shared, noise = values
    prior, effects = np.array(pi), np.array([[one, shared], [shared, two]])
    found = variants.evidence(np.array([[1, noise], [noise, 1]]), effects, prior, 2)
    return float(np.log(found.bf @ prior).sum() + found.top.sum())


TRUTH, PAPER = (
    [0.2, 0.25, 0.4, 0.15, 4.25, 5, 3.5, 0],
    [0.1236, 0.3447, 0.4972, 0.0344, 4.3374, 5.1564, 2.2636, 0.0089],
)
FITS = {"Default": "null_weight := 10", "No penalty, the paper's Δ": "null_weight := 1, null_cor := 0.0089"}
fits, calls, gaps = [], [], []
for _ in range(15):
    active = bits(rng.choice(4, 20_000, p=TRUTH[:4]), 2)
    variants = simulate(active, np.array([[4.25, 3.5], [3.5, 5]]), 300)
    fits.append([parameters(options) for options in FITS.values()])
    gaps.append(log_likelihood(variants, fits[-1][1]) - log_likelihood(variants, PAPER))
    calls.append(discoveries(active))
header("Section 4.4", "", "π00", "π10", "π01", "π11", "Σ11", "Σ22", "Σ12", "Δ12")
for name, values in {"Truth": TRUTH, "The paper": PAPER, **dict(zip(FITS, np.mean(fits, axis=0)))}.items():
    row(name, *(f"{value:.3f}" for value in values))
for k in (0, 6):
    check(
        abs(np.mean(fits, axis=0)[0, k] - TRUTH[k]) < abs(PAPER[k] - TRUTH[k]) / 2,
        f"half the bias in column {k}",
    )
print(f"\nThe paper's estimates lie {np.mean(gaps):.0f} below the maximum of its own log-likelihood.")

header("FDR at 0.05 (true calls)", "Setting", "Genes", "Tissues", "Genes, apart", "Tissues, apart")
report("Section 4.4", calls)
for prior in ("unstructured", "per_tissue"):
    calls = []
    for _ in range(16):
        active = (rng.random((3000, 1)) < 0.6) & (rng.random((3000, 9)) < 0.6)
        simulate(active, 3 * np.eye(9) + 4, 300, noise=0.2, gaps=0.02)
        calls.append(discoveries(active, f", config_prior := '{prior}'"))
    report(f"Nine tissues, {prior}", calls)
rng, shares = np.random.default_rng(2), []
for name, odds in [("One of three tissues null", [0.5, 0.5, 0]), ("All null", [0, 0, 0])]:
    calls, idle = [], []
    for _ in range(400):
        simulate(active := rng.random((1000, 3)) < odds, 3 * np.eye(3) + 4, 100, noise=0.2)
        calls.append(discoveries(active))
        third = f"FROM mt_z_reg_fdr({ARGUMENTS}) WHERE tissue = 2 AND tissue_qvalue <= 0.05"
        idle.append(bool(con.execute(third).fetchall()))
    report(name, calls, signal=False)
    shares.append(f"{np.mean(idle):.3f}")
    check(np.mean(idle) <= 0.05 + 2 * standard_error(idle), f"FDR in a null tissue, {name}")
print(f"\nFDR within the third tissue, in the last two rows: {' and '.join(shares)}.")
finish()
