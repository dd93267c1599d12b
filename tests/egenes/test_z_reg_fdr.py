import numpy as np
import pandas as pd
import pytest
from helpers import query, refused
from numpy.testing import assert_allclose
from scipy import optimize, special, stats


def simulate(seed, genes=150, pi0=0.5, sigma=4.0):
    rng = np.random.default_rng(seed)
    sizes = rng.integers(1, 60, genes)
    pairs = pd.DataFrame({"gene": np.repeat(np.arange(genes), sizes), "z": rng.normal(size=sizes.sum())})
    active = rng.random(genes) >= pi0
    pairs.loc[np.cumsum(sizes) - 1, "z"] += active * rng.normal(0, sigma, genes)
    return pairs.assign(w=rng.exponential(size=len(pairs)), active=active[pairs.gene])


def naive_log_terms(pairs, sigma, weighted):
    weight = pairs.w if weighted else pd.Series(1.0, pairs.index)
    share = weight / weight.groupby(pairs.gene).transform("sum")
    return np.log(share) + stats.norm.logpdf(pairs.z, 0, np.hypot(1, sigma)) - stats.norm.logpdf(pairs.z)


def naive_log_bf(pairs, sigma, weighted):
    starts = np.flatnonzero(np.diff(pairs.gene, prepend=-1))
    return np.logaddexp.reduceat(naive_log_terms(pairs, sigma, weighted).to_numpy(), starts)


@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize("seed, sigma, null_weight", [(1, 4, 10), (2, 2.5, 1), (3, 30, 10)])
def test_one_normal_matches_the_definition(con, seed, sigma, null_weight, weighted):
    pairs = simulate(seed, sigma=sigma)

    def loss(x):
        pi0, log_bf = special.expit(x[0]), naive_log_bf(pairs, np.exp(x[1]), weighted)
        return -np.logaddexp(np.log(pi0), np.log1p(-pi0) + log_bf).sum() - (null_weight - 1) * np.log(pi0)

    best = optimize.minimize(
        loss, [0, np.log(sigma)], method="Nelder-Mead", options={"xatol": 1e-7, "fatol": 1e-10}
    )
    arguments = f"t, gene, z, effects := 'normal', null_weight := {null_weight}" + (
        ", prior := w" if weighted else ""
    )
    found = query(con, f"FROM z_reg_fdr({arguments})", t=pairs)
    pi0, sigma = found.pi0[0], found.sigma[0]
    assert_allclose([pi0, sigma], [special.expit(best.x[0]), np.exp(best.x[1])], 1e-5)
    log_bf = naive_log_bf(pairs, sigma, weighted)
    assert_allclose(found.log_bf, log_bf, 0, 1e-6)
    lfdr = special.expit(special.logit(pi0) - log_bf)
    assert_allclose(found.lfdr, lfdr, 1e-6, 1e-300)
    assert_allclose(found.qvalue, [lfdr[lfdr <= x].mean() for x in lfdr], 1e-6, 1e-300)
    assert found.num_var.tolist() == pairs.groupby("gene").size().tolist()

    fit = query(con, f"FROM z_reg_fit({arguments})").iloc[0]
    assert (fit.pi0, fit.sigma, fit.converged, fit.num_genes) == (pi0, sigma, True, 150)
    assert fit.log_likelihood == pytest.approx(-best.fun - (null_weight - 1) * np.log(pi0), abs=1e-3)

    rows = query(con, f"FROM z_reg_variants({arguments})")
    pip = (1 - lfdr[pairs.gene]) * np.exp(naive_log_terms(pairs, sigma, weighted) - log_bf[pairs.gene])
    assert rows.drop(columns="pip").equals(pairs)
    assert_allclose(rows.pip, pip, 3e-6, 1e-300)


def test_recovers_the_truth_and_holds_the_fdr(con):
    pairs = simulate(1, genes=8000, pi0=0.3, sigma=5)
    found = query(con, "FROM z_reg_fdr(t, gene, z, effects := 'normal')", t=pairs)
    assert_allclose([found.pi0[0], found.sigma[0]], [0.3, 5], 0.1)
    assert 1 - pairs.groupby("gene").active.first()[found.qvalue <= 0.1].mean() == pytest.approx(
        0.1, abs=0.015
    )


def test_calls_nothing_without_signal(con):
    pairs = pd.concat(simulate(seed, pi0=1).assign(run=seed) for seed in range(20))
    found = query(con, "FROM z_reg_fdr(t, gene, z, per := run)", t=pairs)
    assert found[found.qvalue <= 0.05].run.nunique() <= 1 and (found.status == "ok").all()


