"""rank_cover on genotypes against expression: its size and power at n = 300. About 5 minutes.

The million tests of each row call the kernel, since SQL would spend most of its time on the statistic.
"""

import numpy as np
import pyarrow as pa
from report import check, finish, header, row

import duckfdr
from duckfdr.kernels.dependence.rank_cover import Options, tied_pvalues

N, BATCH, BATCHES = 300, 50_000, 20
rng = np.random.default_rng(1)
VALUES = {
    "continuous": lambda shape: rng.normal(size=shape),
    "counts, mean 2": lambda shape: rng.negative_binomial(2, 0.5, shape).astype(float),
}


def null_pvalues(maf: float, values: str) -> np.ndarray:
    x, y = rng.binomial(2, maf, BATCH * N).astype(float), VALUES[values](BATCH * N)
    return tied_pvalues(x, y, np.arange(BATCH) * N, N, Options("manhattan", False, 1, 2, True))


def size() -> None:
    header("Null rejections, over the nominal level", "MAF", "Expression", "0.05", "0.001", "0.0001")
    for maf in (0.05, 0.2, 0.5):
        for values in VALUES:
            p = np.concatenate([null_pvalues(maf, values) for _ in range(BATCHES)])
            ratios = [np.mean(p <= level) / level for level in (0.05, 1e-3, 1e-4)]
            row(str(maf), values, *ratios)
            check(0.8 <= ratios[0] <= 1.2 and 1 / 1.5 <= ratios[2] <= 1.5, f"size at MAF {maf}, {values}")


def power() -> None:
    header("Power at 0.05, MAF 0.3", "For each allele", "Default", "robust := false")
    g, noise, con = rng.binomial(2, 0.3, 2000 * N), rng.normal(size=2000 * N), duckfdr.connect()
    for name, y in (
        ("Nothing", noise),
        ("A shift of 0.3", noise + 0.3 * g),
        ("30% more spread", noise * (1 + 0.3 * g)),
    ):
        con.register("t", pa.table({"test": np.arange(len(g)) // N, "g": g, "y": y}))
        sql = "SELECT rank_cover(g, y).pvalue, rank_cover(g, y, robust := false).pvalue FROM t GROUP BY test"
        row(name, *np.mean(np.array(con.execute(sql).fetchall()) <= 0.05, axis=0))


if __name__ == "__main__":
    size()
    power()
    finish()
