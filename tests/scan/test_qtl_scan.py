import numpy as np
import pandas as pd
import pytest
from helpers import query, refused, shared, tables
from numpy.testing import assert_allclose
from scipy import stats

import duckfdr

SCAN = "qtl_scan('geno.vcf.gz', 'expr.bed.gz', covariates := 'cov.txt'{})"
ORDER = " ORDER BY phenotype_id, variant_id"


def naive_pair(g, y, covariates):
    """Least squares on the complete cases, with missing genotypes at the mean."""
    keep = ~np.isnan(y)
    g, y = g[keep], y[keep]
    g = np.where(np.isnan(g), np.nanmean(g), g)
    x = np.column_stack([g, np.ones(len(y)), *covariates[:, keep]])
    df = len(y) - np.linalg.matrix_rank(x)
    inverse = np.linalg.pinv(x)
    beta = inverse @ y
    se = np.sqrt(np.sum((y - x @ beta) ** 2) / df * inverse[0] @ inverse[0])
    t = beta[0] / se
    r = t / np.sqrt(t * t + df)
    return g.mean() / 2, beta[0], se, r, df, np.sqrt(df - 1) * np.arctanh(r), 2 * stats.t.sf(abs(t), df)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("window", ["1000", "NULL"])
def test_matches_least_squares(con, seed, window):
    rng = np.random.default_rng(seed)
    n = [12, 30, 61, 200][seed]
    g = rng.binomial(2, 0.4, (7, n)).astype(float) if seed % 2 else rng.uniform(0, 2, (7, n))
    c = rng.normal(size=(3, n))
    c = np.vstack([c, c[0] - 2 * c[1], np.ones(n)])  # collinear
    y = rng.normal(size=(4, n)) + g[:4] * rng.normal(size=(4, 1)) + c[0] + 1000
    g[rng.random(g.shape) < 0.05] = np.nan
    y[:2][rng.random((2, n)) < 0.1] = np.nan
    found = query(
        con, f"FROM qtl_scan(g, p, {window}, covariates := c, robust := false)" + ORDER, **tables(g, y, c)
    )
    expected = [naive_pair(variant, phenotype, c) for phenotype in y for variant in g]
    assert_allclose(
        found[["af", "slope", "slope_se", "r", "df", "z", "pval_nominal"]].astype(float), expected, 1e-7
    )
    assert_allclose(found.neg_log10_p, -np.log10(found.pval_nominal), 1e-9)


def test_geuvadis_matches_tensorqtl_and_gives_the_reference_fits(con, geuvadis):
    expected = shared("expected/tensorqtl_chr22_nominal_sample.tsv")
    con.execute(f"CREATE TABLE pairs AS FROM qtl_scan({geuvadis}, robust := false)")
    assert con.execute("SELECT count(*), count(z) FROM pairs").fetchall() == [(2_742_112, 2_742_112)]
    theirs = pd.read_csv(expected, sep="\t")
    ours = query(con, "FROM pairs SEMI JOIN theirs USING (phenotype_id, variant_id)", theirs=theirs)
    both = theirs.merge(ours, on=["phenotype_id", "variant_id"], suffixes=("", "_"))
    assert len(both) == len(theirs)
    for column in ("start_distance", "ma_samples", "ma_count"):
        assert (both[column] == both[column + "_"]).all()
    # tensorQTL computes in float32.
    assert_allclose(both.af, both.af_, 1e-6)
    assert_allclose(both.slope / both.slope_se_, both.slope_ / both.slope_se_, 1e-4, 1e-3)
    assert_allclose(both.slope_se, both.slope_se_, 1e-3)
    assert_allclose(np.log(both.pval_nominal), np.log(both.pval_nominal_), 1e-3, 1e-3)
    for weight, pi0, sigma, called in [(1, 0.06777, 6.3702, 531), (10, 0.16271, 6.6444, 394)]:
        genes = query(
            con, f"FROM z_reg_fdr(pairs, phenotype_id, z, null_weight := {weight}, effects := 'normal')"
        )
        assert (round(genes.pi0[0], 5), round(genes.sigma[0], 4), sum(genes.qvalue <= 0.05)) == (
            pi0,
            sigma,
            called,
        )


