import numpy as np
import pandas as pd
import pytest
from helpers import effects, posterior_by_quadrature, query, refused, shared
from numpy.testing import assert_allclose
from scipy import stats

MIXTURES = ["normal", "uniform", "halfuniform"]
POSTERIOR = ["lfdr", "lfsr", "posterior_mean", "posterior_sd"]


def prior_components(fit):
    if not isinstance(fit.lower, np.ndarray):
        return [stats.norm(0, sd) for sd in fit.sd[1:]]
    return [stats.uniform(a, b - a) for a, b in zip(fit.lower[1:], fit.upper[1:])]


def naive_likelihood(fit, x, se):
    if not isinstance(fit.lower, np.ndarray):
        return stats.norm.pdf(x, 0, np.hypot(se, fit.sd[:, None]))
    a, b = fit.lower[1:, None], fit.upper[1:, None]
    return np.vstack(
        [stats.norm.pdf(x, 0, se), (stats.norm.cdf(b, x, se) - stats.norm.cdf(a, x, se)) / (b - a)]
    )


@pytest.mark.parametrize("mixture", MIXTURES)
@pytest.mark.parametrize("rows", [30, 60_000])
def test_the_fit_is_optimal(con, mixture, rows):
    t = effects(1, rows)
    fit = query(con, f"FROM ash_fit(t, beta, se, '{mixture}')", t=t).iloc[0]
    matrix = naive_likelihood(fit, t.beta.to_numpy(), t.se.to_numpy())
    density = fit.weights @ matrix
    gradient = (matrix / density).sum(axis=1)
    gradient[0] += 9 / fit.pi0
    assert (
        fit.converged and fit.weights.sum() == pytest.approx(1) and gradient.max() <= (rows + 9) * (1 + 1e-8)
    )
    assert fit.log_likelihood == pytest.approx(np.log(density).sum(), rel=1e-9)


@pytest.mark.parametrize("mixture", MIXTURES)
def test_posteriors_agree_with_quadrature(con, mixture):
    t = effects(2, 1000)
    fit = query(con, f"FROM ash_fit(t, beta, se, '{mixture}')", t=t).iloc[0]
    found = query(con, f"FROM ash_lfdr(t, beta, se, '{mixture}') ORDER BY beta / se")
    for row in found.iloc[[0, 30, 200, 500, 900, 999]].itertuples():
        expected = posterior_by_quadrature(
            fit.weights, prior_components(fit), stats.norm(row.beta, row.se).pdf
        )
        assert_allclose([getattr(row, name) for name in POSTERIOR], expected, 1e-6, 1e-10)
    assert_allclose(found.svalue, query(con, "FROM lfdr_qvalue(u, lfsr)", u=found).qvalue)


@pytest.mark.parametrize("mixture", ["normal", "uniform"])
def test_matches_ashr(con, mixture):
    expected = pd.read_csv(shared(f"expected/ash_{mixture}_leukemia_result.tsv"), sep="\t")
    found = query(con, f"FROM ash_lfdr('{shared('data/leukemia.tsv')}', betahat, se, '{mixture}')")
    # ashr's solver stops early, which limits its precision.
    assert_allclose(found[["lfdr", "lfsr"]], expected[["lfdr", "lfsr"]], 0, 1e-4)
    # Rows within that of each other may swap places, so running means are compared in order.
    untied = ~expected.lfdr.duplicated(keep=False)
    for name in ("qvalue", "svalue"):
        assert_allclose(np.sort(found[name][untied]), np.sort(expected[name][untied]), 0, 1e-4)
    assert_allclose(
        found[["posterior_mean", "posterior_sd"]], expected[["PosteriorMean", "PosteriorSD"]], 0, 3e-4
    )


@pytest.mark.parametrize("data, ash, cashr", [("leukemia", 3346, 385), ("mouse_heart", 17191, 0)])
def test_table_4_1_of_sun(con, data, ash, cashr):
    sql = f"SELECT count(*) FROM {{}}('{shared(f'data/{data}.tsv')}', betahat, se) WHERE qvalue <= 0.1"
    assert [con.execute(sql.format(name)).fetchall()[0][0] for name in ("ash_lfdr", "cashr_lfdr")] == [
        ash,
        cashr,
    ]


@pytest.mark.parametrize("function", ["ash_lfdr", "cashr_lfdr"])
def test_holds_the_fdr_and_calls_nothing_without_signal(con, function):
    found = query(con, f"FROM {function}(t, beta, se) WHERE qvalue <= 0.1", t=effects(3, 30_000))
    assert len(found) > 1000 and (found.theta == 0).mean() < 0.12
    nulls = pd.concat(effects(seed, 1000, pi0=1).assign(run=seed) for seed in range(10))
    assert (
        query(con, f"FROM {function}(t, beta, se, per := run) WHERE qvalue <= 0.1", t=nulls).run.nunique()
        <= 1
    )


CALLS = [*(f"ash_lfdr(t, beta, se, '{mixture}')" for mixture in MIXTURES), "cashr_lfdr(t, beta, se)"]


