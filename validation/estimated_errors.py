"""ash, cashr and biashr with `df`, on two small groups: real replicates, and independent genes."""

import logging
from collections.abc import Callable
from contextlib import contextmanager
from functools import cache
from typing import NamedTuple
from unittest.mock import patch

import numpy as np
import pandas as pd
import pyarrow as pa
from calls import Tally
from checks import at_most, mean_of, share_of, shown
from scipy import stats
from simulations import SHARED, YEAST_EXPRESSION, Bench, simulation

from duckfdr.kernels.shrinkage import cashr
from duckfdr.kernels.shrinkage.moderation import moderate

YEAST_COUNTS = SHARED / "data/yeast_wild_type_counts.tsv.gz"
CASHR = "cashr_lfdr, df"
ASH = "ash_lfdr, df"
BIASHR = "biashr_lfdr, df"
BH = "BH on the moderated t"
CALLS = {
    CASHR: "cashr_lfdr(t, beta, se",
    ASH: "ash_lfdr(t, beta, se",
    BIASHR: "biashr_lfdr(t, beta, se, control",
}
# By the samples in a group, the share of BH's power that cashr must have.
LEAST_POWER = {3: 0.4, 5: 0.8}
BADLY_WRONG = 0.2  # a false discovery proportion of which ash should have warned


class Groups(NamedTuple):
    """Genes by samples."""

    treated: np.ndarray
    untreated: np.ndarray
    true: np.ndarray


@cache
def yeast_counts() -> np.ndarray:
    counts = pd.read_csv(YEAST_COUNTS, sep="\t", index_col=0).to_numpy()
    return counts[counts.mean(axis=1) >= 5]


@cache
def yeast_arrays() -> np.ndarray:
    return pd.read_csv(YEAST_EXPRESSION, sep="\t").filter(regex=r"^s\d").to_numpy()


def thinned_counts(rng: np.random.Generator, samples: int, share: float) -> Groups:
    """Replicates of one strain, with log2 fold changes of sd 1 planted by binomial thinning (Gerard 2020)."""
    counts = rng.permutation(yeast_counts(), axis=1)[:, : 2 * samples]
    true = rng.random(len(counts)) < share
    change = (true * rng.normal(size=len(counts)))[:, None] * np.repeat([1, -1], samples)
    counts = rng.binomial(counts, 2 ** np.minimum(change, 0))
    logs = np.log2(counts + 0.5)
    logs -= np.median(logs - logs.mean(axis=1, keepdims=True), axis=0)  # library sizes, by the median ratio
    return Groups(*np.hsplit(logs, 2), true)


def shifted_arrays(rng: np.random.Generator, samples: int, share: float) -> Groups:
    """Microarrays of segregants, whose genes are correlated through their shared regulators."""
    treated, untreated = np.hsplit(rng.permutation(yeast_arrays(), axis=1)[:, : 2 * samples], 2)
    true = rng.random(len(treated)) < share
    return Groups(treated + (true * rng.laplace(0, 0.7, len(true)))[:, None], untreated, true)


@contextmanager
def notes():
    """Yields a list, which gets the notes that are given meanwhile."""
    found = []
    logger = logging.getLogger("duckfdr")
    logging.disable(logging.NOTSET)
    logger.addFilter(keep := lambda record: found.append(record.getMessage()))
    yield found
    logger.removeFilter(keep)
    logging.disable(logging.WARNING)


def analyse(bench: Bench, tally: Tally, groups: Groups, methods: list[str]) -> bool:
    """Returns whether ash said that the z-scores look correlated."""
    samples = groups.treated.shape[1]
    df = 2 * samples - 2
    beta = groups.treated.mean(axis=1) - groups.untreated.mean(axis=1)
    se = np.sqrt((groups.treated.var(axis=1, ddof=1) + groups.untreated.var(axis=1, ddof=1)) / samples)
    control = ~groups.true & (np.arange(len(se)) % 5 == 0)
    bench.con.register("t", pa.table({"beta": beta, "se": se, "control": control}))
    with notes() as said:
        for name in methods:
            tally.add(name, bench.columns(f"FROM {CALLS[name]}, df := {df})")["qvalue"], groups.true)
    moderated, moderated_df = moderate(se, np.full(len(se), float(df)))
    tally.add(
        BH, stats.false_discovery_control(2 * stats.t.sf(np.abs(beta) / moderated, moderated_df)), groups.true
    )
    return any("look correlated" in note for note in said)