def test_per_fits_each_value_alone_and_keeps_names(con):
    parts = {"liver": simulate(1), "lung": simulate(2, sigma=8)}
    both = pd.concat(part.assign(Tissue=name) for name, part in parts.items()).rename(
        columns={"gene": "Gene id"}
    )
    found = query(con, 'FROM z_reg_fdr(t, "Gene id", z, per := Tissue)', t=both)
    assert list(found.columns[:3]) == ["Gene id", "Tissue", "num_var"]
    fits = query(con, 'FROM z_reg_fit(t, "Gene id", z, per := Tissue)').set_index("Tissue")
    rows = query(con, 'FROM z_reg_variants(t, "Gene id", z, per := Tissue)')
    for name, part in parts.items():
        alone = query(con, "FROM z_reg_fdr(u, gene, z)", u=part)
        assert_allclose(found[found.Tissue == name].qvalue, alone.qvalue)
        assert_allclose(rows[rows.Tissue == name].pip, query(con, "FROM z_reg_variants(u, gene, z)").pip)
        assert fits.sigma[name] == alone.sigma[0]


def test_row_order_does_not_matter_and_equal_genes_tie(con):
    pairs = simulate(1)
    pairs = pd.concat([pairs, pairs.assign(gene=pairs.gene + 1000)])
    found = query(con, "FROM z_reg_fdr(t, gene, z)", t=pairs)
    assert found.equals(query(con, "FROM z_reg_fdr(t, gene, z)", t=pairs.sample(frac=1, random_state=1)))
    assert found.qvalue[:150].tolist() == found.qvalue[150:].tolist()


def test_bad_genes_get_a_status_and_change_nothing_else(con):
    clean = query(con, "FROM z_reg_fdr(t, gene, z)", t=simulate(1))
    extra = "(0, NULL), (1, 'nan'::DOUBLE), (200, NULL), (201, 'inf'::DOUBLE), (201, 1), (NULL, 9)"
    con.execute(f"CREATE VIEW u AS SELECT gene, z FROM t UNION ALL VALUES {extra}")
    found = query(con, "FROM z_reg_fdr(u, gene, z)")
    assert found.qvalue[:150].equals(clean.qvalue) and found.num_var[:150].equals(clean.num_var)
    assert found.status[150:].tolist() == ["no variant to test", "infinite z", "gene is NULL"]
    assert found.qvalue[150:].isna().all()
    assert query(con, "FROM z_reg_variants(u, gene, z)").pip.isna().tolist()[-7:] == [False] + [True] * 6


def test_far_tails_rank(con):
    con.register("t", simulate(1))
    con.execute("CREATE VIEW u AS SELECT gene, z FROM t UNION ALL VALUES (200, 50), (201, -60), (202, 1000)")
    found = query(con, "FROM z_reg_fdr(u, gene, z)")
    assert found.log_bf[150:].is_monotonic_increasing and np.isfinite(found.log_bf).all()
    assert_allclose(query(con, "FROM z_reg_variants(u, gene, z)").pip[-3:], 1, 1e-5)


@pytest.mark.parametrize("z", [0, 0.5, 8])
def test_one_row(con, z):
    found = query(con, f"WITH t AS (SELECT 'a' AS g, {z} AS x) FROM z_reg_fdr(t, g, x)")
    assert (found.qvalue[0] < 0.05) == (z == 8) and found.status[0] == "ok"


@pytest.mark.parametrize("cut", [0.7, 3])
def test_truncated_input_is_detected(con, cut):
    pairs = simulate(1, genes=500)
    refused(con, "FROM z_reg_fdr(t, gene, z)", "cut at a p-value", t=pairs[pairs.z.abs() > cut])
    assert len(query(con, "FROM z_reg_fdr(t, gene, z, allow_truncated := true)"))


def test_empty_input_and_bad_arguments(con):
    for function in ("z_reg_fdr", "z_reg_fit", "z_reg_variants"):
        assert query(con, f"FROM {function}(t, gene, z)", t=simulate(1)[:0]).empty
        refused(
            con,
            f"FROM {function}(t, gene, z, null_weight := 0.5)",
            f"{function}: null_weight .* 0.5",
            t=simulate(1),
        )
        refused(con, f"FROM {function}(t, gene, z, prior := -2)", f"{function}: prior .* -2")
        refused(con, f"FROM {function}(t, gene, z, effects := 'flat')", f"{function}: effects must be one of")


def test_a_key_named_like_a_result_gives_way(con):
    pairs = pd.concat([simulate(1).assign(status=0), simulate(2).assign(status=1)])
    found = query(con, "FROM z_reg_fdr(t, gene, z, per := status) WHERE status = 'ok'", t=pairs)
    assert len(found) == 300 and list(found.columns[:2]) == ["gene", "status_1"]
    assert query(con, "FROM z_reg_fit(t, gene, z, per := status)").num_genes.tolist() == [150, 150]
    refused(con, "FROM z_reg_fdr(t, 'gene', z)", "'gene' is text, not a column")
    refused(con, "FROM fdr_adjust(t, 0.5, per := 'gene')", "'gene' is text, not a column")
