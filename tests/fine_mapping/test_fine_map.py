import naive_susie as naive
import numpy as np
import pandas as pd
import pytest
from helpers import query, refused, shared, tables
from scipy import special


@pytest.mark.parametrize("kind", ["calls", "missing", "dosages"])
def test_it_is_susie_from_the_definition(con, kind):
    g, y, c, causal = naive.study(1)
    rng = np.random.default_rng(2)
    if kind == "dosages":
        g = np.clip(g + rng.normal(0, 0.05, g.shape), 0, 2).astype(np.float32).astype(float)
    given = np.where(rng.random(g.shape) < 0.02 * (kind == "missing"), np.nan, g)
    sql = "FROM {}(g, p, covariates := c, max_signals := 3, robust := false)"
    found = query(con, sql.format("fine_map"), **tables(given, [y], c))
    x = naive.residuals(np.where(np.isnan(given), np.nanmean(given, axis=1)[:, None], g), c)
    length = np.linalg.norm(x, axis=1)
    alpha, mean, second, log_bf = naive.susie(x / length[:, None], naive.residuals(y, c), len(y) - 4, 3)
    strength = special.logsumexp(log_bf, axis=1) - np.log(len(g))
    counted = np.argsort(-strength)[: np.sum(strength > 2)]
    alpha, mean, second = alpha[counted], mean[counted], second[counted]
    assert len(counted) == 2 and set(found.credible_set[causal]) == {1, 2}
    np.testing.assert_allclose(found.pip, 1 - np.prod(1 - alpha, axis=0), atol=3e-3)
    np.testing.assert_allclose(found.posterior_mean, (alpha * mean).sum(axis=0) / length, atol=3e-3)
    spread = np.sqrt((alpha * second - (alpha * mean) ** 2).sum(axis=0)) / length
    np.testing.assert_allclose(found.posterior_sd, spread, atol=3e-3)
    np.testing.assert_allclose(np.stack(found.log_bf), log_bf[counted].T, atol=0.1, rtol=0.01)
    for i, row in query(con, sql.format("fine_map_sets")).iterrows():
        members = found[found.credible_set == row.credible_set]
        r = np.abs(np.atleast_2d(np.corrcoef(x[members.index])))
        assert sorted(row.variant_ids) == members.variant_id.tolist() and row["size"] == len(members)
        assert row.pip == members.pip.max() and (row.start_pos, row.end_pos) == (
            members.pos.min(),
            members.pos.max(),
        )
        assert row.min_abs_corr == pytest.approx(r.min()) and row.coverage >= 0.95
        assert row.log_bf == pytest.approx(strength[counted[i]], rel=0.01)


def test_geuvadis_agrees_with_susier(con, geuvadis):
    genes, variants = (
        pd.read_csv(shared(f"expected/susie_{name}.tsv"), sep="\t") for name in ("genes", "variants")
    )
    options = f"{geuvadis}, phenotype_ids := genes, as_susier := true, robust := false"
    found = query(con, f"FROM fine_map({options})", genes=genes[["phenotype_id"]])
    agree = naive.agreement(found, variants)
    assert len(agree) == 61 and sum(agree) >= 58
    fits = query(con, f"FROM fine_map_fit({options})").merge(genes, on="phenotype_id")
    assert fits.converged_x.all() and np.median(abs(fits.elbo_x - fits.elbo_y)) < 0.01
    assert np.median(abs(fits.residual_variance / fits.sigma2 - 1)) < 1e-3


def test_effects_that_found_nothing_are_not_in_pip(con):
    g, *_ = naive.study(3)
    y = np.random.default_rng(3).normal(size=(40, g.shape[1]))
    sums = (
        "SELECT sum(pip) s, max(len(log_bf)) sets FROM fine_map(g, p, as_susier := {}) GROUP BY phenotype_id"
    )
    found = query(con, sums.format("false"), **tables(g, y))
    assert (found.s > 0).sum() <= 3 and found.sets.sum() <= 2 and query(con, sums.format("true")).s.max() > 5


