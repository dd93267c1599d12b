import naive_susie as naive
import numpy as np
import pandas as pd
import pytest
from helpers import query, refused, shared
from scipy import stats

H = ["h0", "h1", "h2", "h3", "h4"]
THEIRS = [f"PP.H{i}.abf" for i in range(5)]
COLOC = "SELECT unnest(coloc(b1, s1, b2, s2{})) FROM t"


def log_abf(beta, se, sd):
    r = (0.15 * sd) ** 2 / ((0.15 * sd) ** 2 + se**2)
    return ((np.log1p(-r) + r * (beta / se) ** 2) / 2).to_numpy()


def region(seed, first, second):
    rng = np.random.default_rng(seed)
    se, z = rng.uniform(0.01, 0.1, (2, 60)), rng.normal(size=(2, 60))
    z[0, :3], z[1, :3], se[:, :3] = first, second, 0.02
    return pd.DataFrame({"b1": z[0] * se[0], "s1": se[0], "b2": z[1] * se[1], "s2": se[1]})


@pytest.mark.parametrize(
    "first, second",
    [(0, 0), ([5, 0, 0], [4, 0, 0]), ([6, 0, 0], [0, 6, 0]), ([24.7, 24.8, 24.6], [24.8, 24.7, 3]),
     ([200, 200.01, 0], [60, 59.9, 60.1]), ([90, 0, 0], [3, 4, 0])],
)  # fmt: skip
def test_coloc_is_the_sum_over_pairs_of_variants(con, first, second):
    t = region(1, first, second)
    gaps = pd.concat([t, t[:4].assign(b1=[None, 9, 9, 9], b2=[9, np.inf, 9, 9], s1=[0.1, 0.1, 0, None])])
    found = query(con, COLOC.format(", sd2 := 2, p12 := 1e-6"), t=gaps)
    expected = naive.hypotheses(log_abf(t.b1, t.s1, 1), log_abf(t.b2, t.s2, 2), p12=1e-6)
    np.testing.assert_allclose(found[H].iloc[0], expected, atol=1e-9)
    assert found.num_var[0] == 60


def test_coloc_on_odd_input(con):
    t = region(2, [5, 0, 0], [5, 0, 0])
    assert con.execute("SELECT coloc(1, 1, NULL, 1)").fetchall() == [({**dict.fromkeys(H), "num_var": 0},)]
    assert query(con, COLOC.format(""), t=t[:1]).h3[0] < 1e-15
    capped = naive.hypotheses(log_abf(t.b1, t.s1, 1), log_abf(t.b2, t.s2, 1), p1=1 / 61)
    np.testing.assert_allclose(query(con, COLOC.format(", p1 := 0.5"), t=t)[H].iloc[0], capped, atol=1e-9)
    refused(con, COLOC.format(", p12 := 0"), "coloc: p12 must be between 0 and 1, but it is 0")
    refused(con, COLOC.format(", sd1 := 0"), "sd1 and sd2 must be above 0")
    refused(con, COLOC.format(""), "coloc: se2 must be at least 0", t=t.assign(s2=-t.s2))


def test_geuvadis_agrees_with_coloc_abf(con, geuvadis):
    expected = pd.read_csv(shared("expected/coloc_abf.tsv"), sep="\t")[:60]
    sql = f"""WITH ids AS (SELECT unnest([gene1, gene2]) FROM e),
             pairs AS (FROM qtl_scan({geuvadis}, phenotype_ids := ids, robust := false))
        SELECT gene1, unnest(coloc(a.slope, a.slope_se, b.slope, b.slope_se, sdY1, sdY2))
        FROM e JOIN pairs a ON a.phenotype_id = gene1
        JOIN pairs b ON (b.phenotype_id, b.variant_id, b.alt) = (gene2, a.variant_id, a.alt) GROUP BY gene1"""
    found = expected.merge(query(con, sql, e=expected))
    assert len(found) == 60 and found.num_var.equals(found.nsnps)
    np.testing.assert_allclose(found[H], found[THEIRS], atol=1e-6)


