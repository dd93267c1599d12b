"""Credible sets, PIPs and independent signals from genotypes, on real LD, with 0 to 3 causal variants a gene."""

from contextlib import nullcontext
from itertools import pairwise
from typing import NamedTuple
from unittest.mock import patch

import numpy as np
import pandas as pd
from checks import NOMINAL_FDR, at_least, at_most, exactly, share_of, shown
from loci import shares_position
from ordinary import WINDOW, Parts, gene_name, geuvadis, rare_variants, tidy
from simulations import GEUVADIS, RARE_VARIANTS, Bench, simulation

from duckfdr.kernels.fine_mapping import individuals, normal_scores, susie

STUDY = f"'g.pgen', 'p.bed', {WINDOW}, covariates := 'c.txt'"
COVERAGE = "fine_map: coverage of 95% sets"
LEAST_COVERAGE = 0.93
PIP_BINS = [0.1, 0.3, 0.6, 0.9, 1]


class Setting(NamedTuple):
    noise: str
    least_maf: float  # of a causal variant
    options: str = ""

    def __str__(self) -> str:
        return f"{self.noise} noise, causal MAF ≥ {self.least_maf}{self.options}"


SETTINGS = [
    Setting("normal", 0.05),
    Setting("normal", 0.005),
    Setting("raw", 0.005),
    Setting("raw", 0.005, ", normalize := true"),
]


def draw_causal(
    parts: Parts, rng: np.random.Generator, least_maf: float, count: int | None = None
) -> list[np.ndarray]:
    """For each gene, `count` variants, or else 0 to 3."""
    usable = (parts.maf >= least_maf) & ~shares_position(parts)
    candidates = usable & (np.abs(parts.pos - parts.tss[:, None]) <= parts.window)
    return [rng.choice(np.flatnonzero(own), count or rng.integers(4), replace=False) for own in candidates]


def plant(parts: Parts, rng: np.random.Generator, setting: Setting) -> list[np.ndarray]:
    causal = draw_causal(parts, rng, setting.least_maf)
    parts.write_causal(rng.integers(10**6), causal, normal=setting.noise == "normal")
    return causal


def gene_number(name: str) -> int:
    return int(name.removeprefix("gene"))


def marked(rows: pd.DataFrame, causal: list[np.ndarray]) -> pd.DataFrame:
    pairs = {(gene_name(gene), f"v{variant}") for gene, own in enumerate(causal) for variant in own}
    return rows.assign(causal=[pair in pairs for pair in zip(rows.phenotype_id, rows.variant_id)])


def covered(rows: pd.DataFrame, *keys: str) -> pd.Series:
    return rows.groupby([*keys, "credible_set"]).causal.any()


def fine_map(bench: Bench, parts: Parts, setting: Setting, causal: list[np.ndarray]) -> pd.DataFrame:
    sql = f"""FROM fine_map('g.pgen', 'p.bed', {parts.window}, covariates := 'c.txt'{setting.options})
        WHERE credible_set IS NOT NULL OR pip > {PIP_BINS[0]}"""
    return marked(bench.con.execute(sql).df(), causal)


def studies(bench: Bench, parts: Parts, setting: Setting, count: int) -> pd.DataFrame:
    return pd.concat(
        fine_map(bench, parts, setting, plant(parts, bench.rng, setting)).assign(study=study)
        for study in range(count)
    )


@simulation(GEUVADIS, RARE_VARIANTS, quick=True)
def credible_sets(bench: Bench):
    parts = rare_variants().written()
    for setting in SETTINGS[2:3] if bench.quick else SETTINGS:
        rows = studies(bench, parts, setting, bench.runs(8, 1))
        yield at_least(
            COVERAGE, str(setting), share_of(covered(rows, "study", "phenotype_id")), LEAST_COVERAGE
        )
        for low, high in pairwise(PIP_BINS):
            binned = rows[rows.pip.between(low, high, inclusive="right")]
            claim = f"fine_map: share causal, of PIPs {low} to {high}"
            yield shown(
                f"{claim}, whose mean is {binned.pip.mean():.2f}", str(setting), share_of(binned.causal)
            )
        if not bench.quick:
            parts.write_causal(1, [np.empty(0, int)] * len(parts.tss), normal=setting.noise == "normal")
            with_set = (
                fine_map(bench, parts, setting, []).dropna(subset="credible_set").phenotype_id.nunique()
            )
            has_set = share_of(np.arange(len(parts.tss)) < with_set)
            yield at_most("fine_map: null genes with a set", str(setting), has_set, NOMINAL_FDR)


