"""z_reg_fdr: shapes of effects, real LD, small studies, no signal, and Table 3.1 of Rudra (2015)."""

from typing import NamedTuple
from unittest.mock import patch

import numpy as np
import pyarrow as pa
from calls import Tally
from checks import between, fdp, mean_of
from ordinary import Parts, Shape, gene_name, geuvadis, rare_variants, yeast_cross
from scipy.signal import lfilter
from shapes import NORMAL, SHAPES
from simulations import GEUVADIS, RARE_VARIANTS, YEAST_EXPRESSION, YEAST_GENOTYPES, Bench, simulation

from duckfdr.kernels.egenes import effect_mixture

MIXTURE = "z_reg_fdr"
PAPER = "z_reg_fdr, 'normal'"
MODELS = {MIXTURE: "z_reg_fdr(pairs, gene, z)", PAPER: "z_reg_fdr(pairs, gene, z, effects := 'normal')"}
MOST_POWER_LOST = 0.02


def autoregressive(bench: Bench, sizes: np.ndarray, share: float, shape: Shape, rho: float) -> np.ndarray:
    """Register `pairs`, with this many variants for each gene in AR(1) LD. Returns which genes have an eQTL."""
    rng = bench.rng
    gene = np.repeat(np.arange(len(sizes)), sizes)
    has_eqtl = rng.random(len(sizes)) < share
    causal = np.cumsum(sizes) - 1 - rng.integers(sizes)
    z = lfilter([np.sqrt(1 - rho**2)], [1, -rho], rng.normal(size=len(gene)))
    decay = rho ** np.arange(sizes.max())
    z += (has_eqtl * shape(rng, len(sizes)))[gene] * decay[np.abs(np.arange(len(gene)) - causal[gene])]
    bench.con.register("pairs", pa.table({"gene": gene, "z": z}))
    return has_eqtl


def paper_sizes(rng: np.random.Generator, genes: int) -> np.ndarray:
    """The paper gives only the range of variants for each gene, 10 to 1,000. Here they are log-uniform."""
    return np.exp(rng.uniform(np.log(10), np.log(1000), genes)).astype(int)


def compare_models(tally: Tally, is_normal: bool):
    yield tally.fdr_holds(MIXTURE)
    yield tally.fdr(PAPER)
    yield tally.power(MIXTURE)
    if is_normal:
        yield tally.power_lost(MIXTURE, PAPER, MOST_POWER_LOST)


def repeat(
    bench: Bench, setting: str, runs: int, sizes: np.ndarray, share: float, shape: Shape, models=MODELS
) -> Tally:
    tally = Tally(setting)
    for _ in range(runs):
        has_eqtl = autoregressive(bench, sizes, share, shape, 0.9)
        for name, call in models.items():
            tally.add(name, bench.columns(f"FROM {call}")["qvalue"], has_eqtl)
    return tally


@simulation(quick=True)
def shapes(bench: Bench):
    """A third of the genes have an eQTL among their 100 variants."""
    for genes, runs in [(4000, bench.runs(12, 5)), (600, 25)][: 1 if bench.quick else 2]:
        for name, shape in SHAPES.items():
            tally = repeat(bench, f"{genes:,} genes; {name}", runs, np.full(genes, 100), 1 / 3, shape)
            yield from compare_models(tally, name in NORMAL)


@simulation()
def most_genes_have_an_eqtl(bench: Bench):
    for name in ("uniform on 3.5 to 8.7", "normal, sd 6.2", "normal, sd 2.5"):
        tally = repeat(bench, f"pi0 0.2; {name}", 10, np.full(4000, 100), 0.8, SHAPES[name])
        yield tally.fdr_holds(MIXTURE)
        yield tally.fdr(PAPER)
        if name in NORMAL:
            yield tally.power_lost(MIXTURE, PAPER, None)


