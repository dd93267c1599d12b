import numpy as np
import pytest
from helpers import query, refused
from numpy.testing import assert_allclose
from scipy import stats

ALL = "simes(p) s, acat(p) a, fisher_combine(p) f"


@pytest.mark.parametrize("size", [1, 2, 50])
def test_match_their_definitions_and_skip_missing_values(con, size):
    p = np.random.default_rng(size).random(size) ** 2
    found = query(con, f"SELECT {ALL} FROM t", t={"p": [None, *p, np.nan]})
    simes = stats.false_discovery_control(p).min()
    acat = stats.cauchy.sf(np.tan((0.5 - p) * np.pi).mean())
    assert_allclose(found.iloc[0], [simes, acat, stats.combine_pvalues(p).pvalue], 1e-9)


def test_uniform_under_the_null(con):
    t = {"p": np.random.default_rng(1).random(20000), "g": np.arange(20000) // 10}
    found = query(con, f"SELECT {ALL} FROM t GROUP BY g", t=t)
    assert all(stats.kstest(found[column], "uniform").pvalue > 0.01 for column in found)


def test_edges(con):
    assert_allclose(query(con, "SELECT acat(p) FROM t", t={"p": [1e-310, 0.5]}), [[2e-310]], 1e-6)
    assert query(con, f"SELECT {ALL} FROM t", t={"p": [0.0, 1.0]}).iloc[0].tolist() == [0, 0, 0]
    assert_allclose(query(con, f"SELECT {ALL} FROM t", t={"p": [1.0, 1.0]}), 1)
    assert con.execute(f"SELECT {ALL} FROM t WHERE false").fetchall() == [(None, None, None)]
    for function in ("simes", "acat", "fisher_combine"):
        refused(
            con, f"SELECT {function}(p + 0.2) FROM t", f"{function}: p must be between 0 and 1, but it is 1.2"
        )
