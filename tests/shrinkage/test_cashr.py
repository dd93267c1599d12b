import math

import numpy as np
import pandas as pd
import pytest
from helpers import effects, posterior_by_quadrature, query, shared
from numpy.testing import assert_allclose
from scipy import special, stats

GAMMA = np.array([0, 20, 0, 40, 0, 80, 0, 160, 0, 320])


def noise_density(z, omega, shrink=1.0):
    terms = [
        w * (-shrink) ** k * special.eval_hermitenorm(k, z) / math.sqrt(math.factorial(k))
        for k, w in enumerate([1, *omega])
    ]
    return stats.norm.pdf(z) * sum(terms)


def naive_objective(t, sd, weights, omega):
    x, se = t.beta.to_numpy(), t.se.to_numpy()
    total = np.hypot(se, sd[:, None])
    density = weights @ (np.maximum(noise_density(x / total, omega, se / total), 0) / total)
    return np.log(density).sum() + 9 * np.log(weights[0]) - GAMMA @ np.abs(omega)


def authors_omega(name):
    return (
        pd.read_csv(shared("expected/cashr_omega_from_figures.tsv"), sep="\t", index_col=0)
        .loc[name]
        .iloc[2:]
        .to_numpy(float)
    )


def correlated(seed, rows):
    t = effects(seed, rows)
    loading = np.random.default_rng(seed).choice([-0.6, 0, 0.6], rows, p=[0.3, 0.3, 0.4])
    return t.assign(beta=t.theta + (t.beta - t.theta) * np.sqrt(1 - loading**2) + 1.8 * loading * t.se)


def test_posteriors_agree_with_quadrature(con):
    t = correlated(1, 5000)
    fit = query(con, "FROM cashr_fit(t, beta, se)", t=t).iloc[0]
    assert fit.converged and abs(fit.omega).max() > 0.1
    assert fit.objective == pytest.approx(naive_objective(t, fit.sd, fit.weights, fit.omega), rel=1e-10)
    found = query(con, "FROM cashr_lfdr(t, beta, se) ORDER BY beta / se")
    for row in found.iloc[[30, 300, 2500, 4000, 4950]].itertuples():
        expected = posterior_by_quadrature(
            fit.weights,
            [stats.norm(0, sd) for sd in fit.sd[1:]],
            lambda theta, row=row: noise_density((row.beta - theta) / row.se, fit.omega),
        )
        assert_allclose([row.lfdr, row.lfsr, row.posterior_mean, row.posterior_sd], expected, 1e-5, 1e-7)


@pytest.mark.parametrize("rows", [3000, 60_000])
def test_no_feasible_step_improves_the_fit(con, rows):
    t = correlated(2, rows)
    fit = query(con, "FROM cashr_fit(t, beta, se)", t=t).iloc[0]
    grid, rng = np.linspace(-10, 10, 20001), np.random.default_rng(1)
    assert fit.converged and noise_density(grid, fit.omega).min() >= -1.01e-9
    used = fit.weights > 0
    # The constraints are convex, so a step towards any true density stays within them.
    for mean in rng.uniform(-0.5, 0.5, 6):
        other = np.array([(-mean) ** k / math.sqrt(math.factorial(k)) for k in range(1, 11)])
        omega = fit.omega + 1e-3 * (other - fit.omega)
        assert naive_objective(t, fit.sd[used], fit.weights[used], omega) <= fit.objective + 1e-6


@pytest.mark.parametrize("name", "abcd")
def test_ecn_matches_the_authors_on_gtex_nulls(con, name):
    path, theirs = shared("data/gtex_liver_null_z.tsv"), authors_omega(f"gtex_z_{name}")
    fit = query(con, f"FROM ecn_fit('{path}', z_{name})").iloc[0]
    z = pd.read_csv(path, sep="\t")[f"z_{name}"].to_numpy()
    assert fit.converged and fit.log_likelihood == pytest.approx(np.log(noise_density(z, fit.omega)).sum())
    assert_allclose(fit.omega, theirs, 0, 0.01)
    # Their omega is read from a figure, and for set a it breaks the constraint.
    feasible = noise_density(np.linspace(-10, 10, 2001), theirs).min() > -1e-8
    assert feasible == (name != "a")
    assert not feasible or fit.objective >= np.log(noise_density(z, theirs)).sum() - GAMMA @ abs(theirs)


def test_leukemia_reaches_a_higher_objective_than_the_authors(con):
    path, theirs = shared("data/leukemia.tsv"), authors_omega("leukemia")
    fit = query(con, f"FROM cashr_fit('{path}', betahat, se)").iloc[0]
    # The high orders differ by up to 0.03, along a direction that the data do not see.
    z = np.linspace(-5, 5, 101)
    assert_allclose(noise_density(z, fit.omega), noise_density(z, theirs), 0, 3e-3)
    assert_allclose([fit.pi0, *fit.omega[:4]], [0.8146, *theirs[:4]], 0, 0.01)
    t = pd.read_csv(path, sep="\t").rename(columns={"betahat": "beta"})
    total = np.hypot(t.se.to_numpy(), fit.sd[:, None])
    matrix = noise_density(t.beta.to_numpy() / total, theirs, t.se.to_numpy() / total).clip(0) / total
    weights = fit.weights
    for _ in range(500):  # EM under their omega
        gradient = matrix @ (1 / (weights @ matrix)) + np.eye(len(weights))[0] * 9 / weights[0]
        last, weights = weights, weights * gradient / (len(t) + 9)
    assert naive_objective(t, fit.sd, last, theirs) + gradient.max() - (len(t) + 9) < fit.objective
    expected = pd.read_csv(shared("expected/cashr_derived_leukemia.tsv"), sep="\t")
    found = query(con, f"FROM cashr_lfdr('{path}', betahat, se)")
    assert_allclose(found.qvalue, expected.qvalue, 0, 0.01)
