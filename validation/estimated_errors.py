"""ash, cashr and biashr with `df`, on two small groups. About 5 minutes."""

import logging

import numpy as np
import pyarrow as pa
from report import check, fdp, finish, header, row
from scipy import stats

import duckfdr

GENES, RUNS = 10_000, 20
CALLS = {
    "ash": "ash_lfdr(t, beta, se",
    "cashr": "cashr_lfdr(t, beta, se",
    "biashr": "biashr_lfdr(t, beta, se, control",
}
con = duckfdr.connect()
con.execute("SET enable_progress_bar = false")
logging.disable(logging.WARNING)
rng = np.random.default_rng(1)
# The first unequal variances are those that the model assumes, and the second are not.
SPREADS = {
    "equal": lambda: np.ones(GENES),
    "inverse chi-square": lambda: np.sqrt(4 / rng.chisquare(4, GENES)),
    "log-normal": lambda: rng.lognormal(0, 0.5, GENES),
}


def run(samples: int, spread: str) -> list[float]:
    control = np.arange(GENES) < GENES // 5
    effect = rng.normal(0, 2, GENES) * (rng.random(GENES) < 0.1) * ~control
    treated, untreated = rng.normal(size=(2, samples, GENES)) * SPREADS[spread]()
    beta = effect + treated.mean(axis=0) - untreated.mean(axis=0)
    se = beta / stats.ttest_ind(effect + treated, untreated).statistic
    con.register("t", pa.table({"beta": beta, "se": se, "control": control}))
    found = []
    for call in CALLS.values():
        sql = f"SELECT coalesce(qvalue <= 0.05, false) AS called FROM {call}, df := {2 * samples - 2})"
        called = con.execute(sql).fetchnumpy()["called"]
        found += [fdp(called, effect != 0), called.sum()]
    return found


if __name__ == "__main__":
    columns = [f"{name} {what}" for name in CALLS for what in ("FDR", "calls")]
    header(f"At q ≤ 0.05, means of {RUNS} runs", "Samples in each group", "Variances", *columns)
    for samples in (3, 5, 10):
        for spread in SPREADS:
            means = np.mean([run(samples, spread) for _ in range(RUNS)], axis=0)
            row(samples, spread, *means)
            for name, rate in zip(CALLS, means[::2]):
                check(rate <= 0.07, f"{name}, {samples} samples, {spread} variances")
    finish()
