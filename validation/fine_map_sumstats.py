"""fine_map_sumstats on other people's LD, with alleles and sample sizes as a meta-analysis leaves them."""

from functools import partial
from unittest.mock import patch

import numpy as np
import pandas as pd
from checks import at_least, at_most, exactly, mean_of, share_of, shown
from loci import Population, descendants, draw_loci, summary_statistics, with_mixed_strands
from ordinary import Parts, geuvadis, rare_variants
from simulations import GEUVADIS, RARE_VARIANTS, Bench, simulation

from duckfdr.kernels.fine_mapping import errors, inexact_ld

COVERAGE = "fine_map_sumstats: coverage of 95% sets"
LEAST_COVERAGE = 0.9
N = 50_000


def several_signals(rng: np.random.Generator) -> np.ndarray:
    return rng.normal(0, 8, rng.integers(1, 4))


def quarter(rng: np.random.Generator, count: int, same_people: bool = True) -> tuple[np.ndarray, bool]:
    return np.where(rng.random(count) < 0.3, 0.25, 1), same_people


def missing_calls(rng: np.random.Generator, count: int) -> tuple[np.ndarray, bool]:
    return 1 - 0.05 * rng.random(count), False


def half_a_locus(rng: np.random.Generator, count: int) -> tuple[np.ndarray, bool]:
    return np.where(np.arange(count) < count / 2, 0.25, 1), True


def followed_up(rng: np.random.Generator, count: int) -> tuple[np.ndarray, bool]:
    """One variant has ten times the samples of the others."""
    return np.where(np.arange(count) == rng.integers(count), 1, 0.1), True


def fine_map(bench: Bench, table: pd.DataFrame, options: str = "", n: str = "n") -> pd.DataFrame:
    bench.con.register("t", table)
    sql = f"SELECT * EXCLUDE (log_bf) FROM fine_map_sumstats(t, locus, z, {n}, 'g.pgen'{options})"
    return bench.con.execute(sql).df()


def covered(rows: pd.DataFrame) -> pd.Series:
    return rows.groupby(["locus", "credible_set"]).causal.any()


def loci_with(rows: pd.DataFrame, status: str) -> pd.Series:
    """How many variants of each locus have this status."""
    return (rows.status == status).groupby(rows.locus).sum()


def coverage_holds(rows: pd.DataFrame, setting: str):
    hits = covered(rows)
    yield at_least(COVERAGE, setting, share_of(hits), LEAST_COVERAGE)
    yield shown("fine_map_sumstats: sets that hold a causal variant", setting, exactly(hits.sum()))


def few_signs_reversed(rows: pd.DataFrame, setting: str):
    reversed_signs = mean_of(loci_with(rows, "sign reversed to fit the LD"))
    yield at_most("fine_map_sumstats: sound signs reversed, in each locus", setting, reversed_signs, 0.1)


@simulation(GEUVADIS, quick=True)
def strong_signals(bench: Bench):
    """One causal variant, in 20,000 people who descend from the panel's haplotypes."""
    geuvadis().written()
    for z in (150,) if bench.quick else (8, 15, 30, 60, 150):
        loci = draw_loci(
            bench.rng, descendants(), bench.runs(500, 100), 60_000, partial(np.full, 1, float(z))
        )
        rows = fine_map(bench, summary_statistics(bench.rng, descendants(), loci, 20_000))
        setting = f"LD slightly off, z = {z}"
        in_set = rows.credible_set.notna()
        yield at_least(
            "fine_map_sumstats: causal variants in a set", setting, share_of(in_set[rows.causal]), 0.93
        )
        is_top = rows.z.abs() == rows.z.abs().groupby(rows.locus).transform("max")
        missed = exactly((rows.causal & is_top & ~in_set & (rows.status == "ok")).sum())
        yield at_most("fine_map_sumstats: causal top variants missed, with status ok", setting, missed, 0)
        yield shown(COVERAGE, setting, share_of(covered(rows)))
        yield from few_signs_reversed(rows, setting)


@simulation(GEUVADIS)
def uneven_samples(bench: Bench):
    """One causal variant, whose z would be 30 in all the samples."""
    geuvadis().written()
    patterns = {
        "30% at a quarter of n": quarter,
        "up to 5% of calls missing": missing_calls,
        "half of the locus at a quarter of n": half_a_locus,
        "one variant at ten times n": followed_up,
    }
    for name, missingness in patterns.items():
        loci = draw_loci(bench.rng, descendants(), 300, 60_000, partial(np.full, 1, 30.0))
        rows = fine_map(bench, summary_statistics(bench.rng, descendants(), loci, N, missingness))
        setting = f"LD slightly off, z = 30, {name}"
        in_set = share_of(rows.credible_set[rows.causal].notna())
        yield at_least("fine_map_sumstats: causal variants in a set", setting, in_set, LEAST_COVERAGE)
        yield at_least(COVERAGE, setting, share_of(covered(rows)), LEAST_COVERAGE)


