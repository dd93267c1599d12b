"""Section 4.3 of Gao (2019), and studies with no signal. About 5 minutes. Needs Debian's qtltools-example.

In the independent case, z-scores are drawn from their joint normal law: sharing a part s of the controls
correlates them by s / 2. The dependent case starts from genotypes with real LD.
"""

import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
from mosaics import write_genotypes
from report import check, fdp, finish, header, row, standard_error

import duckfdr

VARIANTS, CAUSAL, RUNS = 10_000, 100, 100
con, rng = duckfdr.connect(), np.random.default_rng(1)


def experiment(controls: float, pleiotropy: float, sd: tuple[float, float]) -> np.ndarray:
    """The false discovery proportion and calls, true and all, of ours and of BH, in each run."""
    true, start = (np.arange(VARIANTS) < CAUSAL) & (sd[0] > 0), round(CAUSAL * (1 - pleiotropy))
    z = rng.multivariate_normal([0, 0], [[1, controls / 2], [controls / 2, 1]], (RUNS, VARIANTS))
    z[:, :CAUSAL, 0] += rng.normal(0, sd[0], (RUNS, CAUSAL))
    z[:, start : start + CAUSAL, 1] += rng.normal(0, sd[1], (RUNS, CAUSAL))
    con.register(
        "t",
        pa.table({"run": np.repeat(range(RUNS), VARIANTS), "a": z[..., 0].ravel(), "b": z[..., 1].ravel()}),
    )
    out = []
    for call in ("pleiotropy_lfdr(t, a, b, per := run)", "fdr_adjust(t, p_from_z(a), per := run)"):
        called = con.execute(f"SELECT qvalue <= 0.1 AS c FROM {call}").fetchnumpy()["c"].reshape(RUNS, -1)
        out.append([[fdp(c, true) for c in called], (called & true).sum(axis=1), called.sum(axis=1)])
    return np.array(out)


def case_control(g: np.ndarray, controls: float, pleiotropy: float) -> tuple[np.ndarray, np.ndarray]:
    """Two studies of 1,000 cases and 1,000 controls, with NaN for the others; and the first's causal variants."""
    picks, start = rng.choice(len(g), 2 * CAUSAL, replace=False), round(CAUSAL * (1 - pleiotropy))
    ill = []
    for causal, sd in ((picks[:CAUSAL], 3), (picks[start : start + CAUSAL], 2)):
        risk = rng.logistic(rng.normal(0, sd, CAUSAL) @ g[causal])
        ill.append(risk > np.quantile(risk, 0.8))
    y, well = np.full((2, g.shape[1]), np.nan), rng.permutation(np.flatnonzero(~ill[0] & ~ill[1]))
    for k, first in enumerate((0, round(1000 * (1 - controls)))):
        y[k, well[first : first + 1000]] = 0
        y[k, rng.choice(np.flatnonzero(ill[k] & ~ill[1 - k]), 1000, replace=False)] = 1
    return y, picks[:CAUSAL]


def dependent(stem: Path, g: np.ndarray, controls: float, pleiotropy: float, runs: int = 30) -> np.ndarray:
    """As `experiment`, on the representatives of blocks. A call is true if its block has a causal variant."""
    y, causal = map(np.array, zip(*(case_control(g, controls, pleiotropy) for _ in range(runs))))
    for k in range(2):
        pd.DataFrame(y[:, k]).add_prefix("s").to_csv(f"{stem}{k}.csv", index_label="id")
    block = con.execute(f"FROM ld_blocks('{stem}.pgen') ORDER BY variant_id::INT").fetchnumpy()["block_id"]
    con.execute(f"""CREATE OR REPLACE TABLE joined AS
        WITH a AS (FROM ld_representatives('{stem}.pgen', '{stem}0.csv')),
             b AS (FROM qtl_scan('{stem}.pgen', '{stem}1.csv', NULL, family := 'binomial'))
        SELECT phenotype_id::INT AS run, block_id, a.z AS a, b.z AS b
        FROM a JOIN b USING (phenotype_id, variant_id)""")
    out = []
    for call in ("pleiotropy_lfdr(joined, a, b, per := run)", "fdr_adjust(joined, p_from_z(a), per := run)"):
        called = con.execute(f"FROM {call} WHERE qvalue <= 0.1").df()
        true = [np.isin(called.block_id[called.run == run], block[causal[run]]) for run in range(runs)]
        out.append([[fdp(np.ones(len(t), bool), t) for t in true], [t.sum() for t in true]])
    return np.array(out)


# The sd of a causal z is set so that BH finds about 40 of the 100, as in the paper.
header("FDR at a nominal 0.1 (true calls)", "Shared controls", "Shared causal variants", "Ours", "BH")
gains = {}
for controls in (0.1, 1.0):
    for pleiotropy in (0.0, 0.5, 0.9):
        found = experiment(controls, pleiotropy, (4.2, 2.8))
        row(controls, pleiotropy, *(f"{rates.mean():.3f} ({true.mean():.1f})" for rates, true, _ in found))
        check(
            found[0, 0].mean() <= 0.11 + 2 * standard_error(found[0, 0]), f"FDR at {controls=}, {pleiotropy=}"
        )
        gains[controls, pleiotropy] = found[0, 1].mean() - found[1, 1].mean()
check(gains[0.1, 0.9] > max(gains[0.1, 0.0], 0) and gains[1.0, 0.0] > max(gains[0.1, 0.0], 0), "power rises")

header("A study with no signal", "Null study", "FDR", "Most false calls in a run")
for name, sd in [("Primary", (0, 2.8)), ("Auxiliary", (4.2, 0)), ("Both", (0, 0))]:
    rates, true, calls = experiment(0.5, 0.5, sd)[0]
    row(name, rates.mean(), int((calls - true).max()))
    check(rates.mean() <= 0.11 + 2 * standard_error(rates) and (calls - true).max() < 30, f"{name} null")

header(
    "With LD: FDR at a nominal 0.1 (true calls)", "Shared controls", "Shared causal variants", "Ours", "BH"
)
with tempfile.TemporaryDirectory() as folder:
    genotypes = write_genotypes(rng, Path(folder) / "study", 12_000)
    for controls, pleiotropy in [(0.1, 0.0), (1.0, 0.9)]:
        found = dependent(Path(folder) / "study", genotypes, controls, pleiotropy)
        row(controls, pleiotropy, *(f"{rates.mean():.3f} ({true.mean():.1f})" for rates, true in found))
        # The paper has 0.107 to 0.113.
        check(found[0, 0].mean() <= 0.113 + 2 * standard_error(found[0, 0]), f"FDR with LD at {controls=}")
check(found[0, 1].mean() > found[1, 1].mean(), "more power than BH with LD")
finish()
