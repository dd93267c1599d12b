"""Rare variants and skewed phenotypes: what is corrected, and what is left exactly as it was."""

import itertools

import numpy as np
import pytest
from helpers import query, shared, tables
from scipy import stats

from duckfdr.kernels.scan import normality, saddlepoint

N = 120


def rare_genotypes(rng, count, n=N, sizes=(1, 2, 3, 8, 40)):
    return np.array(
        [rng.permutation(np.arange(n) < carriers) for carriers in rng.choice(sizes, count)], float
    )


def null_study(seed, noise, phenotypes=150, covariates=12, variants=400, **more):
    """Heavy-tailed covariates give a few samples high leverage."""
    rng = np.random.default_rng(seed)
    c = rng.standard_t(2, (covariates, N))
    return tables(rare_genotypes(rng, variants, **more), getattr(rng, noise)(size=(phenotypes, N)) + c[0], c)


@pytest.mark.parametrize("calls", [[1], [1, 1], [1, 1, 1], [2, 1, 1]])
def test_the_tail_agrees_with_every_way_to_deal_the_carriers(con, calls):
    n, y = 30, np.random.default_rng(2).lognormal(size=30)
    places = list((itertools.permutations if 2 in calls else itertools.combinations)(range(n), len(calls)))
    g = np.zeros((len(places), n))
    g[np.arange(len(places))[:, None], places] = calls
    z = query(con, "SELECT z, r FROM qtl_scan(g, p)", **tables(g, y[None]))
    exact = stats.rankdata(-z.r.round(12), "max") / len(z)
    far = (z.r > 0) & (exact < 0.02) | (exact == exact.min())
    ratio = stats.norm.sf(z.z[far]) / exact[far]
    assert ratio.min() > 0.4 and 0.6 < np.median(ratio) < 3


def test_three_values_have_the_first_five_moments_of_dosages():
    dosage, rule = np.random.default_rng(1).beta(0.5, 3, 500) * 2, np.empty((2, 3))
    moments = saddlepoint.genotype_moments(dosage, dosage.mean(), np.zeros(500))[:3]
    saddlepoint.condense_genotypes(*moments, 500, rule)
    expected = [np.mean(stats.zscore(dosage) ** k) for k in range(6)]
    assert [rule[0] ** k @ rule[1] for k in range(6)] == pytest.approx(expected, abs=1e-9)


def test_the_tests_of_shape_are_scipys():
    x = np.random.default_rng(1).gamma(20, size=(5, 80))
    assert normality._skewness_z(stats.skew(x, 1), 80) == pytest.approx(stats.skewtest(x, 1).statistic)
    assert normality._kurtosis_z(stats.kurtosis(x, 1) + 3, 80) == pytest.approx(
        stats.kurtosistest(x, 1).statistic
    )


@pytest.mark.parametrize("kind", ["calls", "dosages", "missing"])
def test_z_has_no_more_than_a_normal_tail(con, caplog, kind):
    rng, study = np.random.default_rng(3), null_study(1, "lognormal")
    g, y = (np.array(study[name][column]) for name, column in (("g", "dosage"), ("p", "value")))
    if kind == "dosages":
        study["g"]["dosage"] = np.abs(g - rng.beta(0.3, 8, len(g)))
    if kind == "missing":
        study["g"]["dosage"], study["p"]["value"] = (
            np.where(rng.random(len(x)) < 0.03, np.nan, x) for x in (g, y)
        )
    safe = query(con, "FROM qtl_scan(g, p, covariates := c)", **study)
    assert caplog.text.count("pval_nominal is over ten times too small") == 1
    plain = query(con, "FROM qtl_scan(g, p, covariates := c, robust := false)")
    assert caplog.text.count("too small") == 1 and safe.drop(columns="z").equals(plain.drop(columns="z"))
    assert (
        np.allclose(plain.z, np.sqrt(plain.df - 1) * np.arctanh(plain.r))
        and (plain.z.abs() > 4).mean() > 2e-3
    )
    for size in (2.5, 3, 4):
        expected = 2 * stats.norm.sf(size) * len(safe)
        assert (safe.z.abs() > size).sum() <= stats.poisson.isf(1e-3, expected)
    assert (safe.z > 3).sum() > 0.3 * stats.norm.sf(3) * len(safe)


def test_many_covariates_do_not_hide_skew(con):
    rng = np.random.default_rng(1)
    g, y = rare_genotypes(rng, 200, 40, (1, 2, 3)), rng.lognormal(0, 1.5, (300, 40))
    z = query(
        con, "SELECT z FROM qtl_scan(g, p, covariates := c)", **tables(g, y, rng.normal(size=(20, 40)))
    ).z
    assert (z.abs() > 3.89).mean() < 2e-4