def test_null_p_values_are_uniform(con):
    rng = np.random.default_rng(1)
    made = tables(rng.binomial(2, 0.3, (100, 40)), rng.normal(size=(200, 40)), rng.normal(size=(10, 40)))
    found = query(con, "FROM qtl_scan(g, p, NULL, covariates := c)", **made)
    assert stats.kstest(found.pval_nominal, "uniform").pvalue > 0.01
    assert found.z.std() == pytest.approx(1, abs=0.02)


def test_far_tail_stays_finite_and_ordered(con):
    rng = np.random.default_rng(1)
    g = rng.binomial(2, 0.5, (1, 2000))
    y = g + np.array([[1], [0.5], [0.01], [0]]) * rng.normal(size=2000)
    found = query(con, "FROM qtl_scan(g, p)" + ORDER, **tables(g, y))
    assert (
        np.isfinite(found[["z", "neg_log10_p"]]).all(axis=None) and found.neg_log10_p.is_monotonic_increasing
    )
    # Mills' ratio for the beta tail, good to 1 / (df r^2).
    r, df = found.r[2], 1998
    log_p = df / 2 * np.log1p(-r * r) - np.log(r) - np.log(np.pi * df / 2) / 2
    assert found.neg_log10_p[2] == pytest.approx(-log_p / np.log(10), abs=1e-3)


def test_window_is_inclusive(con):
    rng = np.random.default_rng(1)
    made = tables(
        rng.binomial(2, 0.5, (5, 30)), rng.normal(size=(1, 30)), pos=[89, 90, 100, 110, 111], tss=100
    )
    assert query(con, "FROM qtl_scan(g, p, cis_window := 10)", **made).start_distance.tolist() == [-10, 0, 10]
    assert len(query(con, "FROM qtl_scan(g, p, cis_window := 0)")) == 1
    assert len(query(con, "FROM qtl_scan(g, p, cis_window := 1e15)")) == 5


def test_untestable_phenotypes_get_a_row_and_a_status(con):
    rng = np.random.default_rng(1)
    c = rng.normal(size=(1, 20))
    y = [rng.normal(size=20), [0.1] * 20, 3 * c[0] + 1, [1, 2, 3] + [np.nan] * 17, rng.normal(size=20)]
    g = [rng.binomial(2, 0.5, 20), [0] * 20, [1] * 20, rng.uniform(0, 1e-3, 20), [np.nan] * 20]
    made = tables(g, y, c, tss=[1, 1, 1, 1, 10**8])
    found = query(con, "FROM qtl_scan(g, p, covariates := c)" + ORDER, **made)
    assert found.status.tolist() == [
        "ok",
        "constant phenotype",
        "explained by the covariates",
        "too few samples with a value",
        "no variant to test",
    ]
    assert found.z.notna().tolist() == [True, False, False, False, False]


@pytest.mark.parametrize("window", ["1000000", "NULL"])
def test_options_equal_filters(con, study, window):
    con.execute(f"CREATE TABLE whole AS FROM {SCAN.format(f', cis_window := {window}')}")
    con.execute("CREATE TABLE kept AS SELECT variant_id FROM read_variants('geno.vcf.gz') WHERE pos % 3 = 0")
    con.execute("COPY kept TO 'kept.txt' (HEADER false)")
    [(cut,)] = con.execute("SELECT quantile_disc(pval_nominal, 0.01) FROM whole").fetchall()
    for option, condition in [
        (f"max_pvalue := {cut!r}::DOUBLE", f"pval_nominal <= '{cut!r}'::DOUBLE"),
        ("min_maf := 0.2", "af BETWEEN 0.2 AND 0.8"),
        ("variants := kept", "pos % 3 = 0"),
        ("variants := 'kept.txt'", "pos % 3 = 0"),
    ]:
        option = option.replace(f"{cut!r}::", f"'{cut!r}'::")
        found = query(con, f"FROM {SCAN.format(f', cis_window := {window}, {option}')}" + ORDER)
        pd.testing.assert_frame_equal(found, query(con, f"FROM whole WHERE {condition}" + ORDER), rtol=1e-9)


def test_normalize_uses_ranks(con):
    rng = np.random.default_rng(1)
    g, y = rng.binomial(2, 0.4, (3, 30)), rng.poisson(3, (2, 30))
    found = query(con, "FROM qtl_scan(g, p, normalize := true)", **tables(g, y))
    ranked = stats.norm.ppf(stats.rankdata(y, axis=1) / 31)
    assert_allclose(found.slope, query(con, "FROM qtl_scan(g, p)", **tables(g, ranked)).slope)