@simulation()
def inflated_z(bench: Bench):
    """The least size of the mixture keeps a slight fault in the null from passing for many weak eQTLs."""
    sizes = np.full(3000, 1500)
    shape = SHAPES["normal, sd 6.2"]
    for factor in (1.01, 1.03):
        models = {name: call.replace("gene, z", f"gene, {factor} * z") for name, call in MODELS.items()}
        setting = f"1,500 variants a gene, z {factor} times too wide"
        tally = repeat(bench, setting, 6, sizes, 1 / 3, shape, models)
        yield from map(tally.fdr, models)
        ablated = "z_reg_fdr, with sizes from 2"
        with patch.object(effect_mixture, "least_size", lambda variants: 2.0):
            yield repeat(bench, setting, 6, sizes, 1 / 3, shape, {ablated: models[MIXTURE]}).fdr(ablated)


@simulation(quick=True)
def no_signal(bench: Bench):
    unpenalised = {
        "z_reg_fdr, 'normal', null_weight := 1": "z_reg_fdr(pairs, gene, z, 1, effects := 'normal')"
    }
    for genes, runs in [(600, bench.runs(100, 40)), (50, 100), (10_000, 40)][: 1 if bench.quick else 3]:
        sizes = paper_sizes(bench.rng, genes)
        tally = repeat(bench, f"{genes:,} genes", runs, sizes, 0, SHAPES["all 4"], MODELS | unpenalised)
        yield from map(tally.null_calls, MODELS)
        yield from (tally.null_calls(name, None) for name in unpenalised)


class Study(NamedTuple):
    shape: str
    normalize: bool = False
    covariates: str = "none"
    share: float = 0.4


def scanned(bench: Bench, label: str, parts: Parts, study: Study, runs: int, models: dict[str, str]) -> Tally:
    """Plant eQTLs in real data, and go from qtl_scan to each model."""
    noise = "normalize" if study.normalize else "raw"
    tally = Tally(f"{label}, {noise}" + f"; {study.shape}" * bool(study.share))
    options = f"normalize := {study.normalize}" + ", covariates := 'c.txt'" * (study.covariates != "none")
    for seed in bench.rng.integers(10**6, size=runs):
        has_eqtl = parts.write_study(seed, study.covariates, study.share, SHAPES[study.shape])
        bench.con.execute(f"""CREATE OR REPLACE TABLE pairs AS SELECT phenotype_id AS gene, z, r, df
            FROM qtl_scan('g.pgen', 'p.bed', {parts.window}, {options})""")
        for name, call in models.items():
            found = bench.columns(f"FROM {call}")
            qvalue = dict(zip(found["gene"], found["qvalue"]))
            tally.add(
                name, np.array([qvalue.get(gene_name(gene), 1) for gene in range(len(has_eqtl))]), has_eqtl
            )
    return tally


@simulation(GEUVADIS, quick=True)
def real_ld(bench: Bench):
    parts = geuvadis().written()
    studies = [Study("uniform on 3.5 to 8.7", normalize=True, covariates="real")]
    if not bench.quick:
        studies += [Study(name, True, "real") for name in ("all 4", "log-normal about 5", "normal, sd 6.2")]
        studies += [Study(name, False, "real") for name in ("uniform on 3.5 to 8.7", "normal, sd 6.2")]
    for study in studies:
        tally = scanned(bench, "GEUVADIS at 1 Mb", parts, study, bench.runs(12, 6), MODELS)
        yield from compare_models(tally, study.shape in NORMAL)


@simulation(GEUVADIS)
def real_ld_without_signal(bench: Bench):
    for samples in (None, 30):
        parts = geuvadis().written(samples)
        study = Study("all 4", normalize=True, covariates="none" if samples else "real", share=0)
        label = f"GEUVADIS at 1 Mb, {len(parts.samples)} samples"
        yield scanned(bench, label, parts, study, 30, {MIXTURE: MODELS[MIXTURE]}).null_calls(MIXTURE)


@simulation(YEAST_GENOTYPES, YEAST_EXPRESSION)
def yeast(bench: Bench):
    for samples in (None, 30):
        parts = yeast_cross().written(samples)
        for name in ("uniform on 3.5 to 8.7", "all 4", "normal, sd 6.2"):
            tally = scanned(bench, f"a yeast cross of {len(parts.samples)}", parts, Study(name), 10, MODELS)
            # In 30 samples z levels off, so normal effects are not normal on its scale, and one normal calls too much.
            yield from compare_models(tally, name in NORMAL and not samples)
            if name in NORMAL and samples:
                yield tally.power_lost(MIXTURE, PAPER, None)


