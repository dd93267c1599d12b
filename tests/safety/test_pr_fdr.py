import numpy as np
import pandas as pd
import pytest
from helpers import ROOT, query, refused, shared
from numpy.testing import assert_allclose
from scipy import stats

import duckfdr
from duckfdr.kernels.safety import pr_fdr as kernel

CALL = "FROM (FROM pr_{}(t, drug, event, reports{}) ORDER BY ALL)"


def as_rows(counts):
    drug, event = np.indices(counts.shape).reshape(2, -1)
    return pd.DataFrame({"drug": drug, "event": event, "reports": counts.ravel()})


@pytest.fixture
def counts():
    rng = np.random.default_rng(1)
    return rng.poisson(np.outer(rng.uniform(0.5, 4, 9), rng.uniform(0.3, 2, 8)) * rng.lognormal(0, 1, (9, 8)))


@pytest.mark.parametrize("a, b, n", [(1, 1, 2), (3, 40, 500), (70, 90, 100), (900, 2000, 50_000)])
def test_the_likelihood_is_scipy_s(a, b, n):
    x, log_psi = np.arange(max(0, a + b - n), a + 1), kernel.grid(1)[0]
    found = kernel.log_likelihoods(np.array([(a, b, one) for one in x], float), float(n), log_psi)
    assert_allclose(np.exp(found).sum(axis=0), 1, 1e-8)
    for k in range(0, len(log_psi), 17):
        expected = stats.nchypergeom_fisher.pmf(x, n, a, b, np.exp(log_psi[k]))
        assert_allclose(np.exp(found[:, k]), expected, 1e-7, 1e-10)


@pytest.mark.parametrize("threshold", [1, 2.5])
def test_against_the_definition(con, counts, threshold):
    options = f", odds_ratio := {threshold}, seed := 3, point_null := false"
    found = query(con, CALL.format("fdr", options), t=as_rows(counts).query("reports > 0"))
    fit = query(con, CALL.format("fit", options)).iloc[0]
    x, n, psi = counts.ravel(), counts.sum(), np.array(fit.odds_ratios)
    a, b = np.repeat(counts.sum(axis=1), 8), np.tile(counts.sum(axis=0), 9)
    y = np.arange(a.max() + 1)
    terms = stats.hypergeom.logpmf(y, n, a[:, None], b[:, None])[..., None] + y[:, None] * np.log(psi)
    terms = np.exp(terms - terms.max(axis=1, keepdims=True))
    likelihood = terms[range(72), x] / terms.sum(axis=1)
    kinds = np.column_stack([np.minimum(a, b), np.maximum(a, b), x])
    _, first, cells = np.unique(kinds, axis=0, return_index=True, return_counts=True)
    mean = 0
    for number in range(10):
        g = np.gradient(np.log(psi)) / np.gradient(np.log(psi)).sum()
        for i, f in enumerate(likelihood[first[kernel.ordering(cells, 3, number)]], 1):
            g = (1 - (i + 1) ** -0.67) * g + (i + 1) ** -0.67 * f * g / (f @ g)
        mean += g / 10
    assert_allclose(fit.weights, mean, 1e-5)
    lfdr = likelihood @ (mean * (psi <= threshold * (1 + 1e-12))) / (likelihood @ mean)
    assert found.reports.tolist() == x.tolist() and fit.num_cells == 72
    assert_allclose(found.lfdr, lfdr, 1e-5)
    assert_allclose(found.qvalue, [found.lfdr[found.lfdr <= one].mean() for one in found.lfdr])
    mean_log = likelihood @ (mean * np.log(psi)) / (likelihood @ mean)
    assert_allclose(np.log(found.posterior_odds_ratio), mean_log, 0, 1e-5)
    assert fit.log_likelihood == pytest.approx(np.log(likelihood @ mean).sum())
    law = stats.nchypergeom_fisher(n, a, b, threshold)
    assert_allclose(found.mid_p, law.sf(x) + law.pmf(x) / 2, 1e-6, 1e-9)
    assert_allclose(found.expected, a * b / n)
    assert_allclose(found.ror, x * (n - a - b + x) / (a - x) / (b - x))
    assert_allclose(found.prr, x / a / ((b - x) / (n - a)))


