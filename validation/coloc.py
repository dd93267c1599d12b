"""The FDR of coloc_signals on real LD, however many signals are shared."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
from checks import NOMINAL_FDR, Check, at_least, at_most, fdp, mean_of, power, shown
from fine_mapping import STUDY, Setting, draw_causal, gene_number, plant
from loci import Locus, Population, summary_statistics
from ordinary import WINDOW, gene_name, geuvadis, rare_variants
from simulations import GEUVADIS, RARE_VARIANTS, Bench, simulation

LOCI = 300
SHRINKAGE = 0.98  # of a single effect whose z is about 7
LEAST_Z = 4.5  # about where a signal gets a credible set


class Placing(NamedTuple):
    """Of distinct signals. A fifth have an r^2 in this range, if there is one, and the rest lie at random."""

    name: str
    r2: tuple[float, float] | None
    most_fdr: float


RANDOM = Placing("distinct signals at random", None, 0.07)
TIGHT = Placing("a fifth of distinct signals with r² above 0.8", (0.8, 1.01), 0.1)
LOOSE = Placing("a fifth of distinct signals with r² of 0.5 to 0.8", (0.5, 0.8), 0.1)


def place(rng: np.random.Generator, population: Population, window: int, r2: tuple[float, float] | None):
    """The unit vectors of a locus, and two distinct variants in it."""
    while True:
        units = population.units[population.near(rng.integers(len(population.parts.tss)), window)]
        if len(units) < 50:
            continue
        first = rng.integers(len(units))
        low, high = r2 or (0, 1.01)
        squares = (units @ units[first]) ** 2
        others = np.setdiff1d(np.flatnonzero((squares >= low) & (squares < high)), first)
        if len(others):
            return units, first, rng.choice(others)


def signal(rng: np.random.Generator, units: np.ndarray, causal: int, locus: int) -> pa.Table:
    """A locus on a chromosome of its own, with the log Bayes factors of one effect. No rows if that is too weak."""
    z = units @ (rng.uniform(4, 10) * units[causal] + rng.normal(size=units.shape[1])).astype(np.float32)
    log_bf = (np.log(1 - SHRINKAGE) + SHRINKAGE * z.astype(float) ** 2) / 2
    constants = {"locus_id": str(locus), "chrom": f"c{locus}", "ref": "A", "alt": "G"}
    columns = {name: pa.repeat(value, len(z)) for name, value in constants.items()}
    lists = pa.ListArray.from_arrays(np.arange(len(z) + 1, dtype=np.int32), log_bf)
    table = pa.table({**columns, "pos": np.arange(len(z)), "log_bf": lists})
    return table if np.abs(z).max() > LEAST_Z else table.slice(0, 0)


def draw_study(
    bench: Bench, population: Population, window: int, placing: Placing, sharing: float, loci: int
) -> np.ndarray:
    """Registers the tables a and b. Returns which loci share their causal variant."""
    rng = bench.rng
    is_shared = rng.random(loci) < sharing
    left = []
    right = []
    for locus in range(loci):
        is_near = not is_shared[locus] and rng.random() < 0.2
        units, first, second = place(rng, population, window, placing.r2 if is_near else None)
        left.append(signal(rng, units, first, locus))
        right.append(signal(rng, units, first if is_shared[locus] else second, locus))
    bench.con.register("a", pa.concat_tables(left).combine_chunks())
    bench.con.register("b", pa.concat_tables(right).combine_chunks())
    return is_shared


def calls(bench: Bench, prior: str, loci: int) -> np.ndarray:
    sql = f"SELECT left_locus::INT AS locus FROM coloc_signals(a, b, prior := '{prior}') WHERE qvalue <= {NOMINAL_FDR}"
    return np.isin(np.arange(loci), bench.columns(sql)["locus"])


def measure(
    bench: Bench,
    population: Population,
    window: int,
    placing: Placing,
    sharing: float,
    runs: int,
    loci: int = LOCI,
) -> Iterator[Check]:
    setting = f"{loci} loci of ± {window // 1000} kb, {sharing:.0%} shared, {placing.name}"
    proportions = []
    powers = []
    fixed = []
    for run in range(runs):
        is_shared = draw_study(bench, population, window, placing, sharing, loci)
        called = calls(bench, "auto", loci)
        proportions.append(fdp(called, is_shared))
        powers.append(power(called, is_shared))
        if run < 3:
            fixed.append(fdp(calls(bench, "fixed", loci), is_shared))
    yield at_most("coloc_signals: FDR", setting, mean_of(proportions), placing.most_fdr)
    if sharing == 0.7 and placing is RANDOM and loci == LOCI:
        yield at_least("coloc_signals: power", setting, mean_of(powers), 0.45)
    elif sharing:
        yield shown("coloc_signals: power", setting, mean_of(powers))
    yield shown("coloc_signals, prior := 'fixed': FDR", setting, mean_of(fixed))


def europeans() -> Population:
    return Population.of(geuvadis(), geuvadis().dosage)


@simulation(GEUVADIS, quick=True)
def sharing(bench: Bench):
    population = europeans()
    for placing in (RANDOM,) if bench.quick else (RANDOM, TIGHT):
        for share in (0.05, 0.7) if bench.quick else (0, 0.05, 0.3, 0.7):
            runs = bench.runs(40 if share < 0.1 else 15, 4)
            yield from measure(bench, population, 50_000, placing, share, runs)
    if not bench.quick:
        yield from measure(bench, population, 50_000, LOOSE, 0.3, 15)


@simulation(GEUVADIS)
def few_pairs(bench: Bench):
    population = europeans()
    for placing in (RANDOM, TIGHT):
        for share in (0, 0.3):
            yield from measure(bench, population, 50_000, placing, share, 60, loci=10)


@simulation(GEUVADIS)
def whole_windows(bench: Bench):
    population = europeans()
    for placing in (RANDOM, TIGHT):
        for share in (0.05, 0.3, 0.7):
            yield from measure(bench, population, 1_000_000, placing, share, 5)


@simulation(GEUVADIS, RARE_VARIANTS)
def from_genotypes(bench: Bench):
    """Raw expression with 0 to 3 eQTLs a gene, and a GWAS signal at every tenth gene."""
    rng = bench.rng
    parts = rare_variants().written()
    population = Population.of(parts, parts.dosage)
    for share in (0.1, 0.7):
        proportions = []
        counts = []
        for _ in range(8):
            causal = plant(parts, rng, Setting("raw", 0.01))
            apart = draw_causal(parts, rng, 0.01, count=1)
            loci = {}
            for gene in range(0, len(causal), 10):
                variant = causal[gene][:1] if len(causal[gene]) and rng.random() < share else apart[gene]
                loci[gene] = Locus(
                    gene_name(gene), population.near(gene, WINDOW), variant, rng.uniform(6, 15, 1)
                )
            bench.con.register("t", summary_statistics(rng, population, list(loci.values()), 50_000))
            sql = f"""WITH e AS (FROM fine_map({STUDY})), g AS (FROM fine_map_sumstats(t, locus, z, n, 'g.pgen'))
                FROM coloc_signals(e, g) WHERE qvalue <= {NOMINAL_FDR}"""
            called: pd.DataFrame = bench.con.execute(sql).df()
            genes = zip(map(gene_number, called.left_locus), map(gene_number, called.right_locus))
            true = np.array([loci[locus].causal[0] in causal[gene] for gene, locus in genes], bool)
            proportions.append(fdp(np.ones(len(true), bool), true))
            counts.append(len(true))
        setting = f"fine_map against a GWAS, every overlapping pair, {share:.0%} of loci at their gene's eQTL"
        yield at_most("coloc_signals: FDR", setting, mean_of(proportions), RANDOM.most_fdr)
        yield shown("coloc_signals: calls", setting, mean_of(counts))
