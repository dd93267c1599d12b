import numpy as np
import pandas as pd
import pytest
from helpers import query, refused
from numpy.testing import assert_allclose
from scipy import stats

import duckfdr
from duckfdr.kernels.egenes import mt_mixture
from duckfdr.kernels.egenes import mt_z_reg_fdr as kernel
from duckfdr.kernels.egenes.mt_configurations import Variants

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


def bayes_factors(z, noise, effects, mean=0):
    """Equation 4.1, with each variant's density taken over the tissues that have it."""
    out, seen = np.zeros((*z.shape[:2], 8)), ~np.isnan(z)
    for pattern in ACTIVE[1:].astype(bool):
        rows, part = (seen == pattern).all(axis=2), np.ix_(pattern, pattern)
        for c, active in enumerate(ACTIVE):
            covariance = (noise + effects * np.outer(active, active))[part]
            out[rows, c] = stats.multivariate_normal((mean * active)[pattern], covariance).pdf(
                z[rows][:, pattern]
            )
        out[rows] /= out[rows, :1]
    return out.sum(axis=1) / seen.any(axis=2).sum(axis=1)[:, None]


def separate_bayes_factors(z, noise, of_tissues):
    def joint(values, tissues):
        if not tissues.any():
            return 1
        return stats.multivariate_normal(cov=noise[np.ix_(tissues, tissues)]).pdf(values[:, tissues])

    def alone(values, own):
        halves = [stats.norm.pdf(values[:, None], sign * own.mean, np.hypot(1, own.sd)) for sign in (1, -1)]
        return sum(halves) @ own.weight / 2

    out, seen = np.zeros((*z.shape[:2], 8)), ~np.isnan(z)
    for pattern in ACTIVE[1:].astype(bool):
        rows = (seen == pattern).all(axis=2)
        for c, active in enumerate(ACTIVE.astype(bool)):
            effects = [alone(z[rows][:, k], of_tissues[k]) for k in np.flatnonzero(active & pattern)]
            out[rows, c] = (
                np.prod(effects, axis=0) * joint(z[rows], pattern & ~active) / joint(z[rows], pattern)
            )
    return out.sum(axis=1) / seen.any(axis=2).sum(axis=1)[:, None]


def genes_and_weights(seen, variants):
    gene = np.flatnonzero(seen) // variants
    return gene, 1 / np.bincount(gene)[gene]


@pytest.mark.parametrize("prior", ["unstructured", "per_tissue", "independent"])
def test_the_normal_fit_maximises_the_likelihood_of_the_definition(con, prior):
    z, rows = simulate(400, 8)
    options = f", config_prior := '{prior}', null_weight := 1, effects := 'normal'"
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
    elif prior == "independent":
        assert slopes[0] == pytest.approx(1, abs=1e-3) and pi[3] / pi[1] == pytest.approx(pi[6] / pi[4])
    else:  # each number of active tissues, and each tissue, has the share that the posteriors give it
        groups = np.column_stack([ACTIVE, ACTIVE.sum(axis=1)[:, None] == np.arange(4)])
        assert_allclose(pi * slopes @ groups, pi @ groups, atol=1e-3)
        assert pi[5] / pi[6] == pytest.approx(pi[1] / pi[2])
    found, posterior = query(con, CALL.format("fdr", options)), bf * pi / (bf @ pi)[:, None]
    assert_allclose(found.tissue_lfdr, np.delete(posterior @ (1 - ACTIVE), 2), 1e-8, 1e-300)
    # The first gene has no data in the third tissue, so activity there alone is no eQTL.
    assert_allclose(found.groupby("gene").lfdr.first(), [posterior[0, [0, 4]].sum(), *posterior[1:, 0]], 1e-8)
    for own in (found.drop_duplicates("gene")[["lfdr", "qvalue"]], found[found.tissue == 1].iloc[:, 5:7]):
        lfdr, q = own.sort_values(own.columns[0]).to_numpy().T
        assert_allclose(q, np.cumsum(lfdr) / np.arange(1, 401))


def test_the_mixture_matches_its_definition(con, monkeypatch):
    fits, fit_mixture = [], mt_mixture.fit
    monkeypatch.setattr(
        mt_mixture, "fit", lambda *args: fits.append((args[2], fit_mixture(*args))) or fits[-1][1]
    )
    z, rows = simulate(400, 8)
    options = ", null_weight := 1"
    fit = query(con, CALL.format("fit", options), t=rows).iloc[0]
    noise, pi = np.stack(fit.null_cor), np.array(fit.probabilities)
    candidates, mixture = fits[0]
    assert {type(own) for own in candidates} == {mt_mixture.Shared, mt_mixture.Separate}

    def of(component):
        if isinstance(component, mt_mixture.Separate):
            return separate_bayes_factors(z, noise, component.of_tissues)
        return sum(bayes_factors(z, noise, component.covariance, s * component.mean) for s in (1, -1)) / 2

    variants = Variants(
        z.reshape(-1, 3)[seen := ~np.isnan(z).all(axis=2).ravel()], *genes_and_weights(seen, 8)
    )
    bf = sum(weight * of(own) for weight, own in zip(mixture.weights, mixture.components))
    for own in candidates:
        found = own.evidence(variants, noise, 1)
        assert_allclose(found.bf * np.exp(found.top)[:, None], of(own), 1e-8, 1e-200)
        assert np.mean(of(own) @ pi / (bf @ pi)) < 1.01  # so more weight on it would not raise the likelihood
    assert fit.converged and fit.log_likelihood == pytest.approx(np.log(bf @ pi).sum())
    posterior = bf * pi / (bf @ pi)[:, None]
    found = query(con, CALL.format("fdr", options))
    assert_allclose(found.tissue_lfdr, np.delete(posterior @ (1 - ACTIVE), 2), 1e-7, 1e-300)