def own_people(bench: Bench, parts: Parts, name: str, window: int):
    population = Population.of(parts, parts.dosage)
    loci = draw_loci(bench.rng, population, 400, window, partial(several_signals, bench.rng))
    draw = partial(summary_statistics, bench.rng, population, loci, N)
    setting = f"{name}, the study's own LD"
    table = draw()
    yield from coverage_holds(fine_map(bench, table), setting)
    yield from coverage_holds(fine_map(bench, table, ", robust := false"), f"{setting}, robust := false")

    table = draw(quarter)
    yield from coverage_holds(fine_map(bench, table), f"{setting}, 30% at a quarter of n")
    ignored = share_of(covered(fine_map(bench, table, n=str(N))))
    yield shown(COVERAGE, f"{setting}, 30% at a quarter of n, with one n given for all", ignored)
    table = draw(partial(quarter, same_people=False))
    yield from coverage_holds(
        fine_map(bench, table), f"{setting}, 30% at a quarter of n, each in other people"
    )
    yield from coverage_holds(fine_map(bench, draw(missing_calls)), f"{setting}, up to 5% of calls missing")

    table = with_mixed_strands(bench.rng, parts, draw())
    yield from coverage_holds(fine_map(bench, table), f"{setting}, mixed strands")
    without_af = share_of(covered(fine_map(bench, table.drop(columns="af"))))
    yield shown(COVERAGE, f"{setting}, mixed strands and no af", without_af)


def without_the_lead(z: np.ndarray, noise: inexact_ld.Noise, study) -> inexact_ld.Estimates:
    sd = np.sqrt(noise.shared + noise.own + noise.filling)
    return inexact_ld.Estimates(z / sd, sd / np.sqrt(study.information))


def other_people(bench: Bench, parts: Parts, name: str, window: int):
    half = len(parts.samples) // 2
    population = Population.of(parts, parts.dosage[:, :half])
    loci = draw_loci(bench.rng, population, 800, window, partial(several_signals, bench.rng))
    draw = partial(summary_statistics, bench.rng, population, loci, N)
    panel = f", samples := {parts.samples[half:]}"
    setting = f"{name}, the LD of {half} other people"

    table = draw()
    rows = fine_map(bench, table, panel)
    yield from coverage_holds(rows, setting)
    yield shown("fine_map_sumstats: coverage of later sets", setting, share_of(covered(rows).loc[:, 2:]))
    yield from few_signs_reversed(rows, setting)
    poor = share_of(loci_with(rows, "the reference fits poorly") > 0)
    yield shown("fine_map_sumstats: loci said to fit poorly", setting, poor)
    in_doubt = loci_with(rows, "the strongest variant is in no set") > 0
    yield shown("fine_map_sumstats: loci whose strongest variant is in no set", setting, share_of(in_doubt))
    plain = fine_map(bench, table, f"{panel}, robust := false")
    yield shown(COVERAGE, f"{setting}, robust := false", share_of(covered(plain)))
    with patch.object(errors, "UNSEEN_HAPLOTYPES", 0):
        yield shown(
            COVERAGE, f"{setting}, no slack for rarity", share_of(covered(fine_map(bench, table, panel)))
        )
    with patch.object(inexact_ld, "with_lead", without_the_lead):
        yield shown(
            COVERAGE, f"{setting}, no use of the lead", share_of(covered(fine_map(bench, table, panel)))
        )

    flipped = bench.rng.random(len(table)) < 0.01
    rows = fine_map(bench, table.assign(z=np.where(flipped, -table.z, table.z)), panel)
    yield from coverage_holds(rows, f"{setting}, 1% of alleles flipped")
    caught = share_of(rows.ld_outlier[flipped & (rows.z.abs() > 3)].dropna())
    yield at_least("fine_map_sumstats: flips with z beyond 3 that are flagged", setting, caught, 0.9)

    table = draw(quarter)
    yield from coverage_holds(fine_map(bench, table, panel), f"{setting}, 30% at a quarter of n")
    with patch.object(inexact_ld, "FILLING_ERROR", 0):
        hits = covered(fine_map(bench, table, panel))
        yield shown(COVERAGE, f"{setting}, 30% at a quarter of n, no filling error", share_of(hits))

    null = [locus._replace(sizes=0 * locus.sizes) for locus in loci]
    rows = fine_map(bench, summary_statistics(bench.rng, population, null, N, quarter), panel)
    has_set = share_of(rows.credible_set.notna().groupby(rows.locus).any())
    yield at_most(
        "fine_map_sumstats: null loci with a set", f"{setting}, 30% at a quarter of n", has_set, 0.05
    )

    table = with_mixed_strands(bench.rng, parts, draw())
    yield from coverage_holds(fine_map(bench, table, panel), f"{setting}, mixed strands")


@simulation(GEUVADIS)
def common_own(bench: Bench):
    yield from own_people(bench, geuvadis().written(), "GEUVADIS", 60_000)


@simulation(GEUVADIS)
def common_other(bench: Bench):
    yield from other_people(bench, geuvadis().written(), "GEUVADIS", 60_000)


@simulation(GEUVADIS, RARE_VARIANTS)
def rare_own(bench: Bench):
    yield from own_people(bench, rare_variants().written(), "East Asians", 100_000)


@simulation(GEUVADIS, RARE_VARIANTS)
def rare_other(bench: Bench):
    yield from other_people(bench, rare_variants().written(), "East Asians", 100_000)
