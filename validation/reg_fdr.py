"""Tables 3.2 to 3.4 of Rudra (2015) for z_reg_fdr and reg_fdr. About 8 minutes. Needs Debian's qtltools-example."""

import numpy as np
import pyarrow as pa
from mosaics import haplotypes
from report import check, fdp, finish, header, row, standard_error
from scipy.signal import lfilter
from scipy.special import betaincc

import duckfdr

GENES, RUNS = 10_000, 20
# (table, pi0, sigma, rho): the paper's mean pi0 and sigma, and its FDR at 5% and 10%.
PAPER = {
    ("3.2", 0.1, 1, None): (0.1665, 1.0771, 0.0415, 0.0659),
    ("3.2", 0.1, 2, None): (0.0871, 2.0443, 0.0616, 0.0964),
    ("3.2", 0.1, 5, None): (0.0994, 5.1088, 0.0509, 0.0974),
    ("3.2", 0.2, 1, None): (0.2599, 1.0802, 0.0512, 0.0903),
    ("3.2", 0.2, 2, None): (0.1864, 2.0437, 0.0568, 0.1106),
    ("3.2", 0.2, 5, None): (0.1986, 5.1075, 0.0518, 0.1017),
    ("3.3", 0.2, 1, 0.1): (0.1955, 1.0358, 0.0982, 0.1333),
    ("3.3", 0.2, 2, 0.1): (0.1521, 1.9561, 0.0757, 0.1392),
    ("3.3", 0.2, 5, 0.1): (0.1918, 4.9370, 0.0534, 0.1053),
    ("3.3", 0.2, 1, 0.5): (0.2169, 1.0392, 0.0838, 0.1232),
    ("3.3", 0.2, 2, 0.5): (0.1608, 1.9613, 0.0700, 0.1318),
    ("3.3", 0.2, 5, 0.5): (0.1924, 4.9383, 0.0532, 0.1049),
    ("3.3", 0.2, 1, 0.8): (0.2375, 1.0367, 0.0706, 0.1078),
    ("3.3", 0.2, 2, 0.8): (0.1808, 1.9742, 0.0590, 0.1156),
    ("3.3", 0.2, 5, 0.8): (0.1948, 4.9448, 0.0523, 0.1034),
    ("3.4", 0.1, 1, None): (0.2178, 1.1354, 0.0320, 0.0533),
    ("3.4", 0.1, 2, None): (0.0942, 2.1099, 0.0566, 0.0945),
    ("3.4", 0.1, 5, None): (0.0884, 5.1313, 0.0574, 0.0999),
    ("3.4", 0.2, 1, None): (0.3039, 1.1353, 0.0439, 0.0780),
    ("3.4", 0.2, 2, None): (0.1926, 2.1071, 0.0545, 0.1066),
    ("3.4", 0.2, 5, None): (0.1885, 5.1269, 0.0549, 0.1075),
}
CALLS = ("z_reg_fdr(pairs, gene, sqrt(n - 3) * atanh(r)", "reg_fdr(pairs, gene, r, n")
con, rng = duckfdr.connect(), np.random.default_rng(1)


def standardised(x: np.ndarray) -> np.ndarray:
    x = x[x.std(axis=1) > 0]
    return (x - x.mean(axis=1, keepdims=True)) / x.std(axis=1, keepdims=True)


def genotypes(rho: float | None, samples: int) -> np.ndarray:
    if rho is None:
        return standardised(haplotypes()[0][:, : 2 * samples].reshape(-1, samples, 2).sum(axis=2))
    return standardised(lfilter([1], [1, -rho], rng.normal(size=(20_000, samples)), axis=0))