def test_a_rare_allele_in_an_outlier_is_no_set_but_a_true_effect_keeps_its_size(con):
    g, y, c, causal = naive.study(4, effects=(1.0,))
    sql = "FROM fine_map(g, p, covariates := c, robust := {})"
    clean = query(con, sql.format("true"), **tables(g, [y], c))
    g[-1], y[7] = np.arange(len(y)) == 7, 40
    found = query(con, sql.format("true"), **tables(g, [y], c))
    assert found.pip.iloc[-1] < 0.05 and found.credible_set.max() == found.credible_set[causal[0]] == 1
    assert found.posterior_mean.abs().sum() == pytest.approx(clean.posterior_mean.abs().sum(), rel=0.2)
    assert query(con, sql.format("false")).pip.iloc[-1] > 0.99


def test_a_large_effect_does_not_hide_an_outlier(con):
    rng = np.random.default_rng(7)
    g = np.vstack([rng.binomial(2, 0.4, (50, 300)), np.arange(300) == 7]).astype(float)
    g[0, 7], noise = 0, rng.normal(size=300)
    noise[7] = 7
    made = tables(g, [3 * g[0] + noise])
    assert np.flatnonzero(query(con, "FROM fine_map(g, p)", **made).pip > 0.05).tolist() == [0]
    assert query(con, "FROM fine_map_fit(g, p)").skewed[0]
    assert query(con, "FROM fine_map(g, p, robust := false)").pip[50] > 0.99


@pytest.mark.parametrize("kind", ["normal", "skewed", "zeros", "outliers"])
def test_pip_log_bf_and_posterior_mean_are_of_one_model(con, kind):
    """With one effect, the PIPs are the Bayes factors' shares, and its size given a variant follows from the same."""
    g, y, c, causal = naive.study(4, effects=(1.0,))
    rng = np.random.default_rng(1)
    y = {
        "normal": y,
        "skewed": g[causal[0]] + rng.lognormal(size=len(y)),
        "zeros": rng.poisson(0.05 + g[causal[0]]),
        "outliers": y - 60 * (g[causal[0]] > 0) * (rng.random(len(y)) < 0.1),
    }[kind]
    found = query(con, "FROM fine_map(g, p, covariates := c, max_signals := 1)", **tables(g, [y], c))
    log_bf = np.concatenate(found.log_bf)
    np.testing.assert_allclose(found.pip, special.softmax(log_bf), atol=1e-12)
    likely = found[found.pip > 1e-3]
    size = likely.posterior_mean / likely.pip
    variance = (likely.posterior_sd**2 + likely.posterior_mean**2) / likely.pip - size**2
    assert np.ptp(log_bf[likely.index] - size**2 / variance / 2) < 1e-6
    assert np.sign(size[causal[0]]) == 1


@pytest.mark.parametrize("kind", ["binary", "counts"])
def test_a_phenotype_of_mostly_zeros_keeps_its_signal(con, kind):
    rng = np.random.default_rng(3)
    g = rng.binomial(2, 0.2, (20, 300))
    means = np.tile(0.02 + 0.4 * g[0], (12, 1))
    y = rng.random(means.shape) < means if kind == "binary" else rng.poisson(2 * means)
    causal = query(con, "FROM fine_map(g, p) WHERE variant_id = 'v00000'", **tables(g, y))
    assert (causal.pip > 0.99).all() and (causal.credible_set == 1).all()
    assert causal.posterior_mean.min() > 0.2 * (1 + (kind == "counts"))


def test_copies_and_mirror_images_tie_and_units_do_not_matter(con):
    g, y, c, causal = naive.study(5, effects=(1.2,))
    g = np.vstack([g, np.tile([g[causal[0]], 2 - g[causal[0]]], (20, 1))])
    found = query(con, "FROM fine_map(g, p, covariates := c)", **tables(g, [y, 1e9 * y, 1e-9 * y], c))
    first, *others = (own.reset_index() for _, own in found.groupby("phenotype_id"))
    assert (first.credible_set[-40:] == 1).all() and np.ptp(first.pip[-40:]) < 1e-9
    assert first.posterior_mean.iloc[-1] == pytest.approx(-first.posterior_mean.iloc[-2])
    assert all(np.allclose(own.pip, first.pip, atol=1e-4) for own in others)