def test_geuvadis_agrees_with_coloc_susie(con, geuvadis):
    expected = pd.read_csv(shared("expected/coloc_susie.tsv"), sep="\t")
    for (one, two), theirs in list(expected.groupby(["gene1", "gene2"]))[:4]:
        both = f"qtl_scan({geuvadis}, phenotype_ids := ['{one}', '{two}'])"
        fit = f"FROM fine_map({geuvadis}, phenotype_ids := ['{{}}'], variants := v, as_susier := true, robust := false)"
        sql = f"""WITH v AS (SELECT variant_id FROM {both} GROUP BY 1 HAVING count(DISTINCT phenotype_id) = 2),
                  a AS ({fit.format(one)}), b AS ({fit.format(two)})
                  FROM coloc_signals(a, b, prior := 'fixed') ORDER BY h4"""
        np.testing.assert_allclose(query(con, sql)[H], theirs.sort_values(THEIRS[4])[THEIRS], atol=0.01)


def mapped(name, log_bf, start=0, **columns):
    pos = start + np.arange(len(log_bf))
    site = {"variant_id": [f"{name}{p}" for p in pos], "chrom": "1", "pos": pos, "ref": "A", "alt": "G"}
    return pd.DataFrame({"phenotype_id": name, **site, "log_bf": log_bf.tolist(), **columns})


def test_coloc_signals_pairs_every_set_on_the_shared_variants(con):
    one, two = np.random.default_rng(1).normal(size=(2, 50, 3))
    one[[20, 30, 2], range(3)], two[[10, 25, 48], range(3)] = [900, 15, 30], [12, 800, 30]
    a, b = mapped("a", one), mapped("b", two, 10, chrom="chr1", ref="c", alt="t")
    found = query(
        con, "FROM coloc_signals(a, b, prior := 'fixed')", a=pd.concat([a, mapped("none", one[:, :0])]), b=b
    )
    assert found[["left_set", "right_set"]].to_numpy().tolist() == [[1, 1], [1, 2], [2, 1], [2, 2]]
    for _, row in found.iterrows():
        expected = naive.hypotheses(one[10:, row.left_set - 1], two[:40, row.right_set - 1], p12=5e-6)
        np.testing.assert_allclose(row[H].astype(float), expected, atol=1e-9)
    assert (found.left_lead[0], found.right_lead[0], found.num_var[0]) == ("a20", "b20", 40)
    assert found.qvalue.max() == pytest.approx(1 - found.h4.mean()) and (found.qvalue < 0.05).sum() == 1
    tissues = pd.concat([a.assign(tissue="x"), mapped("a", two, tissue="y")])
    refused(con, "FROM coloc_signals(a, b)", "left_locus", a=tissues)
    assert set(query(con, "FROM coloc_signals(a, b, left_locus := tissue)").left_locus) == {"x", "y"}
    by_id = query(con, "FROM coloc_signals(a, b, p12 := 1e-5)", a=a, b=a[["variant_id", "log_bf"]])
    assert (by_id.h4 > 0.99).sum() == 3 and query(con, "FROM coloc_signals(a, b)", b=b[:0]).empty


@pytest.mark.parametrize("log_bf", ["", ", 1.5::DOUBLE AS log_bf"])
def test_another_kind_of_table_is_named(con, log_bf):
    refused(
        con, f"WITH t AS (SELECT 'a' AS variant_id{log_bf}) FROM coloc_signals(t, t)", "result of fine_map"
    )


def two_studies(seed, loci, sharing):
    """Log Bayes factors on AR(1) LD, each locus on its own stretch, and whether the causal variant is shared."""
    rng = np.random.default_rng(seed)
    ld = 0.95 ** np.abs(np.subtract.outer(np.arange(100), np.arange(100)))
    root = np.linalg.cholesky(ld)
    first = rng.integers(100, size=loci)
    is_shared = rng.random(loci) < sharing
    second = np.where(is_shared, first, (first + rng.integers(1, 100, loci)) % 100)
    sides = []
    for causal in (first, second):
        z = rng.uniform(5, 12, (loci, 1)) * ld[causal] + rng.normal(size=(loci, 100)) @ root.T
        sides.append((np.log(0.02) + 0.98 * z**2) / 2)
    a, b = (
        pd.concat(mapped(f"{i:03}", row[:, None], 100 * i) for i, row in enumerate(side)) for side in sides
    )
    return list(zip(*sides)), is_shared, {"a": a, "b": b}