def test_normal_noise_is_left_alone(con):
    study, same = null_study(2, "normal", phenotypes=400, variants=60), "bool_and(a.{0} = b.{0})"
    for function, column, options in (
        ("qtl_scan", "z", ""),
        ("rem_pvalue", "pval_perm", ", resamples := 100"),
    ):
        calls = [
            f"{function}(g, p, covariates := c, robust := {robust}{options})" for robust in (True, False)
        ]
        sql = f"""WITH a AS (FROM {calls[0]}), b AS (FROM {calls[1]})
                  SELECT {same.format(column)} AS same FROM a JOIN b USING (phenotype_id, variant_id)
                  GROUP BY phenotype_id"""
        assert query(con, sql, **study).same.mean() >= 0.95


def test_permutations_hold_their_level_with_covariates(con, caplog):
    # With fewer carriers, no permutation test of so few samples can reach 0.05.
    study = null_study(3, "lognormal", phenotypes=1500, covariates=30, variants=40, sizes=(5, 8, 40))
    call = "FROM rem_pvalue(g, p, covariates := c, resamples := 200{})"
    found, plain = (query(con, call.format(more), **study) for more in ("", ", robust := false"))
    for p in (found.pval_perm, found.pval_beta):
        assert 0.025 < (p <= 0.05).mean() < 0.065 < (plain.pval_perm <= 0.05).mean()
    assert ((found.qvalue <= 0.05) == (found.pval_nominal <= found.pval_nominal_threshold)).all()
    assert "permute" not in caplog.text
    query(con, call.format(", permute := 'phenotype'"), **null_study(3, "lognormal", phenotypes=5))
    assert "permute := 'phenotype' can give p-values that are too small" in caplog.text


def test_pval_beta_holds_for_normalised_phenotypes_and_very_rare_variants(con):
    study = null_study(5, "normal", phenotypes=1200, variants=300, sizes=(1, 1, 1, 1, 2, 2, 40))
    found = query(con, "FROM rem_pvalue(g, p, resamples := 2000, normalize := true)", **study)
    assert (found.pval_beta <= 0.01).mean() < 0.02 and (
        found.beta_shape1 * found.true_df < 1.1 * found.df
    ).all()


@pytest.mark.parametrize(
    "noise, carriers, normalize, noted",
    [
        ("lognormal", 2, False, True),
        ("lognormal", 2, True, False),
        ("normal", 2, False, False),
        ("lognormal", 60, False, False),
    ],
)
def test_power_lost_to_outliers_and_rare_variants_is_noted(con, caplog, noise, carriers, normalize, noted):
    study = null_study(6, noise, phenotypes=20, covariates=1, variants=50, sizes=(carriers, 60))
    query(con, f"FROM rem_pvalue(g, p, resamples := 400, covariates := c, normalize := {normalize})", **study)
    assert ("normalize := true can find" in caplog.text) == noted


def test_the_algorithms_agree_on_skewed_phenotypes(con):
    study, call = (
        null_study(4, "lognormal", phenotypes=10),
        "SELECT pval_perm FROM rem_pvalue(g, p, 1000, 300, covariates := c, algorithm := '{}')",
    )
    tree, product = (query(con, call.format(name), **study) for name in ("ld_tree", "matmul"))
    assert tree.equals(product)


def test_pval_beta_never_contradicts_the_count(con, caplog):
    rng = np.random.default_rng(5)
    y, lone = np.append(12, rng.normal(size=29))[None], np.eye(30)[:1]
    for permute in ("residuals", "phenotype"):
        found = query(con, f"FROM rem_pvalue(g, p, permute := '{permute}')", **tables(lone, y))
        assert found.pval_beta[0] == pytest.approx(1 / 30, 0.25) == found.qvalue[0]
    assert query(con, "FROM rem_pvalue(g, p, robust := false)").pval_beta[0] < 1e-3
    assert query(con, "FROM rem_pvalue(g, p)", **tables(0.2 * lone, y)).status[0] == "no variant to test"
    assert "1 that no sample carries" in caplog.text


