"""A pair's result depends on that pair alone, and not on the variants and phenotypes that are read with it."""

import numpy as np
import pandas as pd
import pytest
from helpers import query, tables, tidy

SAMPLES, VARIANTS, PHENOTYPES = 100, 60, 12
SCANS = {
    "linear": "qtl_scan(g, p, covariates := c)",
    "normalised": "qtl_scan(g, p, covariates := c, normalize := true)",
    "conditioned": "qtl_scan(g, p, covariates := c, condition_on := 'v00000')",
    "mixed": "qtl_scan(g, p, covariates := c, kinship := k)",
    "binomial": "qtl_scan(g, p, covariates := c, family := 'binomial')",
    "counts": "qtl_scan(g, p, covariates := c, family := 'negative_binomial', library_sizes := sizes)",
    "interaction": "interaction_scan(g, p, c)",
}


def phenotypes(rng, scan, genotypes):
    """Each has a dominant outlier, in a sample with many minor alleles."""
    shape = (PHENOTYPES, SAMPLES)
    outlier = np.eye(SAMPLES)[np.argsort(-genotypes.sum(axis=0))[:PHENOTYPES]]
    if scan == "binomial":
        return np.maximum(outlier, rng.random(shape) < 0.02)
    if scan == "counts":
        return rng.poisson(5, shape) + 200 * outlier
    return rng.normal(size=shape) + 12 * outlier


@pytest.mark.parametrize("scan", SCANS)
@pytest.mark.parametrize("seed", [1, 2])
def test_other_variants_and_phenotypes_change_nothing(con, scan, seed):
    rng = np.random.default_rng(seed)
    genotypes = rng.binomial(2, rng.uniform(0.01, 0.3, (VARIANTS, 1)), (VARIANTS, SAMPLES)).astype(float)
    values = phenotypes(rng, scan, genotypes)
    covariates = rng.normal(size=(1, SAMPLES))
    samples = tidy("id", values[:1])["sample_id"]
    sibships = np.kron(np.eye(SAMPLES // 4), (np.eye(4) + 1) / 2)
    kinship = {"sample_id": np.repeat(samples, SAMPLES), "other_id": np.tile(samples, SAMPLES)}
    query(con, "FROM k", k=kinship | {"kinship": sibships.ravel()})
    query(con, "FROM sizes", sizes={"sample_id": samples, "library_size": np.full(SAMPLES, 1e6)})

    def results(more_variants, more_phenotypes):
        study = tables(
            np.vstack([genotypes, *more_variants]), np.vstack([values, *more_phenotypes]), covariates
        )
        own = f"variant_id < 'v{VARIANTS:05}' AND phenotype_id < 'p{PHENOTYPES:05}'"
        return query(con, f"FROM {SCANS[scan]} WHERE {own} ORDER BY phenotype_id, variant_id", **study)

    alone = results([], [])
    assert alone.z.notna().sum() > 100
    first_sample = np.arange(SAMPLES) == 0
    neighbours = [
        ([np.where(first_sample, 0.5, genotypes[1])], []),
        ([np.where(first_sample, np.nan, genotypes[1])], []),
        ([], [np.where(first_sample, np.nan, values[0])]),
    ]
    for more_variants, more_phenotypes in neighbours:
        pd.testing.assert_frame_equal(results(more_variants, more_phenotypes), alone, rtol=1e-6, atol=1e-9)
