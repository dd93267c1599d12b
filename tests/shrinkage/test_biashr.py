import numpy as np
import pandas as pd
import pytest
from helpers import effects, posterior_by_quadrature, query, refused, shared
from numpy.testing import assert_allclose
from scipy import stats


def biased(seed, rows, pi0=0.7):
    t = effects(seed, rows, pi0)
    return t.assign(beta=t.beta + np.random.default_rng(0).laplace(0, 0.7, rows))


def test_the_fit_is_optimal_and_posteriors_agree_with_quadrature(con):
    t = biased(1, 3000)
    fit = query(con, "FROM biashr_fit(t, beta, se, is_control)", t=t).iloc[0]
    sd = fit.sd[:, None, None] * ~t.is_control.to_numpy()
    matrix = stats.norm.pdf(t.beta, 0, np.sqrt(sd**2 + fit.control_sd[:, None] ** 2 + t.se.to_numpy() ** 2))
    density = np.einsum("k,m,kmj->j", fit.weights, fit.control_weights, matrix)
    in_g, in_f = (
        (matrix / density).sum(axis=2) @ fit.control_weights,
        fit.weights @ (matrix / density).sum(axis=2),
    )
    in_g[0] += 10 / fit.pi0
    assert fit.converged and in_g.max() <= 3010 * (1 + 1e-8) and in_f.max() <= 3000 * (1 + 1e-8)
    assert fit.log_likelihood == pytest.approx(np.log(density).sum())
    found = query(con, "FROM biashr_lfdr(t, beta, se, is_control)")
    assert found.lfdr.isna().equals(t.is_control)
    for row in found[~t.is_control].sort_values("beta").iloc[[5, 900, -20]].itertuples():
        expected = posterior_by_quadrature(
            fit.weights,
            [stats.norm(0, sd) for sd in fit.sd[1:]],
            lambda u, row=row: (
                fit.control_weights
                @ stats.norm.pdf(row.beta - u, 0, np.hypot(row.se, fit.control_sd)[:, None])
            ),
        )
        assert_allclose([row.lfdr, row.lfsr, row.posterior_mean, row.posterior_sd], expected, 1e-6, 1e-10)


def test_controls_take_the_bias_out_of_the_fdr(con):
    t = biased(2, 60_000)
    ours = query(con, "FROM biashr_lfdr(t, beta, se, is_control) WHERE qvalue <= 0.1", t=t)
    plain = query(con, "FROM ash_lfdr(t, beta, se) WHERE qvalue <= 0.1 AND NOT is_control")
    assert len(ours) > 500 and (ours.theta == 0).mean() < 0.12 < (plain.theta == 0).mean()
    assert query(
        con, "FROM biashr_lfdr(t, beta, se, is_control) WHERE qvalue <= 0.1", t=biased(2, 5000, 1)
    ).empty
    refused(con, "FROM biashr_lfdr(t, beta, se, false)", "there is no control")


def assert_rows_match(found, expected):
    assert_allclose(
        found[["lfdr", "lfsr", "posterior_mean"]], expected[["lfdr", "lfsr", "postmean"]], 1e-3, 1e-4
    )
    assert_allclose(found.posterior_sd**2 + found.posterior_mean**2, expected.second_moment, 1e-3)


def test_matches_the_authors_code_on_simulated_data(con):
    arguments = f"'{shared('data/biashr_simulated.tsv')}', betahat, se, is_control, control_null_weight := 11"
    found = query(con, f"FROM biashr_lfdr({arguments}) WHERE is_control = 0")
    assert_rows_match(found, pd.read_csv(shared("expected/biashr_sim_result.tsv"), sep="\t"))
    assert sum(found.qvalue <= 0.1) == 132


def test_matches_the_authors_code_on_p53(con):
    data, sets = shared("data/p53_trimmed.tsv"), shared("data/p53_c2_gene_sets.tsv")
    summary = pd.read_csv(shared("expected/biashr_p53_summary.tsv"), sep="\t", index_col=0)
    found = query(con, f"FROM biashr_enrichment('{data}', gene, betahat, se, '{sets}', resamples := 200)")
    assert len(found) == 522 and (found.status == "ok").all()
    found = found.set_index("gene_set").loc[summary.index]
    assert_allclose(found[["size", "pi0", "score"]], summary[["size", "pi0", "avg_loglikratio"]], 1e-3, 1e-6)
    for _, expected in pd.read_csv(shared("expected/biashr_p53_result.tsv"), sep="\t").groupby("gene_set"):
        sql = f"FROM biashr_lfdr('{data}', betahat, se, gene NOT IN (SELECT gene FROM members))"
        assert_rows_match(query(con, sql, members=expected).set_index("gene").loc[expected.gene], expected)


def test_enrichment_p_values_are_valid_and_find_a_planted_set(con, here):
    t, rng = effects(3, 2000), np.random.default_rng(1)
    sets = {f"random{i}": rng.choice(t.gene, rng.integers(10, 40), replace=False) for i in range(300)}
    sets |= {"planted": t.gene[t.theta.abs() > 3][:25], "unknown": ["nothing"]}
    (here / "s.gmt").write_text("".join("\t".join([name, "", *genes]) + "\n" for name, genes in sets.items()))
    found = query(con, "FROM biashr_enrichment(t, gene, beta, se, 's.gmt')", t=t)
    assert (
        found.gene_set[found.qvalue <= 0.05].tolist() == ["planted"]
        and found.status.iloc[-1] == "no gene in the table"
    )
    assert 0.02 < (found.pvalue[1:301] <= 0.05).mean() < 0.085
    s = pd.DataFrame(
        [(name, gene) for name, genes in sets.items() for gene in genes], columns=["gene_set", "gene"]
    )
    assert query(
        con, "FROM biashr_enrichment(t, gene, beta, se, s)", s=s.sample(frac=1), t=t.sample(frac=1)
    ).equals(found)
    refused(con, "FROM biashr_enrichment(t, 'x' || gene, beta, se, s)", "no gene is shared")
    refused(con, "FROM biashr_enrichment(t, gene[:2], beta, se, s)", "duplicate gene id")
