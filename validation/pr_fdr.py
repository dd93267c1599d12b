"""Section 2.3 of Gao (2019). The paper's margins are not public, so those of one quarter of FAERS stand in."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pyarrow as pa
from checks import NOMINAL_FDR, at_least, fdp, fdr_holds, ratio_of
from simulations import SHARED, Bench, simulation

FAERS = SHARED / "data/faers_2022q3_counts.tsv"


class Setting(NamedTuple):
    size: int | None  # of each margin, or None for the whole table
    runs: int
    log_lambda: Callable[[np.random.Generator, tuple], np.ndarray]


def normals(weights: list[float], means: list[float], variances: list[float]) -> Callable:
    def draw(rng: np.random.Generator, shape: tuple) -> np.ndarray:
        component = rng.choice(len(weights), shape, p=weights)
        return rng.normal(np.array(means)[component], np.sqrt(variances)[component])

    return draw


SETTINGS = {
    "the paper's setting 1": Setting(200, 8, normals([0.3, 0.5, 0.2], [-1, 0, 1], [0.01, 0.1, 1])),
    "the paper's setting 2": Setting(200, 8, normals([0.5, 0.5], [0, 1], [1, 2])),
    "the paper's setting 3": Setting(None, 3, lambda rng, shape: rng.logistic(0, 0.5, shape)),
    "2% associated": Setting(200, 20, normals([0.98, 0.02], [0, 0], [0, 1])),
    "no association": Setting(200, 20, normals([1], [0], [0])),
}


def margin(bench: Bench, name: str) -> np.ndarray:
    return bench.columns(f"SELECT sum(count)::DOUBLE AS n FROM '{FAERS}' GROUP BY {name} ORDER BY n")["n"]


def simulate(bench: Bench, drugs: np.ndarray, events: np.ndarray, setting: Setting) -> np.ndarray:
    """Register `cells` without the zeros, and return the true odds ratios."""
    rng = bench.rng
    shares = [
        rng.dirichlet(rng.choice(totals, setting.size, replace=False) if setting.size else totals)
        for totals in (drugs, events)
    ]
    chance = np.outer(*shares)
    chance *= np.exp(setting.log_lambda(rng, chance.shape))
    chance /= chance.sum()
    counts = rng.multinomial(drugs.sum(), chance.ravel()).reshape(chance.shape)
    drug, event = np.nonzero(counts)
    bench.con.register("cells", pa.table({"drug": drug, "event": event, "n": counts[drug, event]}))
    of_drug = chance.sum(axis=1, keepdims=True)
    of_event = chance.sum(axis=0)
    return chance * (1 + chance - of_drug - of_event) / (of_drug - chance) / (of_event - chance)


@simulation(FAERS)
def section_2_3(bench: Bench):
    drugs = margin(bench, "drug")
    events = margin(bench, "event")
    for name, setting in SETTINGS.items():
        for threshold in (1, 5):
            proportions, ours, plain = [], [], []
            for _ in range(setting.runs):
                odds_ratio = simulate(bench, drugs, events, setting)
                found = bench.columns(f"""
                    WITH t AS (SELECT drug, event, mid_p, qvalue AS ours
                               FROM pr_fdr(cells, drug, event, n, {threshold}))
                    FROM fdr_adjust(t, mid_p) WHERE least(ours, qvalue) <= {NOMINAL_FDR}""")
                true = odds_ratio[found["drug"], found["event"]] > threshold * (1 + 1e-6)
                proportions.append(fdp(found["ours"] <= NOMINAL_FDR, true))
                ours.append(np.sum(true & (found["ours"] <= NOMINAL_FDR)))
                plain.append(np.sum(true & (found["qvalue"] <= NOMINAL_FDR)))
            label = f"{name}, odds_ratio {threshold}"
            yield fdr_holds("pr_fdr: FDR", label, proportions)
            if "paper" in name:
                yield at_least(
                    "pr_fdr: true calls over those of BH on mid-p", label, ratio_of(ours, plain), 1
                )
