"""mt_z_reg_fdr: shapes of effects, patterns of sharing, tissues with no signal, and section 4.4 of Rudra (2015)."""

from collections.abc import Callable

import numpy as np
import pyarrow as pa
from calls import Tally
from checks import between, mean_of
from ordinary import geuvadis
from scipy.signal import lfilter
from simulations import GEUVADIS, Bench, simulation
from z_reg_fdr import MOST_POWER_LOST

from duckfdr.kernels.egenes.mt_configurations import bits

RHO = 0.8
ARGUMENTS = "pairs, gene, variant, tissue, z"
OURS = "mt_z_reg_fdr"
PAPER = "mt_z_reg_fdr, 'normal'"
APART = "z_reg_fdr for each tissue"
# Draws the mean z of each gene's causal variant in each tissue.
Effects = Callable[[np.random.Generator, int, int], np.ndarray]


def normal(own: float, shared: float) -> Effects:
    """By the variances of each tissue's own part and of the shared part."""
    return lambda rng, genes, tissues: rng.normal(
        rng.normal(0, shared**0.5, (genes, 1)), own**0.5, (genes, tissues)
    )


def signs(rng: np.random.Generator, *shape: int) -> np.ndarray:
    return rng.choice([-1, 1], shape)


def log_normal(rng: np.random.Generator, genes: int, tissues: int) -> np.ndarray:
    """In tissues with different numbers of samples."""
    size = 5 * signs(rng, genes, 1) * rng.lognormal(0, 0.4, (genes, 1))
    return size * rng.lognormal(0, 0.25, (genes, tissues)) * np.linspace(0.6, 1.3, tissues)


EFFECTS: dict[str, Effects] = {
    "uniform, one size": lambda rng, g, t: rng.uniform(3.5, 8.7, (g, 1)) * signs(rng, g, 1) * np.ones(t),
    "uniform, one sign": lambda rng, g, t: rng.uniform(3.5, 8.7, (g, t)) * signs(rng, g, 1),
    "uniform, any signs": lambda rng, g, t: rng.uniform(3.5, 8.7, (g, t)) * signs(rng, g, t),
    "all 4, one sign": lambda rng, g, t: 4.0 * signs(rng, g, 1) * np.ones(t),
    "all 2.5, one sign": lambda rng, g, t: 2.5 * signs(rng, g, 1) * np.ones(t),
    "log-normal": log_normal,
    "normal, sd 6.1": normal(7, 30),
    "normal, sd 2.6": normal(3, 4),
}


def all_or_one(rng: np.random.Generator, genes: int, tissues: int) -> np.ndarray:
    """30% of genes act in every tissue, and 20% in one."""
    kind = rng.random((genes, 1))
    return (kind < 0.3) | ((kind < 0.5) & (rng.integers(tissues, size=kind.shape) == np.arange(tissues)))


def at_random(rng: np.random.Generator, genes: int, tissues: int) -> np.ndarray:
    return (rng.random((genes, 1)) < 0.6) & (rng.random((genes, tissues)) < 0.6)


def register(bench: Bench, gene: np.ndarray, z: np.ndarray, gaps: float = 0) -> None:
    variant, tissue = np.nonzero(bench.rng.random(z.shape) >= gaps)
    columns = {"gene": gene[variant], "variant": variant, "tissue": tissue, "z": z[variant, tissue]}
    bench.con.register("pairs", pa.table(columns))


def simulate(bench: Bench, means: np.ndarray, most: int, null_cor: float = 0.2, gaps: float = 0) -> None:
    """Register `pairs`: AR(1) z-scores, with 10 to `most` variants for each gene. LD spreads each effect."""
    rng = bench.rng
    genes, tissues = means.shape
    sizes = np.exp(rng.uniform(np.log(10), np.log(most), genes)).astype(int)
    gene = np.repeat(np.arange(genes), sizes)
    causal = np.cumsum(sizes) - 1 - rng.integers(sizes)
    shocks = normal(1 - null_cor, null_cor)(rng, len(gene), tissues)
    z = lfilter([np.sqrt(1 - RHO**2)], [1, -RHO], shocks, axis=0)
    z += means[gene] * RHO ** np.abs(np.arange(len(gene)) - causal[gene])[:, None]
    register(bench, gene, z, gaps)