@simulation(GEUVADIS)
def whole_windows(bench: Bench):
    parts = geuvadis().written()
    for setting in (Setting("normal", 0.05), Setting("raw", 0.05)):
        hits = covered(studies(bench, parts, setting, 4), "study", "phenotype_id")
        yield at_least(COVERAGE, f"GEUVADIS at 1 Mb, {setting}", share_of(hits), LEAST_COVERAGE)


ABLATIONS = {
    "the default": nullcontext(),
    "no least log Bayes factor": patch.object(susie, "LEAST_LOG_BF", 0.0),
    "no barring of sets": patch.object(individuals, "refined", lambda fit, *_: fit),
    "one round of scores": patch.object(individuals, "MOST_ROUNDS", 1),
    "scores scaled for a small shift": patch.object(normal_scores, "MOST_SHIFT", normal_scores.LEAST_SHIFT),
    "no fewest carriers": patch.object(normal_scores, "FEWEST_CARRIERS", 0),
    "every strong effect a shift": patch.object(normal_scores, "SLOPE_GAP", np.inf),
    "no bound on products": patch.object(normal_scores, "most_product", lambda *_: np.inf),
    "no second look at skew": patch.object(individuals, "hides_skew", lambda *_: False),
}


@simulation(GEUVADIS, RARE_VARIANTS)
def ablations(bench: Bench):
    """Each step is left out in turn, on the same studies."""
    parts = rare_variants().written()
    setting = SETTINGS[2]
    hits = {name: [] for name in [*ABLATIONS, "robust := false"]}
    for _ in range(5):
        causal = plant(parts, bench.rng, setting)
        for name, ablation in ABLATIONS.items():
            with ablation:
                hits[name].extend(covered(fine_map(bench, parts, setting, causal), "phenotype_id"))
        plain = fine_map(bench, parts, setting._replace(options=", robust := false"), causal)
        hits["robust := false"].extend(covered(plain, "phenotype_id"))
    for name, outcomes in hits.items():
        yield shown(COVERAGE, f"{setting}, {name}", share_of(outcomes))
        yield shown("fine_map: sets that hold a causal variant", f"{setting}, {name}", exactly(sum(outcomes)))


def small_study(bench: Bench, dosage: np.ndarray, phenotypes: np.ndarray) -> np.ndarray:
    """Whether each variant, in columns, is in a set of each phenotype."""
    samples = [f"s{i}" for i in range(dosage.shape[1])]
    genotypes = tidy(dosage.astype(float), samples, chrom="1", pos=np.arange(len(dosage)) + 1)
    bench.con.register("g", genotypes.rename_columns({"phenotype_id": "variant_id", "value": "dosage"}))
    bench.con.register("p", tidy(phenotypes, samples, chrom="1", pos=1))
    sql = "SELECT credible_set IS NOT NULL AS in_set FROM fine_map(g, p) ORDER BY phenotype_id, pos"
    return bench.columns(sql)["in_set"].reshape(len(phenotypes), -1)


@simulation()
def awkward_phenotypes(bench: Bench):
    rng = bench.rng
    claim = "fine_map: causal variants in a set"
    dosage = rng.binomial(2, 0.2, (20, 300))
    is_on = rng.random((200, 300)) < 0.02 + 0.4 * dosage[0]
    for name in ("the default", "every strong effect a shift"):
        with ABLATIONS[name]:
            found = share_of(small_study(bench, dosage, is_on.astype(float))[:, 0])
        yield shown(claim, f"a gene that is on or off, {name}", found)

    dosage = np.tile(rng.binomial(2, 0.3, 300), (30, 1))
    dosage = np.where(rng.random(dosage.shape) < 0.02, rng.binomial(2, 0.3, dosage.shape), dosage)
    causal = rng.integers(len(dosage), size=300)
    for sd in (0.5, 1, 2):
        in_set = small_study(bench, dosage, 2 * dosage[causal] + rng.lognormal(0, sd, (300, 300)))
        found = share_of(in_set[np.arange(300), causal])
        yield shown(claim, f"30 near copies, an effect of 2, log-normal noise of log sd {sd}", found)


@simulation(GEUVADIS, RARE_VARIANTS)
def signals(bench: Bench):
    """A signal is false if its rank exceeds its gene's number of causal variants."""
    parts = rare_variants().written()
    for setting in SETTINGS:
        counts = np.array([len(own) for own in plant(parts, bench.rng, setting)])
        found = bench.con.execute(f"FROM qtl_signals({STUDY}, resamples := 1000{setting.options})").df()
        false = found["rank"] > counts[found.phenotype_id.map(gene_number)]
        yield at_most("qtl_signals: share false", str(setting), share_of(false), NOMINAL_FDR)
        later = share_of(false[found["rank"] > 1])
        yield at_most("qtl_signals: share false, of rank 2 or more", str(setting), later, NOMINAL_FDR)