@pytest.mark.parametrize("call", [*CALLS, "biashr_lfdr(u, beta, se, control) WHERE NOT control"])
@pytest.mark.parametrize("case", ["one row", "zeros", "z = 1000", "wide se", "tiny units", "all strong"])
def test_awkward_input_gives_finite_results(con, call, case):
    t = effects(4, 300)
    if case == "z = 1000":
        t.loc[0, "beta"] = 1000 * t.se[0]
    scale = {"wide se": np.geomspace(1e-6, 1e6, 300), "tiny units": 1e-80}.get(case, 1)
    t = t.assign(beta=t.beta * {"zeros": 0, "all strong": 1000}.get(case, scale), se=t.se * scale)
    t = t[:1] if case == "one row" else t
    u = pd.concat(
        [t.assign(control=False), t.assign(beta=(t.beta - t.theta).clip(-t.se, t.se), control=True)]
    )
    found = query(con, "FROM " + call, t=t, u=u)
    assert np.isfinite(found[[*POSTERIOR, "qvalue", "svalue"]]).all(axis=None) and found.converged.all()
    assert ((found.lfdr >= 0) & (found.lfdr <= found.lfsr) & (found.lfsr <= 1)).all()
    if case == "z = 1000":
        assert found.lfdr[0] == 0 and found.posterior_mean[0] == pytest.approx(t.beta[0], rel=1e-2)
    if case == "zeros":
        assert_allclose(found.lfdr, 1)


@pytest.mark.parametrize("call", CALLS)
def test_rows_without_error_or_information_stay_out_of_the_fit(con, call):
    t = effects(5, 500)
    clean = query(con, "FROM " + call, t=t)
    pi0 = query(con, "FROM " + call.replace("_lfdr", "_fit")).pi0[0]
    found = query(
        con, "FROM " + call, t=pd.concat([t, pd.DataFrame({"beta": [50, 0, 50], "se": [0, 0, np.inf]})])
    )
    assert found.lfdr[:500].equals(clean.lfdr)
    assert found[POSTERIOR][500:502].values.tolist() == [[0, 0, 50, 0], [1, 1, 0, 0]]
    assert found.lfdr[502] == pytest.approx(pi0) and found.lfsr[502] > pi0


def test_bad_input(con):
    t = effects(1, 3000)
    refused(con, "FROM ash_lfdr(t, beta, -1.5)", "ash_lfdr: se must be at least 0, but it is -1.5", t=t)
    refused(con, "FROM cashr_lfdr(t, 'inf', se)", "cashr_lfdr: beta must be .* inf")
    refused(con, "FROM ash_fit(t, beta, se, 'flat')", "mixture must be one of")
    refused(con, "FROM ash_fit(t, beta, se ^ 200)", "se must be|mixture components")
    refused(con, "FROM ash_lfdr(t, beta, se)", "cut at a p-value", t=t[abs(t.beta / t.se) > 2])
    assert query(con, "FROM ash_lfdr(t, beta, se, allow_truncated := true)").lfdr.notna().all()


def test_fit_per_group_keeps_its_name(con):
    found = query(con, "FROM ash_fit(t, beta, se, per := is_control)", t=effects(1, 400))
    assert found.columns[0] == "is_control" and found.is_control.tolist() == [False, True]
    assert query(con, "FROM ash_fit(t, beta, se)", t=effects(1, 400)[:0]).columns[0] == "pi0"


@pytest.mark.parametrize("mixture", MIXTURES)
def test_diagnostics(con, mixture):
    t = effects(6, 2000)
    fit = query(con, f"FROM ash_fit(t, beta, se, '{mixture}')", t=t).iloc[0]
    found = query(con, f"FROM ash_diagnostics(t, beta, se, '{mixture}') ORDER BY marginal_cdf")
    for row in found.iloc[[0, 700, 1999]].itertuples():
        noise = stats.norm(0, row.se)
        parts = [
            w * g.expect(lambda u, noise=noise, row=row: noise.cdf(row.beta - u))
            for w, g in zip(fit.weights[1:], prior_components(fit))
            if w
        ]
        assert row.marginal_cdf == pytest.approx(fit.pi0 * noise.cdf(row.beta) + sum(parts), abs=1e-7)
    j = np.arange(1, 2001)
    assert_allclose(found.plotting_position, j / 2001)
    assert_allclose(found[["band_lower", "band_upper"]].T, stats.beta.interval(0.99, j, 2001 - j), 1e-9)
    assert found.ks_pvalue[0] == pytest.approx(stats.kstest(found.marginal_cdf, "uniform").pvalue)
    assert (
        found.ks_pvalue[0]
        > 0.05
        > query(con, f"FROM ash_diagnostics(t, beta, 2 * se, '{mixture}')").ks_pvalue[0]
    )


def test_oracle_matches_its_definition_and_is_calibrated(con):
    t = effects(7, 4000)
    found = query(con, "FROM oracle_lfdr(t, beta, se, theta)", t=t)
    densities = stats.norm.pdf(t.beta.to_numpy()[:300], t.theta.to_numpy()[:, None], t.se.to_numpy()[:300])
    assert_allclose(found.lfdr[:300], densities[t.theta == 0].sum(axis=0) / densities.sum(axis=0), 1e-10)
    assert (found.theta[found.qvalue <= 0.2] == 0).mean() == pytest.approx(0.2, abs=0.05)
    assert (query(con, "FROM oracle_lfdr(t, beta, se, 0)").lfdr == 1).all()
