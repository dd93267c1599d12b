"""Section 2.3 of Gao (2019). About 6 minutes.

The paper's margins are not public. Pass a table of drug, event and count, such as FAERS, to take them from.
"""

import sys

import numpy as np
import pyarrow as pa
from report import check, fdp, finish, header, row, standard_error

import duckfdr

con, rng = duckfdr.connect(), np.random.default_rng(1)
DRUGS, EVENTS = (
    con.read_csv(sys.argv[1]).aggregate("sum(count)::DOUBLE AS n", name).order("n").fetchnumpy()["n"]
    for name in ("drug", "event")
)


def normals(weights: list[float], means: list[float], variances: list[float], shape: tuple) -> np.ndarray:
    k = rng.choice(len(weights), shape, p=weights)
    return rng.normal(np.array(means)[k], np.sqrt(variances)[k])


SETTINGS = {
    "1": (200, 30, lambda shape: normals([0.3, 0.5, 0.2], [-1, 0, 1], [0.01, 0.1, 1], shape)),
    "2": (200, 30, lambda shape: normals([0.5, 0.5], [0, 1], [1, 2], shape)),
    "3": (None, 4, lambda shape: rng.logistic(0, 0.5, shape)),
    "2% associated": (200, 30, lambda shape: rng.normal(size=shape) * (rng.random(shape) < 0.02)),
    "No association": (200, 30, np.zeros),
}


def simulate(size: int | None, log_lambda) -> np.ndarray:
    """Register `cells` without the zeros, and return the true odds ratios."""
    a, b = (
        rng.dirichlet(rng.choice(margin, size, replace=False) if size else margin)
        for margin in (DRUGS, EVENTS)
    )
    p = np.outer(a, b) * np.exp(log_lambda((len(a), len(b))))
    p /= p.sum()
    counts = rng.multinomial(DRUGS.sum(), p.ravel()).reshape(p.shape)
    drug, event = np.nonzero(counts)
    con.register("cells", pa.table({"drug": drug, "event": event, "n": counts[drug, event]}))
    a, b = p.sum(axis=1, keepdims=True), p.sum(axis=0)
    return p * (1 + p - a - b) / (a - p) / (b - p)


header("FDR at a nominal 0.05 (true calls)", "Setting", "odds_ratio", "pr_fdr", "BH on mid-p")
for name, (size, runs, log_lambda) in SETTINGS.items():
    for threshold in (1, 5):
        results = []
        for _ in range(runs):
            psi = simulate(size, log_lambda)
            found = con.execute(f"""
                WITH t AS (SELECT drug, event, mid_p, qvalue AS ours FROM pr_fdr(cells, drug, event, n, {threshold}))
                FROM fdr_adjust(t, mid_p) WHERE least(ours, qvalue) <= 0.05""").fetchnumpy()
            true = psi[found["drug"], found["event"]] > threshold * (1 + 1e-6)
            results.append(
                [(fdp(c, true), (c & true).sum()) for c in (found["ours"] <= 0.05, found["qvalue"] <= 0.05)]
            )
        ours, plain = np.transpose(results, (1, 2, 0))
        row(name, threshold, *(f"{rates.mean():.3f} ({true.mean():,.0f})" for rates, true in (ours, plain)))
        check(ours[0].mean() <= 0.055 + 2 * standard_error(ours[0]), f"FDR in setting {name} at {threshold}")
        check(
            not name.isdigit() or ours[1].mean() > plain[1].mean(),
            f"power in setting {name} at {threshold}",
        )
finish()
