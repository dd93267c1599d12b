"""rank_cover by simulation: Table 4.1 of Rudra (2015), and the size of the test. About 10 minutes."""

import numpy as np
import pyarrow as pa
from report import check, finish, header, row

import duckfdr
from duckfdr.kernels.dependence.count import disc
from duckfdr.kernels.dependence.null import nulls
from duckfdr.kernels.dependence.simulate import simulate

LEVELS = (0.05, 1e-3, 1e-5)
con, rng = duckfdr.connect(), np.random.default_rng(1)


def coin(x: np.ndarray) -> np.ndarray:
    return rng.integers(2, size=x.shape)


# Appendix A.1: each relationship, its noise's sd, and the mean power of RankCover and of the hybrid.
TABLE_4_1 = {
    "Linear": (lambda x: x, 1, 0.66, 0.76),
    "Quadratic": (lambda x: 4 * (x - 0.5) ** 2, 1, 0.62, 0.57),
    "Cubic": (lambda x: 128 * (x - 1 / 3) ** 3 - 48 * (x - 1 / 3) ** 2 - 12 * (x - 1 / 3), 10, 0.51, 0.45),
    "Sine": (lambda x: np.sin(4 * np.pi * x), 2, 0.59, 0.54),
    "Fourth root": (lambda x: x**0.25, 1, 0.39, 0.46),
    "Circle": (lambda x: (2 * coin(x) - 1) * np.sqrt(1 - (2 * x - 1) ** 2), 1 / 4, 0.98, 0.96),
    "Two curves": (lambda x: np.where(coin(x), 2 * x, np.sqrt(x) / 2), 1 / 2, 0.94, 0.96),
    "X": (lambda x: np.where(coin(x), x, 1 - x), 1 / 5, 0.93, 0.90),
    "Diamond": (lambda x: 0.5 + np.minimum(x, 1 - x) * rng.uniform(-1, 1, x.shape), 1 / 10, 0.78, 0.68),
}


def pvalues(options: str = "", **columns: np.ndarray) -> np.ndarray:
    """One test for each row of the matrices."""
    groups, n = columns["x"].shape
    con.register(
        "t", pa.table({"g": np.repeat(np.arange(groups), n), **{k: v.ravel() for k, v in columns.items()}})
    )
    return con.execute(f"SELECT rank_cover(x, y{options}).pvalue AS p FROM t GROUP BY g").fetchnumpy()["p"]


def power() -> None:
    header("Mean power at n = 50: ours (paper)", "Relationship", "RankCover", "Hybrid")
    for name, (f, sd, *paper) in TABLE_4_1.items():
        x = rng.random((10_000, 50))
        y = f(x) + np.repeat(np.arange(1, 11) / 10, 1000)[:, None] * rng.normal(0, sd, x.shape)
        ours = [np.mean(pvalues(options, x=x, y=y) <= 0.05) for options in ("", ", method := 'hybrid'")]
        row(name, *(f"{a:.2f} ({b:.2f})" for a, b in zip(ours, paper)))
        # The paper's critical value comes from 1,000 draws, which moves its power by about 0.02.
        check(np.allclose(ours, paper, 0, 0.05), f"power for {name}")


def report(name: str, p: np.ndarray, conservative: bool = False) -> None:
    sizes = [np.mean(p <= level) / level if len(p) * level >= 10 else None for level in LEVELS]
    row(name, f"{len(p):,}", *("" if size is None else f"{size:.2f}" for size in sizes))
    for size, level, allowed in zip(sizes, LEVELS, (0.05, 0.15, 0.3)):
        slack = allowed + 3 / np.sqrt(len(p) * level)
        check(
            size is None or (size <= 1 + slack and (conservative or size >= 1 - slack)), f"{name} at {level}"
        )


def size() -> None:
    header("Rejection rate under the null, over the nominal level", "Data", "Tests", *map(str, LEVELS))
    # Untied ranks are a random permutation, so these rows draw those directly, under another seed.
    for n, metric, hybrid, draws in [
        (23, "manhattan", False, 20_000_000),
        (45, "manhattan", False, 20_000_000),
        (45, "euclidean", False, 10_000_000),
        (200, "manhattan", False, 10_000_000),
        (700, "manhattan", False, 2_000_000),
        (3000, "manhattan", False, 200_000),
        (10_000, "euclidean", False, 10_000),
        (23, "manhattan", True, 10_000_000),
        (100, "manhattan", True, 10_000_000),
    ]:
        null = nulls(metric, hybrid, 1).get(n, 2)
        counts, dcor = simulate(n, disc(n, metric), hybrid, 2, draws, 2)
        p = null.hybrid_pvalue(null.smaller_pvalue(counts, dcor)) if hybrid else null.pvalue(counts)
        report(f"n = {n:,}, {metric}" + ", hybrid" * hybrid, p)
    shape = (50_000, 60)
    report("n = 60, a few ties", pvalues(x=rng.integers(500, size=shape), y=rng.random(shape)), True)
    for n, groups in [(50, 20_000), (200, 20_000), (2000, 2000)]:
        z = rng.random((groups, n))
        x, y = z + rng.normal(0, 0.3, z.shape), 4 * (z - 0.5) ** 2 + rng.normal(0, 0.3, z.shape)
        report(f"n = {n:,}, confounded, `adjust_for`", pvalues(", adjust_for := z", x=x, y=y, z=z), True)


if __name__ == "__main__":
    power()
    size()
    finish()
