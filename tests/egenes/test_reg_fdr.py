import numpy as np
import pandas as pd
import pytest
from helpers import query, refused
from numpy.testing import assert_allclose
from scipy import special, stats

from duckfdr.kernels.egenes.reg_fdr import integral


def log_bf(r, n, sigma):
    """Equation 3.7 over the null density, summed on a fine grid, for centred data of variance 1."""
    u = np.linspace(-1, 1, 40_001) * min(9 * sigma + 2 * np.sqrt(n) * np.arctanh(abs(r)), 15 * np.sqrt(n - 3))
    beta, variance = np.tanh(u / np.sqrt(n - 3)), np.cosh(u / np.sqrt(n - 3)) ** -2
    log_ratio = (n - 1) / 2 * (1 - np.log(variance) - (1 - 2 * beta * r + beta**2) / variance)
    return special.logsumexp(log_ratio + stats.norm.logpdf(u, 0, sigma)) + np.log(u[1] - u[0])


@pytest.fixture
def pairs():
    rng = np.random.default_rng(1)
    n, z = np.repeat(rng.choice([20, 83, 700], 40), 5), rng.normal(size=200)
    z[:100:5] += rng.normal(0, 6, 20)
    return pd.DataFrame({"gene": np.arange(200) // 5, "r": np.tanh(z / np.sqrt(n - 3)), "n": n, "z": z})


@pytest.mark.parametrize("n", [4, 10, 83, 20_000])
def test_the_integral_agrees_with_quadrature(n):
    for r in (0, 0.01, 0.3, 0.9, 0.9999) if n < 100 else (0, 0.01, 0.3):
        for sigma in (0.01, 1, 5, 50):
            found = integral(-n * np.log1p(-r * r), float(n), float(sigma))[0]
            assert found == pytest.approx(log_bf(r, n, sigma), abs=1e-6), (r, sigma)


def test_the_fit_maximises_the_likelihood_of_the_definition(con, pairs):
    found = query(
        con,
        "FROM reg_fdr(t, gene, r, n, effects := 'normal', null_weight := 1, prior := 1 + abs(z))",
        t=pairs,
    )
    pi0, sigma, weight = found.pi0[0], found.sigma[0], (1 + abs(pairs.z.to_numpy())).reshape(40, 5)

    def genes(sigma):
        each = np.reshape([log_bf(r, n, sigma) for r, n in zip(pairs.r, pairs.n)], (40, 5))
        return special.logsumexp(each, 1, weight / weight.sum(axis=1, keepdims=True))

    def likelihood(pi0, log_bfs):
        return np.log(pi0 + (1 - pi0) * np.exp(log_bfs)).sum()

    exact = genes(sigma)
    assert_allclose(found.log_bf, exact, atol=2e-6)
    assert_allclose(found.lfdr, pi0 / (pi0 + (1 - pi0) * np.exp(exact)), 1e-5)
    beside = [likelihood(pi0 + d, exact) for d in (-0.01, 0.01)]
    assert likelihood(pi0, exact) > max(beside + [likelihood(pi0, genes(sigma + d)) for d in (-0.02, 0.02)])
    fit = query(
        con, "FROM reg_fit(t, gene, r, n, effects := 'normal', null_weight := 1, prior := 1 + abs(z))"
    )
    assert fit.converged[0] and fit.log_likelihood[0] == pytest.approx(likelihood(pi0, exact), abs=1e-4)


@pytest.mark.parametrize("effects", ["normal", "mixture"])
def test_large_samples_give_z_reg_fdr(con, pairs, effects):
    exact = query(con, f"FROM reg_fdr(t, gene, tanh(z / 1000), 1000003, effects := '{effects}')", t=pairs)
    plain = query(con, f"FROM z_reg_fdr(t, gene, z, effects := '{effects}')")
    assert_allclose(exact.lfdr, plain.lfdr, atol=1e-4)


def test_the_mixture_reads_r_as_the_z_of_its_t_test(con, pairs):
    t = pairs.r * np.sqrt((pairs.n - 2) / (1 - pairs.r**2))
    pairs["exact"] = stats.norm.isf(stats.t.sf(abs(t), pairs.n - 2))
    found = query(con, "FROM reg_fdr(t, gene, r, n)", t=pairs)
    assert_allclose(found.lfdr, query(con, "FROM z_reg_fdr(t, gene, exact)").lfdr, 1e-3)


def test_it_says_once_what_it_does_not_allow_for(con, pairs, caplog):
    query(con, "FROM reg_fdr(t, gene, r, n, per := gene % 2)", t=pairs)
    assert caplog.text.count("use z_reg_fdr on the column z") == 1


def test_awkward_rows(con, pairs):
    odd = pd.DataFrame({"gene": [50, 51, 52, 52], "r": [-1, None, 0.5, 0.5], "n": [9, 9, None, np.nan]})
    found = query(con, "FROM reg_fdr(t, gene, r, n)", t=pd.concat([pairs, odd]))
    assert found.status[40:].tolist() == ["r is 1 or -1", "no variant to test", "no variant to test"]
    assert_allclose(found.lfdr[:40], query(con, "FROM reg_fdr(u, gene, r, n)", u=pairs).lfdr)
    assert query(con, "FROM reg_fdr(e, gene, r, n)", e=pairs[:0]).empty
    refused(con, "FROM reg_fdr(u, gene, 1.5, n)", "reg_fdr: r must be between -1 and 1, but it is 1.5")
    refused(con, "FROM reg_fdr(u, gene, r, 3)", "n must be between 4 and")
    refused(con, "FROM reg_fdr(u, gene, 0.9, n)", "cut at a p-value")


def test_inverse_average(con):
    """With the pairs' lfdr from the same Bayes factors, the adjusted average is the gene's lfdr exactly."""
    bf, pi0 = np.array([0.2, 30, 1.5, 0.7]), 0.3
    pair = 1 - (1 - pi0) / 4
    lfdr = pair / (pair + (1 - pair) * bf)
    calls = ", ".join(f"inverse_average_lfdr(l{more})" for more in ("", f", {pi0}", f", {pi0}, {pair}"))
    found = query(con, f"SELECT {calls} FROM t", t={"l": [*lfdr, None, np.nan]}).to_numpy()[0]
    assert_allclose(found, [stats.hmean(lfdr), *[pi0 / (pi0 + (1 - pi0) * bf.mean())] * 2])
    assert con.execute("SELECT inverse_average_lfdr(0), inverse_average_lfdr(NULL)").fetchall() == [(0, None)]
    refused(con, "SELECT inverse_average_lfdr(1.2)", "lfdr must be between 0 and 1")
    refused(con, "SELECT inverse_average_lfdr(0.2, 1)", "pi0_gene must be above 0 and below 1")
    refused(con, "SELECT inverse_average_lfdr(0.2, pi0_pair := 0.5)", "needs pi0_gene")


@pytest.mark.parametrize("sigma", [1.0, 2.0])
def test_the_bayes_factor_averages_one_under_the_null(sigma):
    """An excess of 1% is enough to drive pi0 to zero when genes have hundreds of variants."""
    r = np.linspace(0, 0.99, 2001)
    factors = np.exp([integral(-83 * np.log1p(-(one**2)), 83.0, sigma)[0] for one in r])
    assert np.trapezoid(factors * stats.beta.pdf((r + 1) / 2, 40.5, 40.5), r) == pytest.approx(1, abs=0.003)