def real_replicates(bench: Bench, label: str, draw: Callable[..., Groups], groups_are_alike: bool):
    warned_when_wrong = []
    for samples, least_power in LEAST_POWER.items():
        tally = Tally(f"{label}, {samples} in a group")
        for _ in range(bench.runs(80, 12)):
            warned = analyse(bench, tally, draw(bench.rng, samples, 0.1), [CASHR, ASH])
            if tally.proportions[ASH][-1] > BADLY_WRONG:
                warned_when_wrong.append(warned)
        yield tally.fdr_holds(CASHR)
        yield tally.power_ratio(CASHR, BH, least_power)
        yield tally.power(CASHR)
        yield tally.fdr(ASH)
        yield tally.fdr(BH)
        if not bench.quick:
            null = Tally(tally.setting)
            for _ in range(40):
                analyse(bench, null, draw(bench.rng, samples, 0), [CASHR, ASH])
            if groups_are_alike:
                yield null.null_calls(CASHR)
            else:
                yield null.null_calls(CASHR, None)
                excess = mean_of(np.subtract(null.proportions[CASHR], null.proportions[BH]))
                yield at_most(f"{CASHR}: null studies with a call, less BH's", null.setting, excess, 0)
            yield null.null_calls(ASH, None)
    if warned_when_wrong:
        yield shown(
            f"{ASH}: has a note, where over {BADLY_WRONG} of calls are false",
            label,
            share_of(warned_when_wrong),
        )


@simulation(YEAST_COUNTS, quick=True)
def counts(bench: Bench):
    yield from real_replicates(bench, "yeast counts", thinned_counts, groups_are_alike=True)


@simulation(YEAST_COUNTS)
def without_the_least_sd(bench: Bench):
    tally = Tally("yeast counts, 3 in a group, with components of any sd")
    with patch.object(cashr, "LEAST_SD", 1e-9):
        for _ in range(60):
            analyse(bench, tally, thinned_counts(bench.rng, 3, 0.1), [CASHR])
    yield tally.fdr(CASHR)


@simulation(YEAST_EXPRESSION)
def microarrays(bench: Bench):
    """Segregants differ in genotype. Three against three often split at a strong eQTL, so a null study is not null."""
    yield from real_replicates(bench, "yeast microarrays", shifted_arrays, groups_are_alike=False)


# Each gene's standard deviation. The model assumes the second.
SPREADS = {
    "equal": lambda rng, genes: np.ones(genes),
    "inverse chi-square": lambda rng, genes: np.sqrt(4 / rng.chisquare(4, genes)),
    "log-normal": lambda rng, genes: rng.lognormal(0, 0.5, genes),
}


@simulation(quick=True)
def independent_genes(bench: Bench):
    genes = 10_000
    warned = []
    for samples in (5,) if bench.quick else (3, 5, 10):
        for name, spread in list(SPREADS.items())[-1:] if bench.quick else SPREADS.items():
            tally = Tally(f"independent genes, {name} variances, {samples} in a group")
            for _ in range(bench.runs(30 if samples == 3 else 10, 5)):
                true = bench.rng.random(genes) < 0.08
                treated, untreated = (
                    bench.rng.normal(size=(2, genes, samples)) * spread(bench.rng, genes)[:, None]
                )
                treated += (true * bench.rng.normal(0, 2, genes))[:, None]
                warned.append(analyse(bench, tally, Groups(treated, untreated, true), list(CALLS)))
            yield from map(tally.fdr_holds, CALLS)
            yield tally.power_ratio(CASHR, BH, LEAST_POWER[min(samples, 5)])
    yield at_most(f"{ASH}: has a note", "independent genes", share_of(warned), 0.01)
