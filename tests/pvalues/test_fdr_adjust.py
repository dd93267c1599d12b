import numpy as np
import pandas as pd
import pytest
from helpers import query, refused, shared
from numpy.testing import assert_allclose
from scipy import stats


def naive_adjust(p, method, m):
    rank = np.array([np.sum(p <= x) for x in p])
    if method == "bonferroni":
        return np.minimum(p * m, 1)
    if method == "holm":
        return np.minimum([max(y * (m - np.sum(p < y)) for y in p[p <= x]) for x in p], 1)
    scale = m * (np.sum(1 / np.arange(1, m + 1)) if method == "by" else 1)
    return np.minimum([np.min((p * scale / rank)[p >= x]) for x in p], 1)


@pytest.mark.parametrize("method", ["bh", "by", "holm", "bonferroni"])
@pytest.mark.parametrize("size, n_tests", [(1, None), (80, None), (80, 5000)])
def test_matches_the_definition(con, method, size, n_tests):
    p = np.round(np.random.default_rng(size).random(size) ** 9, 6)
    p[size // 2 :: 3] = p[0]
    sql = f"FROM fdr_adjust(t, p, method := '{method}', n_tests := {n_tests or 'NULL'})"
    assert_allclose(query(con, sql, t={"p": p}).qvalue, naive_adjust(p, method, n_tests or size), 1e-12)


def test_matches_r(con):
    expected = pd.read_csv(shared("expected/qvalue_bh_locfdr_leukemia.tsv"), sep="\t")
    data = shared("data/leukemia.tsv")
    assert_allclose(query(con, f"FROM fdr_adjust('{data}', p)").qvalue, expected.bh, 1e-10)
    storey = query(con, f"FROM fdr_adjust('{data}', p, method := 'storey')")
    # R stops its search for the spline's 3 degrees of freedom at about 3.0005.
    assert storey.pi0[0] == pytest.approx(0.6070435, abs=2e-5)
    assert_allclose(storey.qvalue, expected.qvalue, 4e-5)
    assert (sum(expected.bh <= 0.1), sum(storey.qvalue <= 0.1)) == (1579, 1972)


@pytest.mark.parametrize("method", ["bh", "storey"])
@pytest.mark.parametrize("signals", [0, 200])
def test_holds_the_fdr(con, method, signals):
    p = np.random.default_rng(1).random((400, 500))
    p[:, :signals] **= 8
    t = {"p": p.ravel(), "run": np.repeat(np.arange(400), 500)}
    called = (
        query(con, f"FROM fdr_adjust(t, p, '{method}', per := run)", t=t).qvalue.to_numpy().reshape(p.shape)
        <= 0.1
    )
    fdp = called[:, signals:].sum(axis=1) / np.maximum(called.sum(axis=1), 1)
    assert fdp.mean() <= 0.1 + 2 * fdp.std() / 20


@pytest.mark.parametrize("p", [np.linspace(0, 0.9, 500), np.array([0.01, 0.2, 0.99])])
def test_storey_falls_back_to_bh(con, p):
    assert query(con, "FROM fdr_adjust(t, p, 'storey')", t={"p": p}).equals(
        query(con, "FROM fdr_adjust(t, p)")
    )


def test_lfdr_qvalue_is_a_running_mean_with_ties_at_their_largest(con):
    found = query(con, "FROM lfdr_qvalue(t, l)", t={"l": [0.3, 0.0, None, 0.3, 1.0]})
    assert_allclose(found.qvalue, [0.2, 0, np.nan, 0.2, 0.4])


def test_impossible_values(con):
    refused(
        con,
        "FROM fdr_adjust(t, x)",
        "fdr_adjust: p must be between 0 and 1, but it is 1.2",
        t={"x": [0.1, 1.2]},
    )
    refused(con, "FROM lfdr_qvalue(t, -x)", "lfdr_qvalue: lfdr .* -1.2")
    refused(con, "FROM fdr_adjust(t, x / 2, 'fdr')", "method must be one of 'bh', .* 'fdr'")
    refused(
        con, "FROM fdr_adjust(t, x / 2, n_tests := 1)", "n_tests must be at least the number of p-values, 2"
    )


def test_millions_of_rows_keep_their_order(con):
    p = np.random.default_rng(1).random(4_200_000) ** 3
    p[::7] = p[::7].round(2)
    found = query(con, "FROM fdr_adjust(t, p)", t={"p": p})
    gaps = query(con, "SELECT qvalue FROM fdr_adjust(t, if(p < 0.5, p, NULL))").qvalue
    assert gaps.isna().tolist() == (p >= 0.5).tolist()
    assert np.allclose(gaps.dropna(), stats.false_discovery_control(p[p < 0.5]), 1e-12, 0)
    assert (found.p == p).all() and np.allclose(found.qvalue, stats.false_discovery_control(p), 1e-12, 0)


def test_p_values_that_look_cut_are_noted_once(con, caplog):
    t = {"p": np.linspace(0, 0.05, 400), "half": np.arange(400) % 2}
    query(con, "FROM fdr_adjust(t, p, n_tests := 9000)", t=t)
    assert not caplog.messages
    assert (query(con, "FROM fdr_adjust(t, p, 'storey', per := half)").pi0 == 1).all()
    assert caplog.text.count("n_tests") == caplog.text.count("pi0 = 1") == 1


def test_storeys_fallback_is_reported(con, caplog):
    found = query(con, "FROM fdr_adjust(t, p, 'storey')", t={"p": [0.01, 0.2, 0.9]})
    assert set(found.pi0) == {1} and "fell back to pi0 = 1" in caplog.text


@pytest.mark.parametrize("kind", ["BIGINT", "HUGEINT", "DECIMAL(9, 1)", "DOUBLE", "VARCHAR"])
def test_n_tests_can_differ_by_group(con, kind):
    rows = {"p": [0.001, 0.004, 0.001, 0.004, 0.01], "tissue": list("aabbc"), "n": [10, 10, 100, 100, None]}
    found = query(con, f"FROM fdr_adjust(t, p, n_tests := n::{kind}, per := tissue)", t=rows)
    assert found.qvalue.tolist() == pytest.approx([0.01, 0.02, 0.1, 0.2, 0.01])
    refused(con, f"FROM fdr_adjust(t, p, n_tests := n::{kind})", "n_tests must be the same in all rows")


@pytest.mark.parametrize("value", ["'nan'::DOUBLE", "[1]", "true", "{'a': 9}"])
def test_n_tests_must_be_a_number(con, value):
    refused(con, f"FROM fdr_adjust(t, p, n_tests := {value})", "n_tests must be a number", t={"p": [0.1]})
