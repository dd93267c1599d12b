"""The default model of z_reg_fdr, against its definition and against known truth."""

import numpy as np
import pandas as pd
import pytest
from helpers import query
from numpy.testing import assert_allclose
from scipy import special, stats

SHAPES = {
    "uniform": lambda rng, count: rng.uniform(3.5, 8.7, count),
    "all 4": lambda rng, count: np.full(count, 4.0),
    "normal": lambda rng, count: rng.normal(0, 6.2, count),
}


def simulate(shape, genes, variants, seed=1):
    """A third of the genes have an eQTL, at their first variant."""
    rng = np.random.default_rng(seed)
    z = rng.normal(size=(genes, variants))
    has_eqtl = np.arange(genes) % 3 == 0
    z[:, 0] += has_eqtl * SHAPES[shape](rng, genes)
    gene = np.repeat(np.arange(genes), variants)
    return pd.DataFrame({"gene": gene, "z": z.ravel(), "w": rng.exponential(size=z.size)}), has_eqtl


def naive_bayes_factors(z):
    """Genes by variants by sizes, and the sizes."""
    sizes = [max(2, np.sqrt(2 * np.log(z.shape[1])))]
    while sizes[-1] < abs(z).max():
        sizes.append(1.25 * sizes[-1])
    sizes, z = np.array(sizes), z[:, :, None]
    sd = np.hypot(1, sizes / 8)
    return (stats.norm.pdf(z, sizes, sd) + stats.norm.pdf(z, -sizes, sd)) / 2 / stats.norm.pdf(z), sizes


def naive_weights(likelihood, null_weight):
    """By EM. The null comes first."""
    weights = np.full(likelihood.shape[1], 1 / likelihood.shape[1])
    for _ in range(5000):
        counts = weights * (likelihood.T @ (1 / (likelihood @ weights)))
        counts[0] += null_weight - 1
        weights = counts / counts.sum()
    return weights


@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize("shape, variants, null_weight", [("uniform", 40, 10), ("normal", 3, 1)])
def test_matches_the_definition(con, shape, variants, null_weight, weighted):
    pairs, _ = simulate(shape, 150, variants)
    share = (pairs.w if weighted else 0 * pairs.w + 1).to_numpy().reshape(150, -1)
    share = share / share.sum(axis=1, keepdims=True)
    of_variants, sizes = naive_bayes_factors(pairs.z.to_numpy().reshape(150, -1))
    of_genes = np.einsum("gv,gvk->gk", share, of_variants)
    pi0, *weights = naive_weights(np.column_stack([np.ones(150), of_genes]), null_weight)
    density = pi0 + of_genes @ weights

    arguments = f"t, gene, z, null_weight := {null_weight}" + ", prior := w" * weighted
    found = query(con, f"FROM z_reg_fdr({arguments})", t=pairs)
    assert_allclose(found.lfdr, pi0 / density, 2e-3)
    assert_allclose(found.lfdr, special.expit(special.logit(found.pi0) - found.log_bf))
    fit = query(con, f"FROM z_reg_fit({arguments})").iloc[0]
    assert fit.converged and fit.pi0 == pytest.approx(pi0, abs=1e-4)
    assert fit.sigma == pytest.approx(np.sqrt(np.average(sizes**2 * 65 / 64, weights=weights)), 1e-3)
    assert fit.log_likelihood == pytest.approx(np.log(density).sum(), abs=2e-3)
    pip = share * (of_variants @ weights) / density[:, None]
    assert_allclose(query(con, f"FROM z_reg_variants({arguments})").pip, pip.ravel(), 3e-3, 1e-300)


def calls(con, pairs, z="z", effects="mixture"):
    return query(con, f"FROM z_reg_fdr(t, gene, {z}, effects := '{effects}')", t=pairs).qvalue <= 0.05


@pytest.mark.parametrize("shape", ["uniform", "all 4"])
def test_the_fdr_holds_where_one_normal_fails(con, shape):
    """With over 1,500 calls, the standard error is below 0.006."""
    pairs, has_eqtl = simulate(shape, 9000, 50)
    assert np.mean(~has_eqtl[calls(con, pairs)]) == pytest.approx(0.05, abs=0.018)
    assert np.mean(~has_eqtl[calls(con, pairs, effects="normal")]) > 0.1


def test_normal_effects_cost_it_little_power(con):
    pairs, has_eqtl = simulate("normal", 9000, 50)
    ours, papers = (calls(con, pairs, effects=effects)[has_eqtl].mean() for effects in ("mixture", "normal"))
    assert ours >= papers - 0.02


def test_slightly_wide_z_is_not_read_as_weak_eqtls_everywhere(con):
    """With sizes from 2, pi0 falls from 0.8 to below 0.3."""
    pairs, _ = simulate("normal", 2000, 1000)
    assert query(con, "FROM z_reg_fit(t, gene, 1.01 * z)", t=pairs).pi0[0] > 2 / 3


@pytest.mark.parametrize("z", [1e3, 1e8, 1e100])
def test_one_absurd_z_leaves_the_other_genes_alone(con, z):
    pairs, _ = simulate("uniform", 300, 10)
    before = query(con, "FROM z_reg_fdr(t, gene, z)", t=pairs)
    pairs.loc[0, "z"] = z
    after = query(con, "FROM z_reg_fdr(t, gene, z)", t=pairs)
    assert after.lfdr[0] == 0 and set(after.status) == {"ok"}
    assert_allclose(after.lfdr[1:], before.lfdr[1:], atol=0.02)


def test_a_group_with_nothing_to_fit_has_no_pip(con):
    pairs, _ = simulate("uniform", 60, 10)
    pairs = pd.concat([pairs.assign(k="a", z=np.nan), pairs.assign(k="b"), pairs.assign(k=None)])
    pip = query(con, "FROM z_reg_variants(t, gene, z, per := k)", t=pairs).pip.to_numpy().reshape(3, -1)
    assert np.isnan(pip[0]).all() and pip[1].max() > 0.99
    assert_allclose(pip[1], pip[2])
