"""ash_lfdr and cashr_lfdr against one NumPy likelihood matrix and R's mixsqp (Debian's r-cran-mixsqp).

Give it the p53 effects and gene sets, as two tables, to time biashr_enrichment too.
"""

import subprocess
import sys

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from timing import DUCKFDR, SCRATCH, peak_megabytes, race

import duckfdr
from duckfdr.kernels.shrinkage import ash, effects

con = duckfdr.connect()


def simulate(rows: int) -> tuple[np.ndarray, np.ndarray, str]:
    rng = np.random.default_rng(1)
    se, loading = rng.uniform(0.1, 2, rows), rng.choice([-0.4, 0, 0.4], rows)
    z = rng.normal(size=rows) * np.sqrt(1 - loading**2) + 1.5 * loading
    x = rng.normal(0, 3, rows) * (rng.random(rows) < 0.2) + se * z
    pq.write_table(pa.table({"x": x, "se": se}), SCRATCH / "effects.parquet")
    return x, se, f"'{SCRATCH}/effects.parquet'"


def fill(sd: np.ndarray) -> np.ndarray:
    variance = se[:, None] ** 2 + sd**2
    return np.exp(-0.5 * x[:, None] ** 2 / variance) / np.sqrt(2 * np.pi * variance)


x, se, path = simulate(1_000_000)
grid = effects.Effects.of(x, se).grid()
matrix, *times, solver = race(
    lambda: fill(grid[-25:]),
    lambda: con.execute(f"CREATE OR REPLACE TABLE r AS FROM ash_lfdr({path}, x, se)"),
    lambda: con.execute(f"CREATE OR REPLACE TABLE r AS FROM cashr_lfdr({path}, x, se)"),
    lambda: ash.fit(effects.Effects.of(x, se), "normal", 1, 2),
    rounds=3,
)
print(f"A million rows, {len(grid)} components: NumPy's matrix {matrix:.2f} s")
for name, time in zip(("ash_lfdr", "cashr_lfdr"), times):
    print(f"{name} {time:.2f} s ({time / matrix:.1f} times)")

fill(grid).tofile(SCRATCH / "likelihood.bin")
script = f"""values <- readBin("{SCRATCH}/likelihood.bin", "double", {len(x) * len(grid)})
L <- matrix(values, ncol = {len(grid)}, byrow = TRUE)
time <- system.time(fit <- mixsqp::mixsqp(L, control = list(verbose = FALSE)))
cat(time[["elapsed"]], sprintf("%.4f", sum(log(L %*% fit$x))))"""
theirs, reached = map(float, subprocess.check_output(["Rscript", "-e", script]).split())
[(ours,)] = con.execute(f"SELECT log_likelihood FROM ash_fit({path}, x, se, null_weight := 1)").fetchall()
print(
    f"The same fit: mixsqp {theirs:.1f} s, ours with its matrix {solver:.2f} s ({theirs / solver:.0f} times faster)"
)
print(f"Our log-likelihood is higher by {ours - reached:.4f}")

path = simulate(10_000_000)[2]
for name in ("ash_lfdr", "cashr_lfdr"):
    peak = peak_megabytes(DUCKFDR, f"FROM {name}({path}, x, se)", "-o", SCRATCH / "shrunk.parquet")
    print(f"Ten million rows, {name}: {peak:.0f} MB")

if len(sys.argv) == 3:
    sql = "FROM biashr_enrichment('{}', gene, betahat, se, '{}')".format(*sys.argv[1:])
    [time] = race(lambda: con.execute(sql).fetchall(), rounds=1)
    print(f"biashr_enrichment with p-values: {time:.1f} s")