def count(bench: Bench, tally: Tally, name: str, active: np.ndarray, options: str = "") -> None:
    """Apart, a gene is called if any tissue calls it."""
    if name == APART:
        found = bench.columns(
            "SELECT *, qvalue AS tissue_qvalue FROM z_reg_fdr(pairs, gene, z, per := tissue)"
        )
    else:
        found = bench.columns(f"FROM mt_z_reg_fdr({ARGUMENTS}{options})")
    of_genes = np.ones(len(active))
    np.fmin.at(of_genes, found["gene"], found["qvalue"])
    tally.add(f"{name}, genes", of_genes, active.any(axis=1))
    tally.add(f"{name}, tissues", found["tissue_qvalue"], active[found["gene"], found["tissue"]])


def both_levels(check: Callable, *names: str, **arguments):
    for level in ("genes", "tissues"):
        yield check(*(f"{name}, {level}" for name in names), **arguments)


@simulation(quick=True)
def shapes(bench: Bench):
    for name, effects in list(EFFECTS.items())[1:3] if bench.quick else EFFECTS.items():
        tally = Tally(f"3 tissues; {name}")
        for _ in range(bench.runs(8, 4)):
            active = at_random(bench.rng, 2000, 3)
            simulate(bench, active * effects(bench.rng, *active.shape), 60)
            count(bench, tally, OURS, active)
            count(bench, tally, PAPER, active, ", effects := 'normal'")
        yield from both_levels(tally.fdr_holds, OURS)
        yield from both_levels(tally.fdr, PAPER)
        if name.startswith("normal"):
            yield from both_levels(tally.power_lost, OURS, PAPER, most=MOST_POWER_LOST)


@simulation(quick=True)
def in_all_tissues_or_one(bench: Bench):
    priors = {
        f"{OURS}, 'per_tissue'": ", 'per_tissue'",
        f"{OURS}, 'unstructured'": "",
        f"{PAPER}, 'independent'": ", 'independent', effects := 'normal'",
    }
    if bench.quick:
        priors = dict(list(priors.items())[:1])
    for name in ["normal, sd 2.6", "normal, sd 6.1", "uniform, one sign", "log-normal"][
        : 1 if bench.quick else 4
    ]:
        tally = Tally(f"6 tissues, all or one; {name}")
        for _ in range(bench.runs(6, 4)):
            active = all_or_one(bench.rng, 2000, 6)
            simulate(bench, active * EFFECTS[name](bench.rng, *active.shape), 40)
            for method, options in priors.items():
                count(bench, tally, method, active, options)
        for method in priors:
            yield from both_levels(tally.fdr if method.startswith(PAPER) else tally.fdr_holds, method)


@simulation()
def few_eqtls(bench: Bench):
    tally = Tally("6 tissues, 10 eQTLs in the first")
    active = np.zeros((500, 6), bool)
    active[:10, 0] = True
    for _ in range(20):
        simulate(bench, 8.0 * active, 20)
        count(bench, tally, f"{OURS}, 'per_tissue'", active, ", 'per_tissue'")
    yield from both_levels(tally.fdr_holds, f"{OURS}, 'per_tissue'")


@simulation()
def nine_tissues(bench: Bench):
    """With correlated noise, and 2% of the pairs missing."""
    priors = {f"{OURS}, '{prior}'": f", '{prior}'" for prior in ("unstructured", "per_tissue")}
    tally = Tally("9 tissues with gaps; normal, sd 2.6")
    for _ in range(4):
        active = at_random(bench.rng, 3000, 9)
        simulate(bench, active * EFFECTS["normal, sd 2.6"](bench.rng, *active.shape), 300, gaps=0.02)
        for name, options in (priors | {APART: ""}).items():
            count(bench, tally, name, active, options)
    for name in priors:
        yield from both_levels(tally.fdr_holds, name)
        yield from both_levels(tally.power_ratio, name, APART, least=1)