def simulate(x: np.ndarray, pi0: float, sigma: float, second: bool) -> np.ndarray:
    """Register `pairs` and return the truth. `second` adds a weaker variant to half the genes (appendix C.3)."""
    sizes = np.exp(rng.uniform(np.log(10), np.log(1000), GENES)).astype(int)
    starts, active = rng.integers(len(x) - sizes), rng.random(GENES) >= pi0
    one, two = (x[starts + rng.integers(sizes)] for _ in range(2))
    beta, rho = (
        active * np.tanh(rng.normal(0, sigma, GENES) / np.sqrt(x.shape[1] - 3)),
        (one * two).mean(axis=1),
    )
    has_two = second & (rng.random(GENES) < 0.5) & (abs(rho) < 0.999)
    extra = has_two * (np.sign(rho) * rng.beta(1, 2, GENES) - rho) * beta / np.maximum(1 - rho**2, 1e-9)
    mean = beta[:, None] * one + extra[:, None] * (two - rho[:, None] * one)
    noise = np.sqrt(np.maximum(1 - (mean**2).mean(axis=1, keepdims=True), 0.01))
    y = standardised(rng.normal(mean, noise)) / x.shape[1]
    r = np.concatenate([x[start : start + size] @ own for start, size, own in zip(starts, sizes, y)])
    con.register(
        "pairs",
        pa.table({"gene": np.repeat(np.arange(GENES), sizes), "r": r, "n": np.full(len(r), x.shape[1])}),
    )
    return active


def estimates(call: str, active: np.ndarray, null_weight: int) -> list[float]:
    found = con.execute(f"FROM {call}, null_weight := {null_weight})").fetchnumpy()
    return [found["pi0"][0], found["sigma"][0], *(fdp(found["qvalue"] <= q, active) for q in (0.05, 0.1))]


columns = ("pi0", "sigma", "FDR at 5%", "FDR at 10%")
header("z_reg_fdr / reg_fdr (the paper), null_weight := 1", "Table", "True pi0", "True sigma", "LD", *columns)
for (table, pi0, sigma, rho), paper in PAPER.items():
    x, runs = genotypes(rho, 200 if rho else 83), []  # the paper gives n only for its real genotypes
    for _ in range(RUNS):
        active = simulate(x, pi0, sigma, table == "3.4")
        runs.append([estimates(call, active, 1) for call in CALLS])
    ours = np.array(runs).T
    cells = (f"{a.mean():.3f} / {b.mean():.3f} ({theirs:.3f})" for (a, b), theirs in zip(ours, paper))
    row(table, pi0, sigma, rho or "real", *cells)
    for name, both, theirs, truth in zip(columns, ours, paper, (pi0, sigma, 0.05, 0.1)):
        for call, values in zip(CALLS, both):
            # No further from the truth than the paper, give or take chance and the different genotypes.
            slack = (
                abs(theirs - truth) + 3 * standard_error(values) + (0.02 * sigma if name == "sigma" else 0.01)
            )
            check(abs(values.mean() - truth) <= slack, f"{call[:5]} {name}, {table} {pi0=} {sigma=} {rho=}")

header("83 samples, AR(1) of 0.1, pi0 0.2, sigma 2, the default null_weight", "Function", "pi0", "FDR at 5%")
x, calls = genotypes(0.1, 83), (*CALLS, "z_reg_fdr(pairs, gene, z_from_p(p)")
runs = []
for _ in range(RUNS):
    active = simulate(x, 0.2, 2, False)
    r = con.execute("SELECT r FROM pairs").fetchnumpy()["r"]
    con.register(
        "pairs", con.sql("FROM pairs").to_arrow_table().append_column("p", [betaincc(0.5, 40.5, r * r)])
    )
    runs.append([estimates(call, active, 10) for call in calls])
for name, found in zip(
    ("z_reg_fdr, Fisher's z", "reg_fdr", "z_reg_fdr, z_from_p"), np.transpose(runs, (1, 2, 0))
):
    row(name, found[0].mean(), found[2].mean())
    # Fisher's z is shown for its failure: its tails are heavier than the normal's.
    check(
        "Fisher" in name or found[2].mean() <= 0.055 + 2 * standard_error(found[2]), f"{name} in 83 samples"
    )

header("No signal, real LD, the default null_weight", "Function", "FDR at 5%")
x = genotypes(None, 83)
rates = [
    [estimates(call, truth, 10)[2] for call in CALLS]
    for truth in (simulate(x, 1, 0, False) for _ in range(60))
]
for call, rate in zip(CALLS, np.mean(rates, axis=0)):
    row(call.split("(")[0], rate)
    check(rate <= 0.05, f"{call} with no signal")
finish()
