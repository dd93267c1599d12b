import numpy as np
import pandas as pd
import pytest
from helpers import query, refused, tables
from numpy.testing import assert_allclose
from scipy import integrate, stats
from scipy.sparse.csgraph import connected_components

import duckfdr
from duckfdr.kernels.gwas import gaussian_union, gwas_block_pvalue
from duckfdr.kernels.scan import simulate

NAMES = np.array([f"v{i:05d}" for i in range(5000)])


def filled(g):
    return np.where(np.isnan(g), np.nanmean(g, axis=1, keepdims=True), g)


def without(x, columns):
    design = np.vstack([np.ones(x.shape[-1]), *columns]).T
    return x - x @ design @ np.linalg.pinv(design)


@pytest.mark.parametrize("kind", ["calls", "missing", "dosages"])
@pytest.mark.parametrize("rho, distance", [(0.3, 10**6), (0.6, 40), (0.9, 300)])
def test_blocks_are_connected_components(con, kind, rho, distance):
    rng = np.random.default_rng(1)
    g = simulate.genotypes(rng, 4500, 70).astype(float)
    if kind == "missing":
        g[rng.random(g.shape) < 0.05] = np.nan
    if kind == "dosages":
        g = np.clip(g + rng.normal(0, 0.2, g.shape), 0, 2)
    with np.errstate(invalid="ignore"):
        linked = abs(np.corrcoef(filled(g))) > rho + 1e-12
    linked &= abs(np.arange(4500) - np.arange(4500)[:, None]) <= distance
    found = query(con, f"FROM ld_blocks(g, {rho}, max_distance := {distance})", **tables(g, g[:1]))
    assert found.block_id.tolist() == (connected_components(linked)[1] + 1).tolist()


@pytest.mark.parametrize("rho", [0, 0.5, 0.95, 1])
@pytest.mark.parametrize("t", [2, 7.3, 45])
def test_union_probability_matches_exact_cases(rho, t):
    """Equally correlated normals are independent given their common factor."""
    factor = gaussian_union.factor((rho + np.eye(20) * (1 - rho)).astype(np.float32))
    single = np.log(2) + stats.norm.logsf(t)

    def ratio(u):
        each = np.logaddexp(*stats.norm.logsf((t + np.array([1, -1]) * rho**0.5 * u) / (1 - rho) ** 0.5))
        any_ = (
            np.log(-np.expm1(20 * np.log1p(-min(np.exp(each), 1 - 1e-16))))
            if each > -30
            else each + np.log(20)
        )
        return np.exp(any_ + stats.norm.logpdf(u) - single)

    exact = 2 * integrate.quad(ratio, 0, t + 10, points=[t * rho**0.5])[0] if rho < 1 else 1
    for sampler in (gaussian_union.log_union, gaussian_union.log_large_union):
        found = sampler(factor, np.full(20, float(t)), 0.008, 1, 0)
        assert np.exp(found - single) == pytest.approx(exact, rel=0.03)