def test_awkward_phenotypes_get_their_rows(con):
    g, y, c, causal = naive.study(6)
    gaps = np.where(np.arange(len(y)) % 9, y, np.nan)
    made = tables(g, [y * 0, y, gaps, g[causal[0]], y > np.quantile(y, 0.9)], c, tss=[1, 10**8, 1, 1, 1])
    for name in ("fine_map", "fine_map_sets", "fine_map_fit"):
        status = (
            query(con, f"FROM {name}(g, p, covariates := c)", **made).groupby("phenotype_id").status.first()
        )
        assert status[:4].tolist() == ["constant phenotype", "no variant to test", "ok", "ok"]
    alone = query(
        con,
        "FROM fine_map(g, p, covariates := c)",
        **tables(g[:, gaps == y], [y[gaps == y]], c[:, gaps == y]),
    )
    found = query(con, "FROM fine_map(g, p, covariates := c) WHERE phenotype_id = 'p00002'", **made)
    np.testing.assert_allclose(found.pip, alone.pip, atol=1e-4)
    assert len(query(con, "FROM fine_map(g, p, variants := ['v00003']) WHERE pip IS NOT NULL")) == 3
    for option in ("max_signals := 0", "coverage := 1.5", "min_abs_corr := -1", "as_susier := 3"):
        refused(con, f"FROM fine_map(g, p, {option})", "fine_map: " + option.split()[0])


def test_without_a_window_a_region_is_one_locus(con, study):
    sql = "FROM fine_map('geno.vcf.gz', 'expr.bed.gz', {}, region := 'chr1', phenotype_ids := ['gene00002'])"
    whole = query(con, sql.format("NULL"))
    assert len(whole) > 2048 and whole.equals(query(con, sql.format(10**9)))
    assert query(con, sql.format("NULL") + " LIMIT 3").pip.equals(whole.pip[:3])


def tagged_study(seed, fidelity, effect):
    """Variants 0 and 1 are causal, and 2 tags both."""
    rng = np.random.default_rng(seed)
    a, b, other = rng.binomial(1, 0.25, (3, 2, 600))
    tag = np.where(rng.random(a.shape) < fidelity, a | b, other)
    g = np.vstack([[a.sum(axis=0), b.sum(axis=0), tag.sum(axis=0)], rng.binomial(2, 0.3, (50, 600))])
    return tables(g, [effect * (g[0] + g[1]) + rng.normal(size=600)])


def test_a_variant_that_tags_two_causal_ones_does_not_stand_for_both(con):
    made = tagged_study(seed=3, fidelity=0.9, effect=0.5)
    found = query(con, "FROM fine_map(g, p)", **made)
    assert found.z.abs().idxmax() == 2 and np.flatnonzero(found.pip > 0.5).tolist() == [0, 1]


def test_an_outlier_that_the_covariates_smear_is_no_set(con):
    rng = np.random.default_rng(4)
    y, c = rng.normal(size=200), rng.normal(size=(40, 200))
    y[0], c[:, 0] = 300, 3 * c[:, 0]
    found = query(con, "FROM fine_map(g, p, covariates := c)", **tables(np.eye(200)[:50], [y], c))
    assert found.credible_set.isna().all()
    assert query(con, "FROM fine_map(g, p, covariates := c, robust := false)").pip[0] > 0.99


def test_the_first_round_does_not_lock_in_a_near_copy(con):
    rng = np.random.default_rng(5)
    g = np.tile(rng.binomial(2, 0.3, 300), (30, 1))
    g = np.where(rng.random(g.shape) < 0.02, rng.binomial(2, 0.3, g.shape), g)
    y = 2 * np.tile(g, (8, 1)) + rng.lognormal(0, 1, (240, 300))
    found = query(con, "FROM fine_map(g, p)", **tables(g, y))
    causal = np.tile(np.eye(30, dtype=bool), (8, 1)).ravel()
    # Scores that are scaled for a small shift give 0.8, with a standard error of 0.026.
    assert found.credible_set[causal].notna().mean() > 0.86
