"""Section 4.3 of Gao (2019), and studies with no signal. About 2 minutes.

z-scores are drawn from their joint normal law: sharing a part s of the controls correlates them by s / 2.
"""

import numpy as np
import pyarrow as pa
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
finish()