@pytest.mark.parametrize("few, many", [(40, 1000), (1, 1000), (1, 2)])
def test_known_causal_variants_give_the_p_values_of_brute_force(con, monkeypatch, few, many):
    monkeypatch.setattr(gwas_block_pvalue, "_FEW", few)
    monkeypatch.setattr(gwas_block_pvalue, "_MANY", many)
    rng = np.random.default_rng(1)
    g, c = simulate.genotypes(rng, 60, 300).astype(float), rng.normal(size=(2, 300))
    g[11] = g[10]
    g[rng.random(g.shape) < 0.01] = np.nan
    causal, x = [5, 25, 27], filled(g)
    y = 0.25 * x[causal].sum(axis=0) + c[0] + rng.normal(size=300)
    blocks = {"variant_id": NAMES[:60], "block_id": [f"b{i // 10}" for i in range(60)]}
    sql = "FROM gwas_block_pvalue(g, p, covariates := c, causal := k, blocks := b)"
    found = query(con, sql, k={"variant_id": NAMES[causal]}, b=blocks, **tables(g, [y], c))
    sigma = np.linalg.norm(without(y, [*c, *x[causal]])) / np.sqrt(294)
    assert_allclose(found.sigma, sigma, 1e-6)
    for b, row in found.iterrows():
        block = x[10 * b : 10 * b + 10]
        rest = without(block, [*c, *x[[v for v in causal if v // 10 != b]]])
        rest /= np.linalg.norm(without(block, c), axis=1, keepdims=True)
        lead = np.argmax(abs(rest @ y))
        t = abs(rest[lead] @ y) / sigma / np.linalg.norm(rest[lead])
        tail = stats.t.sf(t, 294) if b in (0, 2) else stats.t.sf(t * np.sqrt(293 / (294 - t * t)), 293)
        z = stats.norm.isf(tail)
        assert (row.lead_variant_id, abs(row.z)) == (NAMES[10 * b + lead], pytest.approx(z, 1e-4))
        null = abs(rng.multivariate_normal(np.zeros(10), rest @ rest.T, 400_000)).max(axis=1)
        brute = np.mean(null >= z * np.linalg.norm(rest[lead]))
        assert row.pvalue == pytest.approx(brute, rel=0.13, abs=2e-5)
        assert list(row.variant_ids) == list(NAMES[10 * b : 10 * b + 10]) and row.block_name == f"b{b}"
    assert_allclose(found.qvalue, stats.false_discovery_control(found.pvalue))
    refused(con, sql, "not among those tested: rs1", k={"variant_id": ["rs1"]})


def test_the_search_finds_causal_variants_and_not_their_echoes(con):
    rng = np.random.default_rng(2)
    g = simulate.genotypes(rng, 1500, 600)
    causal = np.arange(50, 1500, 200)
    y = [(g[causal] / g[causal].std(axis=1)[:, None]).sum(axis=0) * 0.8 + rng.normal(size=600), np.ones(600)]
    made = tables(g, y)
    found = query(con, "FROM gwas_block_pvalue(g, p, rho := 0.8)", **made)
    assert found.status.iloc[-1] == "constant phenotype" and found.sigma[0] == pytest.approx(1, abs=0.08)
    true = found.variant_ids[:-1].map(lambda ids: np.isin(ids, NAMES[causal]).any())
    assert (found.qvalue[:-1][true] < 1e-6).all() and sum(found.qvalue[:-1][~true] < 0.05) <= 1
    assert (found.selected_variant_ids[:-1].map(len) == true).all()
    blocks = query(
        con,
        "SELECT list(variant_id ORDER BY pos) v FROM ld_blocks(g, 0.8) GROUP BY block_id ORDER BY block_id",
    )
    assert blocks.v.map(list).tolist() == found.variant_ids[:-1].map(list).tolist()
    again = query(duckfdr.connect(threads=1), "FROM gwas_block_pvalue(g, p, rho := 0.8)", **made)
    pd.testing.assert_frame_equal(again, found, check_exact=True)


def test_null_p_values_are_uniform(con):
    rng = np.random.default_rng(3)
    made = tables(simulate.genotypes(rng, 600, 100), rng.normal(size=(100, 100)))
    found = query(con, "FROM gwas_block_pvalue(g, p, 0.7, max_distance := 30)", **made)
    assert_allclose([np.mean(found.pvalue <= level) for level in (0.5, 0.05)], [0.5, 0.05], 0.12)
    assert found.phenotype_id[found.qvalue <= 0.1].nunique() <= 18


def test_geuvadis_with_its_huge_block(con, geuvadis):
    vcf, bed, covariates = geuvadis.split(", ")
    con.execute(f"CREATE TABLE p AS FROM read_phenotypes({bed}) WHERE phenotype_id = 'ENSG00000237438.2'")
    found = query(con, f"FROM gwas_block_pvalue({vcf}, p, {covariates})")
    assert found.num_var.max() == 8337 and found.pvalue.between(0, 1).all()
    assert "22_17542810" in found.variant_ids[found.pvalue.idxmin()]


@pytest.mark.parametrize("binary", [False, True])
def test_representatives_are_chosen_and_pruned_apart_from_their_test(con, binary):
    rng = np.random.default_rng(4)
    g = simulate.genotypes(rng, 600, 400).astype(float)
    y = rng.normal(size=(40, 400))
    y[0] += 2 * g[300]
    y = y > y.mean(axis=1, keepdims=True) if binary else y
    found = query(con, "FROM ld_representatives(g, p, rho := 0.7, max_distance := 50)", **tables(g, y))
    assert (
        stats.kstest(found.pval_nominal[found.phenotype_id != "p00000"].dropna(), "uniform").statistic < 0.04
    )
    first = found[found.phenotype_id == "p00000"]
    assert (
        first.block_id.is_unique
        and abs(np.corrcoef(g[300], g[first.pos[first.z.abs().idxmax()] - 1])[0, 1]) > 0.7
    )
    at, z = first.pos.to_numpy() - 1, first.selection_z.abs().to_numpy()
    leak = abs(np.corrcoef(g[at])) * np.maximum.outer(z, z)
    assert np.nanmax(leak[(abs(at - at[:, None]) <= 50) & (at != at[:, None])]) <= 0.2


def test_a_signal_too_weak_for_the_search_does_not_echo(con):
    rng = np.random.default_rng(5)
    g = rng.binomial(2, 0.5, (1000, 2000)).astype(float)
    g[1] = np.where(rng.random(2000) < 0.95, g[0], g[1])
    unit = (g - g.mean(axis=1)[:, None]) / g.std(axis=1)[:, None] / np.sqrt(2000)
    y = 3.5 * unit[0] + 12 * unit[10:20].sum(axis=0) + without(rng.normal(size=2000), g[:20])
    found = query(con, "FROM gwas_block_pvalue(g, p, rho := 0.99)", **tables(g, [y]))
    assert found.pvalue[0] > 0.33 / 1000 and found.qvalue[0] < 0.2 and found.pvalue[1] > 0.5


def test_pruning_equals_the_definition(con):
    rng = np.random.default_rng(6)
    g, y = rng.binomial(2, 0.4, (500, 300)).astype(float), rng.normal(size=(1, 300))
    sql = "FROM ld_representatives(g, p, rho := 1, max_distance := 30, prune := {})"
    z = query(con, sql.format(1e9), **tables(g, y)).selection_z.abs().to_numpy()
    linked, kept = abs(np.corrcoef(g)) * (abs(np.arange(500) - np.arange(500)[:, None]) <= 30), []
    for v in np.argsort(-z):
        kept += [v] * all(z[u] * linked[u, v] <= 0.2 for u in kept)
    assert list(query(con, sql.format(0.2)).pos - 1) == sorted(kept) and 100 < len(kept) < 400


def test_no_genotypes_give_no_blocks(con):
    con.execute("CREATE TABLE e (variant_id TEXT, chrom TEXT, pos INT, sample_id TEXT, dosage DOUBLE)")
    assert query(con, "FROM ld_blocks(e)").empty
