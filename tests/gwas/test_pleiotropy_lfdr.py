import numpy as np
import pandas as pd
import pytest
from helpers import query, refused
from numpy.testing import assert_allclose
from scipy import stats


def simulate(seed, rows, weights=(0.85, 0.04, 0.03, 0.08), cor=0.3):
    rng = np.random.default_rng(seed)
    kind = rng.choice(4, rows, p=weights)
    z = rng.multivariate_normal([0, 0], [[1, cor], [cor, 1]], rows)
    z += rng.normal(0, [3, 4], (rows, 2)) * np.column_stack([kind >= 2, kind % 2])
    return pd.DataFrame({"a": z[:, 0], "b": z[:, 1], "true": kind >= 2})


def naive_terms(t, fit):
    return np.array(
        [
            fit[f"pi{i}{j}"]
            * stats.multivariate_normal.pdf(
                t[["a", "b"]],
                cov=[
                    [1 + i * fit.sigma1**2, fit[f"sigma{i}{j}"]],
                    [fit[f"sigma{i}{j}"], 1 + j * fit.sigma2**2],
                ],
            )
            for i in (0, 1)
            for j in (0, 1)
        ]
    )


@pytest.mark.parametrize(
    "rows, options", [(20_000, ""), (20_000, ", free_covariances := true"), (150_000, "")]
)
def test_matches_the_definition_and_the_truth(con, rows, options):
    t = simulate(1, rows)
    fit = query(con, f"FROM pleiotropy_fit(t, a, b{options})", t=t).iloc[0]
    found, terms = query(con, f"FROM pleiotropy_lfdr(t, a, b{options})"), naive_terms(t, fit)
    assert_allclose(found.lfdr, terms[:2].sum(axis=0) / terms.sum(axis=0), 1e-9)
    best = np.log(terms.sum(axis=0)).sum()
    assert fit.converged and fit.log_likelihood == pytest.approx(best, rel=1e-4)
    for name in ("sigma1", "sigma2", "sigma11"):
        for step in (-0.03, 0.03):
            moved = fit.copy()
            moved[name] += step
            assert np.log(naive_terms(t, moved).sum(axis=0)).sum() < best
    assert_allclose(
        fit[["pi00", "pi11", "sigma1", "sigma2", "sigma00"]].astype(float), [0.85, 0.08, 3, 4, 0.3], 0.12
    )
    assert 1 - found.true[found.qvalue <= 0.1].mean() == pytest.approx(0.1, abs=0.025)


@pytest.mark.parametrize("weights", [(1, 0, 0, 0), (0.9, 0.1, 0, 0)])
def test_no_flood_without_signal(con, weights):
    t = pd.concat(simulate(seed, 2000, weights).assign(run=seed) for seed in range(15))
    found = query(con, "FROM pleiotropy_lfdr(t, a, b, per := run)", t=t)
    assert sum(found.qvalue <= 0.1) <= 3 and found.converged.all()


def test_known_overlap_and_awkward_input(con):
    t = simulate(1, 1000)
    assert query(con, "FROM pleiotropy_fit(t, a, b, null_cor := 0.25)", t=t).sigma00[0] == 0.25
    for z in ("a, a", "0, 0", "a * 1000, b"):
        assert query(con, f"FROM pleiotropy_lfdr(t, {z})").lfdr.between(0, 1).all()
    refused(con, "FROM pleiotropy_lfdr(t, a, b, null_cor := 1.5)", "null_cor .* 1.5")
    refused(con, "FROM pleiotropy_lfdr(t, a, b)", "cut at a p-value", t=t[t.a.abs() > 2])
