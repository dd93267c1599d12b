"""rank_cover: Table 4.1 of Rudra (2015), and the size of the test."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pyarrow as pa
from checks import between, share_of
from simulations import Bench, simulation

from duckfdr.kernels.dependence.count import disc
from duckfdr.kernels.dependence.null import nulls
from duckfdr.kernels.dependence.simulate import simulate

# The null is a fitted curve. At each level, the relative error that rank_cover's page allows it.
ACCURACY = {0.05: 0.05, 1e-3: 0.15, 1e-5: 0.3}
LEAST_EXPECTED_HITS = 10
# The paper's critical value comes from 1,000 draws, which gives its power a standard error of about 0.015.
PAPER_MARGIN = 0.035


class Relationship(NamedTuple):
    """From appendix A.1, with the paper's mean power. A curve takes x, and u that is uniform on -1 to 1."""

    curve: Callable[[np.ndarray, np.ndarray], np.ndarray]
    noise_sd: float
    rank_cover: float
    hybrid: float


TABLE_4_1 = {
    "linear": Relationship(lambda x, u: x, 1, 0.66, 0.76),
    "quadratic": Relationship(lambda x, u: 4 * (x - 0.5) ** 2, 1, 0.62, 0.57),
    "cubic": Relationship(lambda x, u: np.polyval([128, -48, -12, 0], x - 1 / 3), 10, 0.51, 0.45),
    "sine": Relationship(lambda x, u: np.sin(4 * np.pi * x), 2, 0.59, 0.54),
    "fourth root": Relationship(lambda x, u: x**0.25, 1, 0.39, 0.46),
    "circle": Relationship(lambda x, u: np.sign(u) * np.sqrt(1 - (2 * x - 1) ** 2), 1 / 4, 0.98, 0.96),
    "two curves": Relationship(lambda x, u: np.where(u > 0, 2 * x, np.sqrt(x) / 2), 1 / 2, 0.94, 0.96),
    "X": Relationship(lambda x, u: np.where(u > 0, x, 1 - x), 1 / 5, 0.93, 0.90),
    "diamond": Relationship(lambda x, u: 0.5 + np.minimum(x, 1 - x) * u, 1 / 10, 0.78, 0.68),
}


def pvalues(bench: Bench, options: str = "", **matrices: np.ndarray) -> np.ndarray:
    """One test for each row of the matrices."""
    tests, samples = matrices["x"].shape
    columns = {name: matrix.ravel() for name, matrix in matrices.items()}
    bench.con.register("t", pa.table({"test": np.repeat(np.arange(tests), samples), **columns}))
    return bench.columns(f"SELECT rank_cover(x, y{options}).pvalue AS p FROM t GROUP BY test")["p"]


@simulation(quick=True)
def table_4_1(bench: Bench):
    draws = bench.runs(1000, 100)
    noise_level = np.repeat(np.arange(1, 11) / 10, draws)[:, None]
    for name, paper in TABLE_4_1.items():
        x = bench.rng.random((len(noise_level), 50))
        y = paper.curve(x, bench.rng.uniform(-1, 1, x.shape))
        y = y + noise_level * bench.rng.normal(0, paper.noise_sd, x.shape)
        for method, theirs in (("rank_cover", paper.rank_cover), ("hybrid", paper.hybrid)):
            options = ", method := 'hybrid'" * (method == "hybrid")
            ours = share_of(pvalues(bench, options, x=x, y=y) <= 0.05)
            claim = "rank_cover" + ", hybrid" * (method == "hybrid") + ": the power of Table 4.1"
            yield between(
                claim, f"{name} (paper: {theirs})", ours, theirs - PAPER_MARGIN, theirs + PAPER_MARGIN
            )


def sizes(setting: str, null_pvalues: np.ndarray, conservative: bool = False):
    for level, allowed in ACCURACY.items():
        if len(null_pvalues) * level >= LEAST_EXPECTED_HITS:
            ratio = share_of(null_pvalues <= level).scaled(1 / level)
            least = 0 if conservative else 1 - allowed
            yield between(f"rank_cover: null p ≤ {level:g}, over that", setting, ratio, least, 1 + allowed)


@simulation()
def size_without_ties(bench: Bench):
    """Untied ranks are a random permutation, so these are drawn directly, under a seed that the null has not seen."""
    for samples, metric, hybrid, draws in [
        (23, "manhattan", False, 5_000_000),
        (45, "manhattan", False, 5_000_000),
        (45, "euclidean", False, 3_000_000),
        (200, "manhattan", False, 2_000_000),
        (700, "manhattan", False, 200_000),
        (3000, "manhattan", False, 20_000),
        (10_000, "euclidean", False, 2000),
        (23, "manhattan", True, 3_000_000),
        (100, "manhattan", True, 2_000_000),
    ]:
        null = nulls(metric, hybrid, 1).get(samples, 1)
        seed = int(bench.rng.integers(2, 10**6))
        counts, dcor = simulate(samples, disc(samples, metric), hybrid, seed, draws, 1)
        found = null.hybrid_pvalue(null.smaller_pvalue(counts, dcor)) if hybrid else null.pvalue(counts)
        yield from sizes(f"n = {samples:,}, {metric}" + ", hybrid" * hybrid, found)


@simulation()
def size_with_a_confounder(bench: Bench):
    rng = bench.rng
    shape = (20_000, 60)
    found = pvalues(bench, x=rng.integers(500, size=shape), y=rng.random(shape))
    yield from sizes("n = 60, a few ties", found, conservative=True)
    for samples, tests in [(50, 10_000), (200, 10_000), (2000, 500)]:
        z = rng.random((tests, samples))
        x = z + rng.normal(0, 0.3, z.shape)
        y = 4 * (z - 0.5) ** 2 + rng.normal(0, 0.3, z.shape)
        found = pvalues(bench, ", adjust_for := z", x=x, y=y, z=z)
        yield from sizes(f"n = {samples:,}, confounded, adjust_for", found, conservative=True)
