import itertools

import numpy as np
import pytest
from helpers import query

from duckfdr.kernels.dependence.permutation_moments import cumulants, invariants


def test_the_moments_are_those_of_every_permutation():
    rng, centring = np.random.default_rng(1), np.eye(7) - 1 / 7
    a, b = (centring @ (x + x.T) @ centring for x in rng.normal(size=(2, 7, 7)))
    sums = np.array([np.sum(a * b[np.ix_(order, order)]) for order in itertools.permutations(range(7))])
    found = np.empty((2, 1, 12))
    for matrix, out in zip((a, b), found):
        invariants(matrix, np.ones(7), out[0])
    expected = [sums.mean(), sums.var(), np.mean((sums - sums.mean()) ** 3)]
    assert np.concatenate(cumulants(*found, 7)) == pytest.approx(expected)


def groups(seed, count, n):
    rng = np.random.default_rng(seed)
    columns = {
        "g": rng.binomial(2, 0.3, count * n),
        "e": rng.normal(size=count * n),
        "z": rng.random(count * n),
    }
    return {"k": np.arange(count * n) // n, "counts": rng.poisson(2, count * n), **columns}


@pytest.mark.parametrize("arguments", ["g, e", "counts, g", "g, e, adjust_for := z", "g, e, 'euclidean'"])
def test_tied_data_have_their_own_null(con, arguments):
    p = query(con, f"SELECT rank_cover({arguments}).pvalue AS p FROM t GROUP BY k", t=groups(1, 2000, 60)).p
    assert 0.035 < (p <= 0.05).mean() < 0.065 and 0.45 < (p <= 0.5).mean() < 0.56


def test_power_rises_and_the_statistic_stays(con):
    sql = """SELECT unnest(rank_cover(g, {0})), rank_cover(g, {0}, robust := false) AS plain FROM t GROUP BY k"""
    for y, power in (("e + 0.3 * g", 0.5), ("e * (1 + 0.3 * g)", 0.6)):
        found = query(con, sql.format(y), t=groups(2, 300, 300))
        assert (found.pvalue <= 0.05).mean() > power > 1.7 * (found.plain.str["pvalue"] <= 0.05).mean()
        assert found.statistic.tolist() == found.plain.str["statistic"].tolist()
