import numpy as np
import pandas as pd
import pytest
from helpers import query, refused
from numpy.testing import assert_allclose
from scipy import stats

import duckfdr
from duckfdr.kernels.egenes import mt_z_reg_fdr as kernel

CALL = "FROM mt_z_reg_{}(t, gene, variant, tissue, z{})"
ACTIVE = np.arange(8)[:, None] >> np.arange(3) & 1


def simulate(genes, variants, missing=0.15):
    rng = np.random.default_rng(1)
    z = rng.multivariate_normal(np.zeros(3), 0.7 * np.eye(3) + 0.3, (genes, variants))
    active = (rng.random((genes, 1)) < 0.6) & (rng.random((genes, 3)) < 0.7)
    z[:, 0] += active * rng.multivariate_normal(np.zeros(3), 6 * np.eye(3) + 10, genes)
    z[rng.random(z.shape) < missing] = np.nan
    z[0, :, 2] = np.nan
    gene, variant, tissue = np.indices(z.shape).reshape(3, -1)
    return z, pd.DataFrame({"gene": gene, "variant": variant, "tissue": tissue, "z": z.ravel()}).dropna()


def bayes_factors(z, noise, effects):
    """Equation 4.1, with each variant's density taken over the tissues that have it."""
    out, seen = np.zeros((*z.shape[:2], 8)), ~np.isnan(z)
    for pattern in ACTIVE[1:].astype(bool):
        rows, part = (seen == pattern).all(axis=2), np.ix_(pattern, pattern)
        for c, active in enumerate(ACTIVE):
            covariance = (noise + effects * np.outer(active, active))[part]
            out[rows, c] = stats.multivariate_normal(cov=covariance).pdf(z[rows][:, pattern])
        out[rows] /= out[rows, :1]
    return out.sum(axis=1) / seen.any(axis=2).sum(axis=1)[:, None]


@pytest.mark.parametrize("prior", ["unstructured", "per_tissue"])
def test_the_fit_maximises_the_likelihood_of_the_definition(con, prior):
    z, rows = simulate(400, 8)
    options = f", config_prior := '{prior}', null_weight := 1"
    fit = query(con, CALL.format("fit", options), t=rows).iloc[0]
    noise, effects, pi = np.stack(fit.null_cor), np.stack(fit.effect_cov), np.array(fit.probabilities)
    assert fit.converged and list(fit.configurations[:3]) == ["000", "100", "010"]
    assert_allclose(noise, 0.7 * np.eye(3) + 0.3, atol=0.06)
    bf = bayes_factors(z, noise, effects)
    assert fit.log_likelihood == pytest.approx(np.log(bf @ pi).sum())
    for change in np.random.default_rng(2).normal(0, 0.3, (6, 3, 3)):
        assert np.log(bayes_factors(z, noise, effects + change + change.T) @ pi).sum() < fit.log_likelihood
    slopes = (bf / (bf @ pi)[:, None]).mean(axis=0)
    if prior == "unstructured":
        assert slopes.max() < 1.001
    else:
        assert slopes[0] == pytest.approx(1, abs=1e-3) and pi[3] / pi[1] == pytest.approx(pi[6] / pi[4])
    found, posterior = query(con, CALL.format("fdr", options)), bf * pi / (bf @ pi)[:, None]
    assert_allclose(found.tissue_lfdr, np.delete(posterior @ (1 - ACTIVE), 2), 1e-8, 1e-300)
    # The first gene has no data in the third tissue, so activity there alone is no eQTL.
    assert_allclose(found.groupby("gene").lfdr.first(), [posterior[0, [0, 4]].sum(), *posterior[1:, 0]], 1e-8)
    for own in (found.drop_duplicates("gene")[["lfdr", "qvalue"]], found[found.tissue == 1].iloc[:, 5:7]):
        lfdr, q = own.sort_values(own.columns[0]).to_numpy().T
        assert_allclose(q, np.cumsum(lfdr) / np.arange(1, 401))


def test_one_tissue_is_z_reg_fdr(con):
    rows = simulate(300, 8)[1].query("tissue == 0")
    found = query(con, CALL.format("fdr", ""), t=rows)
    assert_allclose(found.lfdr, query(con, "FROM z_reg_fdr(t, gene, z)").lfdr, atol=1e-4)


def test_order_threads_and_per(con):
    rows = simulate(100, 8)[1]
    expected = query(con, CALL.format("fdr", ""), t=rows)
    both = pd.concat([rows.assign(study="a"), rows.assign(study="b", z=rows.z / 2)]).sample(frac=1)
    other = duckfdr.connect(threads=1)
    found = query(other, CALL.format("fdr", ", per := study") + " WHERE study = 'a'", t=both)
    pd.testing.assert_frame_equal(found.drop(columns="study"), expected, check_exact=True)
    assert query(other, CALL.format("fit", ", per := study")).study.tolist() == ["a", "b"]


def test_thinning_barely_moves_the_fit(con, monkeypatch):
    rows = simulate(500, 100)[1]
    whole = query(con, CALL.format("fdr", ""), t=rows)
    monkeypatch.setattr(kernel, "_BUDGET", 1)
    assert 0 < abs(query(con, CALL.format("fdr", "")).tissue_lfdr - whole.tissue_lfdr).max() < 0.02


def test_awkward_rows(con):
    rows = simulate(60, 8)[1]
    odd = pd.DataFrame({"gene": [70, 71, None, 72], "variant": 0, "tissue": 0, "z": [np.inf, None, 1, 300]})
    found = query(con, CALL.format("fdr", ""), t=pd.concat([rows, odd]))
    assert found.status[-4:].tolist() == ["infinite z", "no variant to test", "ok", "no variant to test"]
    assert found.lfdr.iloc[-2] == 0
    for name in ("fdr", "fit"):
        assert query(con, CALL.format(name, ""), t=rows[:0]).empty
    refused(con, CALL.format("fdr", ""), "same variant more than once", t=pd.concat([rows, rows[:1]]))
    refused(con, CALL.format("fdr", ""), "cut at a p-value", t=simulate(400, 8)[1].query("abs(z) > 2"))
    refused(con, CALL.format("fdr", ", config_prior := 'x'"), "config_prior must be one of")
    refused(
        con, "FROM mt_z_reg_fdr(t, tissue, variant, gene % 11, z)", "tissues must be at most 10, but it is 11"
    )


def test_one_outlier_among_null_genes_is_not_a_model(con):
    rows = simulate(1000, 8, missing=0)[1].query("variant > 0")
    rows.loc[(rows.gene == 5) & (rows.variant == 1), "z"] = [3, -2.5, 2.3]
    assert query(con, CALL.format("fdr", ", null_weight := 1"), t=rows).qvalue.min() < 0.05
    assert query(con, CALL.format("fdr", "")).qvalue.min() == 1


def test_a_result_keeps_its_name(con):
    rows = simulate(60, 8)[1].rename(columns={"tissue": "status"})
    found = query(con, "FROM mt_z_reg_fdr(t, gene, variant, status, z)", t=rows)
    assert set(found.status) == {"ok"} and list(found.columns[:3]) == ["gene", "status_1", "num_var"]