@simulation(GEUVADIS)
def real_ld(bench: Bench):
    """GEUVADIS's genotypes within 1 Mb of each gene, in three tissues of the same people."""
    parts = geuvadis().written()
    centred = parts.dosage - parts.dosage.mean(axis=1, keepdims=True)
    units = centred / np.linalg.norm(centred, axis=1, keepdims=True)
    windows = [
        units[slice(*np.searchsorted(parts.pos, [tss - parts.window, tss + parts.window]))]
        for tss in parts.tss
    ]
    gene = np.repeat(np.arange(len(windows)), [len(window) for window in windows])
    for name in ("uniform, one sign", "log-normal"):
        tally = Tally(f"3 tissues, GEUVADIS at 1 Mb; {name}")
        for _ in range(5):
            active = all_or_one(bench.rng, len(windows), 3)
            means = active * EFFECTS[name](bench.rng, *active.shape)
            z = []
            for window, mean in zip(windows, means):
                noise = normal(0.8, 0.2)(bench.rng, units.shape[1], 3)
                z.append(window @ (np.outer(bench.rng.choice(window), mean) + noise))
            register(bench, gene, np.vstack(z))
            count(bench, tally, OURS, active)
        yield from both_levels(tally.fdr_holds, OURS)


@simulation()
def no_signal(bench: Bench):
    for setting, chances in {
        "the third of 3 tissues null": [0.5, 0.5, 0],
        "3 null tissues": [0, 0, 0],
    }.items():
        tally = Tally(setting)
        for _ in range(80):
            active = bench.rng.random((1000, 3)) < chances
            simulate(bench, active * normal(3, 4)(bench.rng, *active.shape), 60)
            found = bench.columns(f"FROM mt_z_reg_fdr({ARGUMENTS}) WHERE tissue = 2")
            tally.add(f"{OURS}, genes", found["qvalue"], active.any(axis=1))
            tally.add(f"{OURS}, a null tissue", found["tissue_qvalue"], active[:, 2])
        yield tally.fdr_holds(f"{OURS}, genes")
        yield tally.null_calls(f"{OURS}, a null tissue")


# The truth, and the paper's estimate.
SECTION_4_4 = {
    "π00": (0.2, 0.1236),
    "π10": (0.25, 0.3447),
    "π01": (0.4, 0.4972),
    "π11": (0.15, 0.0344),
    "Σ11": (4.25, 4.3374),
    "Σ22": (5, 5.1564),
    "Σ12": (3.5, 2.2636),
}
PAPERS_OPTIONS = "null_weight := 1, null_cor := 0.0089, effects := 'normal'"  # with its estimate of Δ


@simulation()
def section_4_4(bench: Bench):
    """Each of our means should be no further from the truth than the paper's."""
    truths = [truth for truth, _ in SECTION_4_4.values()]
    estimates = []
    tally = Tally("section 4.4")
    for _ in range(5):
        active = bits(bench.rng.choice(4, 20_000, p=truths[:4]), 2)
        means = bench.rng.multivariate_normal([0, 0], [[4.25, 3.5], [3.5, 5]], len(active), method="cholesky")
        simulate(bench, active * means, 300, null_cor=0)
        fit = bench.con.execute(f"FROM mt_z_reg_fit({ARGUMENTS}, {PAPERS_OPTIONS})").df().iloc[0]
        estimates.append([*fit.probabilities, *np.stack(fit.effect_cov)[[0, 1, 0], [0, 1, 1]]])
        count(bench, tally, OURS, active)
        count(bench, tally, PAPER, active, ", effects := 'normal'")
    for (name, (truth, theirs)), ours in zip(SECTION_4_4.items(), zip(*estimates)):
        margin = abs(theirs - truth)
        setting = f"true {truth} (paper: {theirs})"
        yield between(
            f"mt_z_reg_fit, section 4.4: {name}", setting, mean_of(ours), truth - margin, truth + margin
        )
    yield from both_levels(tally.fdr_holds, OURS)
    yield from both_levels(tally.fdr_holds, PAPER)
    yield from both_levels(tally.power_lost, OURS, PAPER, most=None)