@pytest.mark.parametrize("effects", ["normal", "mixture"])
def test_one_tissue_is_z_reg_fdr(con, effects):
    rows = simulate(300, 8)[1].query("tissue == 0")
    found = query(con, CALL.format("fdr", f", effects := '{effects}'"), t=rows)
    alone = query(con, f"FROM z_reg_fdr(t, gene, z, effects := '{effects}')")
    assert_allclose(found.lfdr, alone.lfdr, atol=1e-4)


def all_or_one(sizes):
    """Three tenths of the genes act in all four tissues, and a fifth in one."""
    rng = np.random.default_rng(1)
    kind = rng.random((3000, 1))
    active = (kind < 0.3) | ((kind < 0.5) & (rng.integers(4, size=kind.shape) == np.arange(4)))
    z = rng.normal(size=(3000, 10, 4))
    z[:, 0] += active * sizes(rng)
    gene, variant, tissue = np.indices(z.shape).reshape(3, -1)
    return active.ravel(), {"gene": gene, "variant": variant, "tissue": tissue, "z": z.ravel()}


@pytest.mark.parametrize(
    "sizes",
    [
        lambda rng: rng.uniform(3.5, 8.7, (3000, 4)) * rng.choice([-1, 1], (3000, 1)),
        lambda rng: rng.uniform(3.5, 8.7, (3000, 4)) * rng.choice([-1, 1], (3000, 4)),
    ],
    ids=["one sign", "any signs"],
)
def test_tissue_calls_hold_where_the_papers_model_fails(con, sizes):
    """A gene's false calls come several at a time, so the standard error is about 0.005."""
    active, rows = all_or_one(sizes)
    ours = query(con, CALL.format("fdr", ", 'per_tissue'"), t=rows).tissue_qvalue <= 0.05
    assert np.mean(~active[ours]) == pytest.approx(0.05, abs=0.015)
    papers = query(con, CALL.format("fdr", ", 'independent', effects := 'normal'")).tissue_qvalue <= 0.05
    assert np.mean(~active[papers]) > 0.08


def test_order_threads_and_per(con):
    rows = simulate(100, 8)[1]
    expected = query(con, CALL.format("fdr", ""), t=rows)
    both = pd.concat([rows.assign(study="a"), rows.assign(study="b", z=rows.z / 2)]).sample(frac=1)
    other = duckfdr.connect(threads=1)
    found = query(other, CALL.format("fdr", ", per := study") + " WHERE study = 'a'", t=both)
    pd.testing.assert_frame_equal(found.drop(columns="study"), expected, check_exact=True)
    assert query(other, CALL.format("fit", ", per := study")).study.tolist() == ["a", "b"]


def thinning_errors(con, monkeypatch, variants, effects):
    sql = CALL.format("fdr", f", effects := '{effects}'")
    whole = query(con, sql, t=simulate(500, variants)[1])
    monkeypatch.setattr(kernel, "_BUDGET", 1)
    return abs(query(con, sql).tissue_lfdr - whole.tissue_lfdr)


@pytest.mark.parametrize("effects", ["normal", "mixture"])
def test_thinning_barely_moves_the_fit(con, monkeypatch, effects):
    assert 0 < thinning_errors(con, monkeypatch, 100, effects).max() < 0.02


def test_results_from_a_sample_are_as_close_as_the_manual_says(con, monkeypatch):
    errors = thinning_errors(con, monkeypatch, 200, "mixture")
    assert errors.mean() < 0.005 and errors.max() < 0.05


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
    refused(con, CALL.format("fdr", ", effects := 'x'"), "effects must be one of")
    refused(
        con, "FROM mt_z_reg_fdr(t, tissue, variant, gene % 11, z)", "tissues must be at most 10, but it is 11"
    )


def test_one_outlier_among_null_genes_is_not_a_model(con):
    rows = simulate(1000, 8, missing=0)[1].query("variant > 0")
    rows.loc[(rows.gene == 5) & (rows.variant == 1), "z"] = [3, -2.5, 2.3]
    assert (
        query(con, CALL.format("fdr", ", null_weight := 1, effects := 'normal'"), t=rows).qvalue.min() < 0.05
    )
    assert query(con, CALL.format("fdr", ", effects := 'normal'")).qvalue.min() == 1
    assert query(con, CALL.format("fdr", "")).qvalue.min() == 1


def in_the_first_tissue(seed, genes, eqtls):
    z = np.random.default_rng(seed).normal(size=(genes, 10, 6))
    z[:eqtls, 0, 0] = 8
    gene, variant, tissue = np.indices(z.shape).reshape(3, -1)
    return {"gene": gene, "variant": variant, "tissue": tissue, "z": z.ravel()}


@pytest.mark.parametrize("seed, genes, eqtls", [(0, 500, 10), (1, 500, 10), (2, 100, 3), (2, 100, 1)])
def test_a_few_eqtls_are_found_and_not_spread_to_other_tissues(con, seed, genes, eqtls):
    found = query(con, CALL.format("fdr", ", 'per_tissue'"), t=in_the_first_tissue(seed, genes, eqtls))
    assert (found.tissue_qvalue[found.tissue == 0][:eqtls] < 1e-4).all()
    assert found.tissue_qvalue[found.tissue > 0].min() > 0.01


def test_a_result_keeps_its_name(con):
    rows = simulate(60, 8)[1].rename(columns={"tissue": "status"})
    found = query(con, "FROM mt_z_reg_fdr(t, gene, variant, status, z)", t=rows)
    assert set(found.status) == {"ok"} and list(found.columns[:3]) == ["gene", "status_1", "num_var"]
