"""The option df of ash, cashr and biashr."""

import numpy as np
import pytest
from helpers import effects, posterior_by_quadrature, query, refused
from scipy import special, stats

from duckfdr.kernels.shrinkage import moderation
from duckfdr.kernels.shrinkage.variance_shape import fit_variance_shape


def small_groups(seed, genes, df=4):
    rng = np.random.default_rng(seed)
    sd, control = np.sqrt(6 / rng.chisquare(6, genes)), np.arange(genes) % 5 == 0
    theta = rng.normal(0, 6, genes) * (rng.random(genes) < 0.15) * ~control
    se = sd * np.sqrt(rng.chisquare(df, genes) / df)
    return {"beta": theta + sd * rng.normal(size=genes), "se": se, "theta": theta, "control": control}


def test_the_prior_of_the_variances_is_recovered():
    se = small_groups(1, 100_000)["se"]
    assert moderation.variance_prior(se**2, np.full(len(se), 4.0)) == pytest.approx((6, 1), 0.05)


def test_log_normal_variances_get_their_own_posterior():
    rng = np.random.default_rng(1)
    df = np.full(30_000, 4.0)
    se = rng.lognormal(0, 0.5, len(df)) * np.sqrt(rng.chisquare(df) / df)
    assert fit_variance_shape(small_groups(1, len(df))["se"], df).share == 0
    shape = fit_variance_shape(se, df)
    assert shape.share == 1

    moderated_se, moderated_df = moderation.moderate(se, df)
    nodes = shape.noise(moderated_se[:50], moderated_df[:50])
    found = sum(np.exp(node.log_weight) * moderated_se[:50] * node.factor for node in nodes)
    sd = np.exp(np.linspace(-5, 5, 2001))[:, None]
    weights = stats.norm.pdf(np.log(sd), 0, 0.5) * stats.chi2.pdf(se[:50] ** 2, 4, scale=sd**2 / 4)
    # The prior's mean and sd are estimated, each to about 1%.
    np.testing.assert_allclose(found, (weights * sd).sum(axis=0) / weights.sum(axis=0), rtol=0.03)


@pytest.mark.parametrize("mixture", ["normal", "uniform"])
def test_the_posterior_is_that_of_a_t_likelihood(con, mixture):
    t, options = small_groups(2, 500), f"(t, beta, se, '{mixture}', df := 4)"
    found, fit = query(con, "FROM ash_lfdr" + options, t=t), query(con, "FROM ash_fit" + options).iloc[0]
    prior_df, scale = moderation.variance_prior(t["se"] ** 2, np.full(500, 4.0))
    sizes = (fit.sd if mixture == "normal" else fit.upper)[1:]
    components = [
        stats.norm(0, size) if mixture == "normal" else stats.uniform(-size, 2 * size) for size in sizes
    ]
    for row in found.iloc[np.argsort(-np.abs(t["beta"]))[[0, 20, 50, 300]]].itertuples():
        noise = stats.t(prior_df + 4, row.beta, np.sqrt((prior_df * scale + 4 * row.se**2) / (prior_df + 4)))
        expected = posterior_by_quadrature(fit.weights, components, noise.pdf)
        assert (row.lfdr, row.lfsr, row.posterior_mean, row.posterior_sd) == pytest.approx(
            expected, 1e-3, 1e-7
        )


@pytest.mark.parametrize(
    "call", ["ash_lfdr(t, beta, se", "cashr_lfdr(t, beta, se", "biashr_lfdr(t, beta, se, control"]
)
def test_three_against_three(con, call):
    called = query(con, f"FROM {call}, df := 4) WHERE qvalue <= 0.05", t=small_groups(3, 8000))
    assert len(called) > 200 and (called.theta == 0).mean() < 0.08
    if "biashr" not in call:  # which only approximates the t likelihood, and shrinks large effects too far
        strong = called[called.beta.abs() > 10]
        assert np.median(strong.posterior_mean / strong.beta) == pytest.approx(1, abs=0.1)


def correlated_groups(seed, factor):
    """One factor, shared by all genes, takes this value in the difference between the groups."""
    t = small_groups(seed, 6000)
    rng = np.random.default_rng(seed)
    sd = np.sqrt(6 / rng.chisquare(6, 6000))
    noise = 0.6 * factor * rng.normal(size=6000).clip(-1.5, 1.5) + 0.85 * rng.normal(size=6000)
    return t | {"beta": t["theta"] + sd * noise, "se": sd * np.sqrt(rng.chisquare(4, 6000) / 4)}