def test_files_tables_and_threads_agree_exactly(con, study):
    expected = query(con, "FROM " + SCAN.format(""))
    con.execute("""
        CREATE TABLE g AS FROM read_genotypes('geno.vcf.gz') ORDER BY random();
        COPY (FROM read_phenotypes('expr.bed.gz') ORDER BY random()) TO 'p.parquet';
        COPY (FROM read_covariates('cov.txt') ORDER BY random()) TO 'c.csv'""")
    assert query(con, "FROM qtl_scan(g, 'p.parquet', covariates := 'c.csv')").equals(expected)
    for threads in (1, 5):
        assert query(duckfdr.connect(threads=threads), "FROM " + SCAN.format("")).equals(expected)
    (study / "geno.vcf.gz.tbi").unlink()
    assert query(con, "FROM " + SCAN.format("")).equals(expected)


def test_cis_pairs_are_those_of_the_genome_wide_scan(con, study):
    cis = query(
        con, f"SELECT phenotype_id, variant_id, z FROM {SCAN.format(', cis_window := 300000')}" + ORDER
    )
    wide = f"SELECT phenotype_id, variant_id, z FROM {SCAN.format(', cis_window := NULL')}"
    pd.testing.assert_frame_equal(
        cis, query(con, wide + " WHERE abs(start_distance) <= 300000" + ORDER), rtol=1e-9
    )


def test_empty_input_and_no_hits_keep_the_schema(con, study):
    columns = con.sql("FROM " + SCAN.format("")).columns
    con.execute("CREATE TABLE nobody AS FROM read_phenotypes('expr.bed.gz') LIMIT 0")
    for sql in (SCAN.format(", max_pvalue := 0"), "qtl_scan('geno.vcf.gz', nobody)"):
        found = query(con, "FROM " + sql)
        assert list(found.columns) == columns and found.empty


@pytest.mark.parametrize(
    "option, message",
    [
        ("cis_window := -1", "qtl_scan: cis_window must be a whole number at least 0, but it is -1"),
        ("max_pvalue := 1.2", "qtl_scan: max_pvalue must be a number between 0 and 1, but it is 1.2"),
        ("min_maf := 0.6", "min_maf .* 0.6"),
        ("min_maf := NULL", "min_maf .* NULL"),
        ("family := 'poisson'", "family .* 'poisson'"),
        ("normalize := 'yes'", "normalize must be true or false"),
    ],
)
def test_bad_options(con, study, option, message):
    refused(con, "FROM " + SCAN.format(", " + option), message)


@pytest.mark.parametrize("dosages", [False, True])
@pytest.mark.parametrize("missing_calls", [0, 0.05])
def test_missing_phenotype_values_give_the_scan_of_each_subset(con, dosages, missing_calls):
    rng = np.random.default_rng(1)
    g = rng.binomial(2, rng.choice([0.01, 0.1, 0.5], (60, 1)), (60, 90)).astype(float)
    g = np.abs(g - 0.2 * rng.random(g.shape) * (rng.random(g.shape) < 0.2)) if dosages else g
    c = np.vstack(
        [rng.normal(size=(2, 90)), np.arange(90) == 7, g[0]]
    )  # one needs sample 7, and one is a variant
    g[1:][rng.random((59, 90)) < missing_calls] = np.nan
    y = rng.lognormal(size=(6, 90)) + c[0]
    y[1:][rng.random((5, 90)) < 0.08], y[2, 7], y[5, :50] = np.nan, np.nan, np.nan
    sql = "FROM qtl_scan(g, p, 20, covariates := c, min_maf := 0.005, robust := false) WHERE phenotype_id = 'p0000{}'"
    for i, seen in enumerate(~np.isnan(y)):
        together = query(con, sql.format(i), **tables(g, y, c, tss=np.arange(1, 7) * 9))
        alone = query(con, sql.format(0), **tables(g[:, seen], y[i : i + 1, seen], c[:, seen], tss=9 * i + 9))
        assert len(alone) > 15
        pd.testing.assert_frame_equal(together.iloc[:, 1:], alone.iloc[:, 1:], rtol=1e-8)
