"""Credible sets, PIPs, independent signals and colocalisation on real LD, with 0 to 3 causal variants a gene."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pandas as pd
from checks import NOMINAL_FDR, at_least, at_most, fdr_holds, known_fault, share_of, shown
from ordinary import WINDOW, Parts, gene_name, rare_variants
from simulations import GEUVADIS, RARE_VARIANTS, Bench, simulation

STUDY = f"'g.pgen', 'p.bed', {WINDOW}, covariates := 'c.txt'"
COVERAGE = 0.95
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


def shares_position(parts: Parts) -> np.ndarray:
    """The parts give every variant the same alleles, so these cannot be told apart in summary statistics."""
    return np.isin(parts.pos, parts.pos[1:][np.diff(parts.pos) == 0])


def draw_causal(
    parts: Parts, rng: np.random.Generator, least_maf: float, count: int | None = None
) -> list[np.ndarray]:
    """For each gene, `count` variants, or else 0 to 3."""
    usable = (parts.maf >= least_maf) & ~shares_position(parts)
    candidates = usable & (np.abs(parts.pos - parts.tss[:, None]) <= WINDOW)
    return [rng.choice(np.flatnonzero(own), count or rng.integers(4), replace=False) for own in candidates]


def plant(parts: Parts, rng: np.random.Generator, setting: Setting) -> list[np.ndarray]:
    causal = draw_causal(parts, rng, setting.least_maf)
    parts.write_causal(rng.integers(10**6), causal, normal=setting.noise == "normal")
    return causal


def gene_number(name: str) -> int:
    return int(name.removeprefix("gene"))


def marked(rows: pd.DataFrame, causal: list[np.ndarray], locus: str = "phenotype_id") -> pd.DataFrame:
    pairs = {(gene_name(gene), f"v{variant}") for gene, own in enumerate(causal) for variant in own}
    return rows.assign(causal=[pair in pairs for pair in zip(rows[locus], rows.variant_id)])


def covered(rows: pd.DataFrame, *keys: str) -> pd.Series:
    return rows.groupby([*keys, "credible_set"]).causal.any()


@simulation(GEUVADIS, RARE_VARIANTS)
def credible_sets(bench: Bench):
    parts = rare_variants().written()
    for setting in [*SETTINGS, Setting("raw", 0.005, ", robust := false")]:
        sql = f"FROM fine_map({STUDY}{setting.options}) WHERE credible_set IS NOT NULL OR pip > {PIP_BINS[0]}"
        studies = []
        for study in range(3):
            causal = plant(parts, bench.rng, setting)
            studies.append(marked(bench.con.execute(sql).df(), causal).assign(study=study))
        rows = pd.concat(studies)
        coverage = share_of(covered(rows, "study", "phenotype_id"))
        if "robust" in setting.options:
            yield shown("fine_map: coverage of 95% sets", str(setting), coverage)
            continue
        yield at_least("fine_map: coverage of 95% sets", str(setting), coverage, COVERAGE)
        for low, high in pairwise(PIP_BINS):
            own = rows[rows.pip.between(low, high, inclusive="right")]
            claim = f"fine_map: share causal, of PIPs {low} to {high}"
            yield known_fault(at_least(claim, str(setting), share_of(own.causal), own.pip.mean()))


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


def gwas(parts: Parts, rng: np.random.Generator, causal: list[np.ndarray], people: slice) -> pd.DataFrame:
    """A locus for each gene, with the LD of these people and a z of about 8 at each causal variant."""
    centred = parts.dosage[:, people] - parts.dosage[:, people].mean(axis=1, keepdims=True)
    length = np.linalg.norm(centred, axis=1)
    units = centred / np.where(length > 0, length, np.inf)[:, None]
    usable = (parts.maf >= 0.01) & (length > 0) & ~shares_position(parts)
    loci = []
    for gene, own in enumerate(causal):
        variants = np.flatnonzero(usable & (np.abs(parts.pos - parts.tss[gene]) <= WINDOW))
        trait = rng.normal(0, 8, len(own)) @ units[own] + rng.normal(size=units.shape[1])
        columns = {
            "variant_id": [f"v{i}" for i in variants],
            "pos": parts.pos[variants],
            "z": units[variants] @ trait,
        }
        loci.append(pd.DataFrame({"locus": gene_name(gene), **columns}))
    return pd.concat(loci).assign(chrom="7", ref="A", alt="G")


def fine_map_gwas(bench: Bench, table: pd.DataFrame, causal: list[np.ndarray], options: str) -> pd.DataFrame:
    bench.con.register("t", table)
    rows = bench.con.execute(f"FROM fine_map_sumstats(t, locus, z, 50000, 'g.pgen', {options})").df()
    return marked(rows, causal, "locus")


def fits_poorly(rows: pd.DataFrame) -> pd.Series:
    return rows.groupby("locus").ld_misfit.max() > 0.01


@simulation(GEUVADIS, RARE_VARIANTS)
def reference_panels(bench: Bench):
    parts = rare_variants().written()
    causal = draw_causal(parts, bench.rng, 0.05)
    coverage = "fine_map_sumstats: coverage of 95% sets"
    misfit = "fine_map_sumstats: loci said to fit poorly"

    for setting, flip_rate in {"the study's own LD": 0, "1% of alleles flipped": 0.01}.items():
        table = gwas(parts, bench.rng, causal, slice(None))
        flipped = bench.rng.random(len(table)) < flip_rate
        table = table.assign(flipped=flipped, z=np.where(flipped, -table.z, table.z))
        rows = fine_map_gwas(bench, table, causal, "robust := true")
        yield at_least(coverage, setting, share_of(covered(rows, "locus")), COVERAGE)
        yield at_most(misfit, setting, share_of(fits_poorly(rows)), 0.05)
    caught = rows.ld_outlier[rows.flipped & (rows.z.abs() > 3)]
    yield at_least(
        "fine_map_sumstats: flips with z beyond 3 that are flagged", setting, share_of(caught), 0.9
    )
    rows = fine_map_gwas(bench, table, causal, "robust := false")
    yield shown(coverage, f"{setting}, robust := false", share_of(covered(rows, "locus")))

    half = len(parts.samples) // 2
    setting = f"the LD of {half} other people"
    table = gwas(parts, bench.rng, causal, slice(half))
    rows = fine_map_gwas(bench, table, causal, f"samples := {parts.samples[half:]}")
    hits = covered(rows, "locus")
    yield known_fault(at_least(coverage, setting, share_of(hits), COVERAGE))
    yield shown("fine_map_sumstats: coverage of first sets", setting, share_of(hits[:, 1]))
    yield known_fault(at_least(misfit, setting, share_of(fits_poorly(rows)), 0.9))


def false_colocalisations(bench: Bench, parts: Parts, noise: str, share: float) -> dict[str, list[bool]]:
    """For each option, whether each call of one study is false."""
    rng = bench.rng
    causal = plant(parts, rng, Setting(noise, 0.01))
    apart = draw_causal(parts, rng, 0.01, count=1)
    of_trait = [own[:1] if len(own) and rng.random() < share else other for own, other in zip(causal, apart)]
    bench.con.register("t", gwas(parts, rng, of_trait, slice(None)))
    bench.con.execute(f"CREATE OR REPLACE TABLE e AS FROM fine_map({STUDY})")
    bench.con.execute("CREATE OR REPLACE TABLE g AS FROM fine_map_sumstats(t, locus, z, 50000, 'g.pgen')")
    false = {}
    for options in ("", ", p12 := 1e-6"):
        called = bench.columns(f"""WITH own AS (FROM coloc_signals(e, g{options}) WHERE left_locus = right_locus)
            SELECT left_locus FROM lfdr_qvalue(own, lfdr) WHERE qvalue <= {NOMINAL_FDR}""")["left_locus"]
        false[options] = [of_trait[gene][0] not in causal[gene] for gene in map(gene_number, called)]
    return false


@simulation(GEUVADIS, RARE_VARIANTS)
def colocalisation(bench: Bench):
    parts = rare_variants().written()
    for noise, share in (("normal", 0.5), ("raw", 0.5), ("raw", 0.1)):
        studies = [false_colocalisations(bench, parts, noise, share) for _ in range(3)]
        setting = f"{noise} noise, {share:.0%} of eGenes share a signal"
        for options in studies[0]:
            false = np.concatenate([study[options] for study in studies])  # each locus is a trial
            claim = f"coloc_signals{options}: FDR"
            if options:
                yield shown(claim, setting, share_of(false))
            else:
                yield known_fault(fdr_holds(claim, setting, false))
