import numpy as np
import pandas as pd
import pytest
from helpers import query, refused, tables, tidy
from scipy import stats

from duckfdr.api.catalog import public

SAMPLES = 120
POPULATION = np.repeat([0, 1], [80, 40])


def two_populations(seed, phenotypes):
    """The second has twice the noise, and most of the minor alleles."""
    rng = np.random.default_rng(seed)
    genotypes = rng.binomial(2, np.where(POPULATION, 0.4, 0.03), (30, SAMPLES))
    values = rng.normal(size=(phenotypes, SAMPLES)) * (1 + POPULATION)
    return genotypes, values, np.vstack([POPULATION, rng.normal(size=SAMPLES)])


@pytest.mark.parametrize("levels", [POPULATION, np.where(POPULATION, "YRI", "CEU")], ids=["numbers", "text"])
def test_it_is_the_inverse_normal_transform_in_each_level(con, levels):
    genotypes, values, covariates = two_populations(1, 5)
    values[0, [3, 100]] = np.nan
    study = tables(genotypes, values, covariates)
    study["c"]["value"] = np.append(levels.astype(str), covariates[1].astype(str))
    found = query(
        con, "FROM qtl_scan(g, p, covariates := c, normalize_within := 'c00000', robust := false)", **study
    )
    by_population = pd.DataFrame(values.T).groupby(POPULATION)
    scores = stats.norm.ppf(by_population.rank() / (by_population.transform("count") + 1)).T
    by_hand = tidy("phenotype_id", scores, chrom="1", pos=1)
    expected = query(con, "FROM qtl_scan(g, p, covariates := c, robust := false)", p=by_hand)
    pd.testing.assert_frame_equal(found, expected, rtol=1e-9)


def test_it_restores_the_level_of_rem_pvalue(con):
    study = tables(*two_populations(2, 600))
    sql = "FROM rem_pvalue(g, p, resamples := 199, covariates := c, {}) WHERE pval_perm <= 0.05"
    allowed = stats.binom.isf(0.001, 600, 0.05)
    assert len(query(con, sql.format("normalize := true"), **study)) > allowed
    assert len(query(con, sql.format("normalize_within := 'c00000'"))) <= allowed


def test_every_study_function_takes_it_last():
    takers = [macro for macro in public().values() if "normalize" in macro.options]
    assert len(takers) == 11 and {macro.options[-1] for macro in takers} == {"normalize_within"}


@pytest.mark.parametrize(
    "options, message",
    [
        ("normalize_within := 'c00000'", "names one of the covariates, but there are none"),
        ("covariates := c, normalize_within := 'site'", "is 'site', but the covariates are c00000, c00001"),
        ("covariates := c, normalize_within := 'c00001'", "c00001 has 120 different values in 120 samples"),
        ("covariates := c, normalize_within := true", "normalize_within must be one covariate's id"),
        ("covariates := c, normalize_within := 'c00000', family := 'binomial'", "does not go with family"),
    ],
)
def test_bad_arguments(con, options, message):
    refused(con, f"FROM qtl_scan(g, p, {options})", message, **tables(*two_populations(1, 2)))


def test_small_levels_are_noted(con, caplog):
    genotypes, values, _ = two_populations(1, 2)
    study = tables(genotypes, values, np.arange(SAMPLES)[None] < 4)
    query(con, "FROM qtl_scan(g, p, covariates := c, normalize_within := 'c00000')", **study)
    assert "c00000 has fewer than 10 samples in 1 of its levels" in caplog.text
