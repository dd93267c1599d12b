"""With few samples, z is held to the t test, so that it stays standard normal where there is no effect."""

import numpy as np
import pytest
from helpers import query
from numpy.testing import assert_allclose
from scipy import stats


def scan(con, samples, options=""):
    rng = np.random.default_rng(1)
    made = {}
    for name, key, value, values in [
        ("g", "variant_id", "dosage", rng.binomial(2, 0.4, (2000, samples))),
        ("p", "phenotype_id", "value", rng.uniform(size=(200, samples))),  # which passes the tests for tails
    ]:
        rows, columns = np.indices(values.shape).reshape(2, -1)
        made[name] = {key: rows, "sample_id": columns, value: values.ravel()}
    sql = f"SELECT z, r, df, pval_nominal FROM qtl_scan(g, p, NULL{options}) WHERE z IS NOT NULL"
    found = query(con, sql, **made)
    return found.assign(fisher=np.sqrt(found.df - 1) * np.arctanh(found.r))


def test_z_is_the_smaller_of_fishers_and_the_t_tests(con, caplog):
    found = scan(con, 14)
    expected = np.sign(found.r) * np.minimum(abs(found.fisher), stats.norm.isf(found.pval_nominal / 2))
    assert np.mean(np.isclose(found.z, expected, 0, 1e-3)) > 0.998  # the rest are skewed by chance
    assert (abs(found.z) <= abs(expected) + 1e-3).all() and (abs(found.z) < abs(found.fisher) - 0.2).any()
    assert "too small" not in caplog.text


@pytest.mark.parametrize("samples, options", [(14, ", robust := false"), (102, "")])
def test_otherwise_z_is_fishers(con, samples, options):
    found = scan(con, samples, options)
    assert_allclose(found.z, found.fisher, atol=1e-12)
