import numpy as np
import pytest
from helpers import query, refused
from numpy.testing import assert_allclose
from scipy import stats


def test_z_and_p_match_scipy_and_invert_each_other(con):
    z = np.array([-37, -5, -1e-3, 0, 0.5, 1.959964, 20])
    found = query(con, "SELECT p_from_z(z) p, z_from_p(p_from_z(z), sign := z) back FROM t", t={"z": z})
    assert_allclose(found.p, 2 * stats.norm.sf(abs(z)), 1e-12)
    assert_allclose(found.back, z, 1e-11)


def test_far_tails(con):
    z = np.array([1e-9, 3, 50, 60, 1000])
    found = query(con, "SELECT neg_log10_p_from_z(z) x, z_from_neg_log10_p(x, -1) back FROM t", t={"z": z})
    assert_allclose(found.x[1:], -(stats.norm.logsf(z[1:]) + np.log(2)) / np.log(10), 1e-12)
    assert_allclose(found.back, -z, 1e-10)


def test_fisher_z_is_the_z_of_the_scan(con, study):
    scan = "qtl_scan('geno.vcf.gz', 'expr.bed.gz', covariates := 'cov.txt', robust := false)"
    found = query(con, f"SELECT z, fisher_z(slope / slope_se, df) f FROM {scan}")
    assert_allclose(found.f, found.z, 1e-10)


@pytest.mark.parametrize("missing", ["NULL", "'nan'::DOUBLE"])
def test_missing_in_null_out(con, missing):
    calls = (
        "p_from_z(x), z_from_p(x), z_from_p(0.1, x), z_from_neg_log10_p(x), fisher_z(x, 5), fisher_z(1, x)"
    )
    assert con.execute(f"SELECT {calls} FROM (SELECT {missing} AS x)").fetchall() == [(None,) * 6]


def test_edges_and_impossible_values(con):
    assert con.execute("SELECT z_from_p(0), z_from_p(1), p_from_z('inf')").fetchall() == [(np.inf, 0, 0)]
    refused(con, "SELECT z_from_p(1.2)", "z_from_p: p must be between 0 and 1, but it is 1.2")
    refused(con, "SELECT z_from_neg_log10_p(-3)", "z_from_neg_log10_p: x .* -3")
    refused(con, "SELECT fisher_z(1, 0)", "fisher_z: df .* 0")