def test_cashr_is_correlated_noise_over_an_independent_chi(con):
    t = correlated_groups(5, 1.8)
    found = query(con, "FROM cashr_lfdr(t, beta, se, df := 4)", t=t)
    fit = query(con, "FROM cashr_fit(t, beta, se, df := 4)").iloc[0]
    se, df = moderation.moderate(t["se"], np.full(6000, 4.0))
    assert fit.converged and fit.omega[1] > 0.1 and min(fit.sd[1:]) >= 3 * np.quantile(se, 0.05)

    orders = np.arange(11)
    series = np.append(1, fit.omega) * (-1.0) ** orders / np.sqrt(special.factorial(orders))
    chi = np.linspace(0, 3, 601)[:, None]
    grid = np.linspace(-60, 60, 6001)
    correlated = stats.norm.pdf(grid * chi) * np.polynomial.hermite_e.hermeval(grid * chi, series)
    density = np.sum(stats.chi.pdf(chi, df[0], scale=df[0] ** -0.5) * chi * correlated, axis=0)
    components = [stats.norm(0, sd) for sd in fit.sd[1:]]
    for row in found.iloc[np.argsort(-np.abs(t["beta"] / se))[[100, 300, 1000, 4000]]].itertuples():

        def noise(theta, row=row):
            return np.interp((row.beta - theta) / se[row.Index], grid, density)

        expected = posterior_by_quadrature(fit.weights, components, noise)
        assert (row.lfdr, row.lfsr, row.posterior_mean, row.posterior_sd) == pytest.approx(expected, 5e-3)


def test_cashr_holds_the_fdr_where_ash_does_not_and_says_so(con, caplog):
    t = correlated_groups(6, 1.8)
    ours = query(con, "FROM cashr_lfdr(t, beta, se, df := 4) WHERE qvalue <= 0.05", t=t)
    assert len(ours) > 100 and (ours.theta == 0).mean() < 0.1 and not caplog.text
    plain = query(con, "FROM ash_lfdr(t, beta, se, df := 4) WHERE qvalue <= 0.05")
    assert (
        plain.theta == 0
    ).mean() > 0.2 and "look correlated, as their central peak is wider" in caplog.text


def test_cashr_finds_small_effects_in_precise_rows(con):
    rng = np.random.default_rng(8)
    sd = np.where(np.arange(3000) % 5, 1, 0.05)
    theta = rng.normal(0, 0.3, 3000) * (rng.random(3000) < 0.2)
    t = {"beta": rng.normal(theta, sd), "se": sd * np.sqrt(rng.chisquare(100, 3000) / 100)}
    ours, plain = (
        query(con, f"FROM {f}_lfdr(t, beta, se, df := 100)", t=t).qvalue <= 0.05 for f in ("cashr", "ash")
    )
    assert ours.sum() >= 0.9 * plain.sum() > 50


@pytest.mark.parametrize("sd, says", [(0.8, "narrower"), (1, None), (1.2, "wider")])
def test_ash_says_when_the_peak_is_not_standard_normal(con, caplog, sd, says):
    rng = np.random.default_rng(7)
    beta = rng.normal(0, sd, 20_000) + rng.normal(0, 2, 20_000) * (rng.random(20_000) < 0.2)
    query(con, "FROM ash_lfdr(t, beta, 1, per := half)", t={"beta": beta, "half": np.arange(20_000) % 2})
    assert caplog.text.count(f"peak is {says}") == 1 if says else "correlated" not in caplog.text


def test_errors_that_are_zero_but_for_rounding_do_no_harm(con):
    t = small_groups(4, 3000)
    t["beta"][:3], t["se"][:3] = 0, 1e-16
    called = query(con, "FROM ash_lfdr(t, beta, se, df := 4) WHERE qvalue <= 0.05", t=t)
    assert len(called) > 100 and (called.theta == 0).mean() < 0.1


def test_odd_degrees_of_freedom(con):
    t = effects(1, 300)
    assert query(con, "FROM ash_lfdr(t, beta, se, df := 'inf')", t=t).equals(
        query(con, "FROM ash_lfdr(t, beta, se)")
    )
    mixed = "CASE WHEN gene = 'g0' THEN NULL WHEN is_control THEN 'inf'::DOUBLE ELSE 5 END"
    for function in ("ash_lfdr", "cashr_lfdr", "ash_diagnostics"):
        found = query(con, f"FROM {function}(t, beta, if(gene = 'g1', 0, se), df := {mixed})").iloc[:, 5]
        assert found.isna().tolist() == [True] * 2 + [False] * 298
    refused(con, "FROM ash_lfdr(t, beta, se, df := 0)", "df must be at least 1, but it is 0")