def test_zeros_repeats_order_threads_and_per(con, counts):
    rows = as_rows(counts)
    expected = query(con, CALL.format("fdr", ""), t=rows)
    single = rows.loc[rows.index.repeat(rows.reports)].assign(reports=1, year=1)
    both, other = pd.concat([single, rows[:20].assign(year=2)]).sample(frac=1), duckfdr.connect(threads=1)
    found = query(other, CALL.format("fdr", ", per := year") + " WHERE year = 1", t=both)
    pd.testing.assert_frame_equal(found.drop(columns="year"), expected, check_exact=True)
    assert query(other, CALL.format("fit", ", per := year")).year.tolist() == [1, 2]


def test_awkward_rows(con, counts):
    odd = pd.DataFrame({"drug": [20, 21, None], "event": 0, "reports": [0, None, 5]})
    found = query(con, CALL.format("fdr", ""), t=pd.concat([as_rows(counts), odd]))
    assert found.status[72:].value_counts().to_dict() == {
        "fixed by the margins": 15,
        "reports is NULL": 1,
        "drug or event is NULL": 1,
    }
    assert found.lfdr[:72].equals(query(con, CALL.format("fdr", ""), t=as_rows(counts)).lfdr)
    refused(con, "FROM pr_fdr(t, drug, event, -1)", "pr_fdr: reports must be a whole number")
    refused(con, "FROM pr_fdr(t, drug, event, 0.5)", "but it is 0.5")
    refused(con, CALL.format("fdr", ", odds_ratio := 0"), "odds_ratio must be")
    for name in ("fdr", "fit"):
        assert query(con, CALL.format(name, ""), t=odd[:0]).empty


@pytest.mark.parametrize("name", ["pr_fdr", "pr_fit"])
def test_too_many_cells_are_refused_before_they_are_formed(con, name):
    con.execute("SET memory_limit = '200MB'; SET temp_directory = ''")
    refused(con, f"FROM {name}(u, i, -i, 1)", f"{name}: drugs times events must be", u={"i": range(20_000)})
    refused(con, f"FROM {name}(u, i, -i, i + 1)", "differ in count or margins", u={"i": range(7000)})


@pytest.mark.parametrize("size, mean", [(3, 1), (5, 0.5), (30, 0.02)])
def test_small_null_tables_seldom_give_a_call(con, size, mean):
    counts = np.random.default_rng(5).poisson(mean, (300, size, size))
    rows = dict(zip("tde", np.nonzero(counts)), x=counts[counts > 0])
    found = query(con, "SELECT DISTINCT t FROM pr_fdr(u, d, e, x, per := t) WHERE qvalue < 0.05", u=rows)
    assert len(found) <= 0.05 * 300


def test_independence_gives_no_calls(con):
    rng = np.random.default_rng(2)
    counts = rng.poisson(np.outer(rng.lognormal(0, 1.5, 100), rng.lognormal(0, 1.5, 100)))
    assert query(con, CALL.format("fdr", ""), t=as_rows(counts)).qvalue.min() > 0.1
    assert query(con, CALL.format("fit", "")).point_null[0]


def test_the_faers_example(con):
    con.execute(f"""CREATE VIEW faers AS FROM '{shared("data/faers_2022q3_counts.tsv")}' WHERE drug < 'Am'""")
    found = query(con, (ROOT / "examples/faers.sql").read_text())
    assert len(found) == 20 and (found.ror > 5).all()


def test_a_result_keeps_its_name(con, counts):
    found = query(
        con, "FROM pr_fdr(t, drug, status, reports)", t=as_rows(counts).rename(columns={"event": "status"})
    )
    assert set(found.status) == {"ok"} and list(found.columns[:3]) == ["drug", "status_1", "reports"]