def test_the_learnt_prior_is_the_manuals(con, caplog):
    pairs, _, made = two_studies(1, 40, 0.4)
    expected, shares = naive.learnt_hypotheses(pairs)
    found = query(con, "FROM coloc_signals(a, b)", **made)
    np.testing.assert_allclose(found[H], expected, atol=1e-6)
    assert f"learnt from 40 pairs of signals that {shares[0]:.1%} are one variant" in caplog.text
    fit = query(con, "FROM coloc_signals_fit(a, b)").iloc[0]
    np.testing.assert_allclose(fit[1:5].astype(float), shares, atol=1e-6)
    assert fit.num_pairs == 40 and fit.converged
    np.testing.assert_allclose(query(con, "FROM coloc_signals(b, a)").h4, found.h4, atol=1e-9)
    shuffled = {name: table.sample(frac=1, random_state=1) for name, table in made.items()}
    assert query(con, "FROM coloc_signals(a, b)", **shuffled).equals(found)


def test_a_prior_that_is_given_is_kept(con):
    *_, made = two_studies(2, 5, 0.5)
    sql = "FROM coloc_signals(a, b, {})"
    given = query(con, sql.format("p1 := 2e-4"), **made)
    assert given.equals(query(con, sql.format("p1 := 2e-4, prior := 'fixed'")))
    assert not given.equals(query(con, sql.format("p1 := 2e-4, prior := 'learnt'")))
    refused(con, sql.format("prior := 'flat'"), "prior must be one of")
    refused(con, sql.format("p12 := 0"), "p12 must be between 0 and 1")
    refused(con, sql.format("details := 'maybe'"), "details must be true or false")


@pytest.mark.parametrize("sharing", [0, 0.05, 0.7])
def test_the_q_values_are_an_fdr_however_many_share(con, sharing):
    _, is_shared, made = two_studies(3, 300, sharing)
    called = query(con, "FROM coloc_signals(a, b)", **made).qvalue <= 0.05
    assert (called & ~is_shared).sum() <= stats.binom.ppf(0.999, called.sum(), 0.05)
    if sharing == 0.7:
        assert called.sum() >= 0.45 * is_shared.sum()
    else:
        assert (query(con, "FROM coloc_signals(a, b, prior := 'fixed')").qvalue[~is_shared] <= 0.05).sum() > 5


def test_details_give_the_direction_whichever_allele_is_counted(con):
    log_bf = np.where(np.arange(30) == 7, 40.0, 0)[:, None]
    a = mapped("a", log_bf, pip=0.5, posterior_mean=0.25)
    ways = {"same": ("A", "G"), "swapped": ("G", "A"), "turned": ("T", "C"), "turned and swapped": ("C", "T")}
    b = pd.concat(
        mapped(name, log_bf, ref=ref, alt=alt, pip=1, posterior_mean=-1) for name, (ref, alt) in ways.items()
    )
    found = query(con, "FROM coloc_signals(a, b, details := true)", a=a, b=b)
    assert list(found)[-5:] == ["chrom", "pos", "effect_allele", "direction", "ratio"]
    assert found.ratio.tolist() == [-2, 2, -2, 2] and found.direction.tolist() == [-1, 1, -1, 1]
    assert set(zip(found.chrom, found.pos, found.effect_allele)) == {("1", 7, "G")}
    assert query(con, "FROM coloc_signals(a, b)").equals(found.iloc[:, :-5])
    both_mixed = query(con, "FROM coloc_signals(b, b, details := true)")
    assert both_mixed.direction.tolist() == np.outer([1, -1, 1, -1], [1, -1, 1, -1]).ravel().tolist()


def test_af_and_n_stand_in_for_the_traits_sd(con, caplog):
    t = region(3, [5, 0, 0], [4, 0, 0]).assign(af=np.linspace(0.05, 0.9, 60))
    error = 1 / np.sqrt(2 * 500 * t.af * (1 - t.af))
    expected = naive.hypotheses(log_abf(t.b1, t.s1, 1), log_abf(t.b2 / t.s2 * error, error, 1))
    found = query(con, "SELECT unnest(coloc(b1, s1, b2 / s2, 1, af2 := af, n2 := 500)) FROM t", t=t)
    np.testing.assert_allclose(found[H].iloc[0], expected, atol=1e-9)
    assert not caplog.text
    refused(con, COLOC.format(", n1 := 500"), "af1 and n1 go together")
    refused(con, COLOC.format(", af1 := 2, n1 := 500"), "af1 must be between 0 and 1")
    refused(con, COLOC.format(", af1 := af, n1 := 0"), "n1 must be above 0")
    query(con, "SELECT coloc(b1 / 1e4, s1 / 1e4, b2, s2) FROM t")
    assert "se1 does not suit" in caplog.text
    query(con, "SELECT coloc(b1, s1, b2, 0) FROM t")
    assert "so the result is NULL" in caplog.text