# From qtl_scan. The first is the one that the manual advises.
ROUTES = {
    MIXTURE: MODELS[MIXTURE],
    "z_reg_fdr on Fisher's z": "z_reg_fdr(pairs, gene, sqrt(df - 1) * atanh(r))",
    "reg_fdr": "reg_fdr(pairs, gene, r, df + 2)",
}


def compare_routes(tally: Tally):
    yield tally.fdr_holds(MIXTURE)
    yield tally.power(MIXTURE)
    yield from (tally.fdr(name) for name in ROUTES if name != MIXTURE)


@simulation(GEUVADIS, quick=True)
def small_studies(bench: Bench):
    settings = [(30, False), (30, True), (60, False), (60, True), (102, True)]
    for samples, normalize in settings[:1] if bench.quick else settings:
        parts = geuvadis().written(samples)
        study = Study("normal, sd 6.2", normalize)
        label = f"GEUVADIS at 1 Mb, {samples} samples"
        yield from compare_routes(scanned(bench, label, parts, study, bench.runs(10, 5), ROUTES))


@simulation(GEUVADIS, RARE_VARIANTS)
def rare(bench: Bench):
    for samples, normalize in [(30, False), (60, False), (358, True)]:
        parts = rare_variants().written(samples)
        study = Study("normal, sd 6.2", normalize, "real" if normalize else "none")
        yield from compare_routes(
            scanned(bench, f"rare variants, {samples} samples", parts, study, 10, ROUTES)
        )


class Row(NamedTuple):
    """Of the paper's tables: mean estimates, and the realised FDR at two levels."""

    pi0: float
    sigma: float
    fdr_5: float
    fdr_10: float


ROW_NAMES = Row("pi0", "sigma", "FDR at 0.05", "FDR at 0.1")
# By the true sigma and rho. The true pi0 is 0.2.
TABLE_3_1 = {
    (1, 0.1): Row(0.2030, 0.9964, 0.0954, 0.1236),
    (2, 0.1): Row(0.1865, 1.9660, 0.0576, 0.1136),
    (5, 0.1): Row(0.1977, 4.9383, 0.0507, 0.1014),
    (1, 0.5): Row(0.1932, 0.9919, 0.0922, 0.1252),
    (2, 0.5): Row(0.1873, 1.9663, 0.0565, 0.1121),
    (5, 0.5): Row(0.1977, 4.9383, 0.0508, 0.1013),
    (1, 0.8): Row(0.1857, 0.9875, 0.0882, 0.1245),
    (2, 0.8): Row(0.1894, 1.9673, 0.0545, 0.1090),
    (5, 0.8): Row(0.1979, 4.9388, 0.0507, 0.1012),
}
PAPERS_OPTIONS = "null_weight := 1, effects := 'normal'"


def papers_row(bench: Bench, call: str, has_eqtl: np.ndarray) -> Row:
    found = bench.columns(f"FROM {call}")
    rates = [fdp(found["qvalue"] <= level, has_eqtl) for level in (0.05, 0.1)]
    return Row(found["pi0"][0], found["sigma"][0], *rates)


@simulation(quick=True)
def table_3_1(bench: Bench):
    """Each of our means should lie between the paper's and the truth."""
    for (sigma, rho), paper in TABLE_3_1.items():
        if bench.quick and (sigma, rho) != (2, 0.5):
            continue
        rows = []
        for _ in range(bench.runs(30, 12)):
            sizes = paper_sizes(bench.rng, 10_000)
            has_eqtl = autoregressive(
                bench, sizes, 0.8, lambda rng, count, sd=sigma: rng.normal(0, sd, count), rho
            )
            rows.append(papers_row(bench, f"z_reg_fdr(pairs, gene, z, {PAPERS_OPTIONS})", has_eqtl))
        for name, ours, theirs, truth in zip(ROW_NAMES, zip(*rows), paper, Row(0.2, sigma, 0.05, 0.1)):
            setting = f"sigma {sigma}, rho {rho} (paper: {theirs})"
            yield between(f"z_reg_fdr, Table 3.1: {name}", setting, mean_of(ours), *sorted([theirs, truth]))