def test_the_gwas_functions_make_no_calls_on_skewed_null_traits(con):
    rng = np.random.default_rng(6)
    study = tables(rare_genotypes(rng, 600, 300), rng.lognormal(size=(12, 300)), pos=np.arange(600) * 10**7)
    study["p"]["value"] = np.array(study["p"]["value"])
    tested = "FROM fdr_adjust(t, p_from_z(z), per := phenotype_id)"
    calls = [
        "gwas_block_pvalue(g, p, robust := {})",
        "(WITH t AS (FROM ld_representatives(g, p, robust := {})) " + tested + ")",
    ]
    for call in calls:
        sql = "SELECT count(DISTINCT phenotype_id) AS n FROM " + call + " WHERE qvalue <= 0.05"
        assert query(con, sql.format(True), **study).n[0] <= 2 < 6 <= query(con, sql.format(False)).n[0]


def test_a_true_effect_on_a_skewed_trait_is_still_found(con):
    rng = np.random.default_rng(7)
    g = np.vstack([rng.binomial(2, 0.3, (1, 300)), rare_genotypes(rng, 200, 300)])
    study = tables(g, (rng.lognormal(size=300) + 1.5 * g[0])[None], pos=np.arange(201) * 10**7)
    found = query(con, "FROM gwas_block_pvalue(g, p) WHERE qvalue < 0.001", **study)
    assert found.lead_variant_id.tolist() == ["v00000"] and found.selected_variant_ids[0].tolist() == [
        "v00000"
    ]


def test_few_cases_do_not_inflate_the_logistic_z(con):
    rng = np.random.default_rng(8)
    study = tables(rare_genotypes(rng, 300, 400), rng.random((30, 400)) < 0.02)
    sql = "SELECT avg((abs(z) > 3)::INT) AS share FROM qtl_scan(g, p, family := 'binomial', robust := {})"
    assert query(con, sql.format(True), **study).share[0] < 0.0027 < query(con, sql.format(False)).share[0]


@pytest.mark.parametrize("function", ["qtl_scan", "rem_pvalue", "gwas_block_pvalue", "ld_representatives"])
def test_shuffled_samples_leave_no_signal(con, caplog, function):
    rng = np.random.default_rng(9)
    g = rng.binomial(2, 0.4, (20, 200))
    sql = f"SELECT max(abs(z)) AS z FROM {function}(g, p, shuffle_samples := {{}})"
    found = [
        query(con, sql.format(seed), **tables(g, 2 * g[:1] + rng.normal(size=200))).z[0]
        for seed in ("NULL", 1)
    ]
    assert found[0] > 8 and found[1] < 4 and caplog.text.count("shuffled") == 1
    assert query(con, sql.format(1)).z[0] == found[1] != query(con, sql.format(2)).z[0]


@pytest.mark.parametrize(
    "call, message",
    [
        ("z_reg_fdr(t, id // 10, p)", "cannot be z-scores"),
        ("z_reg_fdr(t, id, 3 + p, allow_truncated := true)", "each gene has one row"),
        ("pleiotropy_lfdr(t, p, z)", "cannot be z-scores"),
        ("ecn_fit(t, p)", "cannot be z-scores"),
        ("mt_z_reg_fdr(t, id // 10, id, 1, p)", "cannot be z-scores"),
        ("z_reg_fdr(t, id, z)", None),
    ],
)
def test_input_that_cannot_be_z_scores_is_noted(con, caplog, call, message):
    rng = np.random.default_rng(1)
    query(
        con,
        f"FROM {call}",
        t={"id": np.arange(80), "p": np.append(rng.random(79), 1), "z": rng.normal(size=80)},
    )
    assert message in caplog.text if message else not caplog.text


def test_the_shared_cases(con):
    case = "'{0}/g.vcf', '{0}/p.bed'".format
    scan = f"qtl_scan({case(shared('cases/null-egenes-rare-variants'))})"
    assert query(con, f"WITH t AS (FROM {scan}) FROM z_reg_fdr(t, phenotype_id, z) WHERE qvalue < 0.05").empty
    assert query(con, f"FROM rem_pvalue({case(shared('cases/tiny-dosage-eqtl'))}) WHERE qvalue < 0.05").empty


@pytest.mark.parametrize("outlier", [20, 1000])
def test_a_dominant_outlier_does_not_fool_dosages(con, outlier):
    rng = np.random.default_rng(1)
    calls = rng.binomial(2, rng.uniform(0.02, 0.5, (400, 1)), (400, 100))
    y = rng.normal(size=(200, 100)) + outlier * np.eye(100)[np.arange(200) % 100]
    made = tables(np.clip(calls + rng.normal(0, 0.1, calls.shape), 0, 2), y)
    p = query(con, "SELECT p_from_z(z) AS p FROM qtl_scan(g, p)", **made).p
    assert np.mean(p < 1e-3) < 1.5e-3 and np.sum(p < 1e-5) <= 3
