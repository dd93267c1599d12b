"""A guess that could reverse a sign is checked against the file, and refused where the file does not settle it."""

import re

import duckdb
import numpy as np
import pandas as pd
import pytest
from helpers import query, shared, write
from numpy.testing import assert_allclose
from scipy import stats

NUMBERS = ("beta", "se", "z", "pvalue", "af")
READ = "FROM read_sumstats('s.txt'{})"


def advice(con, question):
    """The two options that the refusal offers."""
    with pytest.raises(duckdb.Error, match=f"it is unclear {question}") as caught:
        query(con, READ.format(""))
    return [f", {option}" for option in re.findall(r"columns := {.*?}", str(caught.value))]


def save_study(names, seed=1, rows=60, digits=4, raising=False):
    """`names` maps each column of the file to what it holds. Returns the true z."""
    rng = np.random.default_rng(seed)
    se = rng.uniform(0.02, 0.2, rows)
    z = np.abs(rng.normal(size=rows)) if raising else rng.normal(size=rows) * 1.5
    beta, reach = z * se, 1.959964 * se
    sizes = {"beta": beta, "low": beta - reach, "high": beta + reach}
    values = sizes | {f"exp {name}": np.exp(size) for name, size in sizes.items()}
    values |= {"se": se, "z": z, "p": 2 * stats.norm.sf(np.abs(z))}
    columns = {name: values[held].round(digits if held != "p" else 12) for name, held in names.items()}
    table = pd.DataFrame({"SNP": [f"v{i}" for i in range(rows)], **columns})
    table.to_csv("s.txt", sep="\t", index=False)
    return z


@pytest.mark.parametrize(
    "names",
    [
        {"Effect": "exp beta", "SE": "se", "P": "p"},
        {"estimate": "exp beta", "conf.low": "exp low", "conf.high": "exp high", "p.value": "p"},
        {"Effect": "exp beta", "L95": "exp low", "U95": "exp high"},
        {"Effect": "beta", "ci_lower_95": "low", "ci_upper_95": "high"},
        {"beta": "exp beta", "Z": "z"},
        {"Effect": "exp beta", "P": "p"},
        {"OR": "beta", "P": "p"},
        {"BETA": "beta", "SE": "se", "L95": "exp low", "U95": "exp high", "P": "p"},
    ],
    ids=" ".join,
)
@pytest.mark.parametrize("seed", range(3))
def test_the_scale_of_effects_is_found(con, here, names, seed):
    z = save_study(names, seed)
    found = query(con, READ.format(""))
    assert_allclose(found.z[np.abs(z) > 0.01], z[np.abs(z) > 0.01], atol=0.02)
    assert (np.sign(found.beta) == np.sign(z))[np.abs(z) > 0.01].all()


@pytest.mark.parametrize(
    "names", [{"Effect": "beta", "P": "p"}, {"Effect": "beta", "SE": "se"}], ids=" ".join
)
def test_betas_for_the_raising_allele_stay_betas(con, here, names):
    z = save_study(names, raising=True)
    assert_allclose(query(con, READ.format("")).z, z, atol=0.02)


def test_rounded_limits_do_not_make_a_ratio_a_beta(con, here):
    write("s.txt", "SNP OR L95 U95 | a 1.02 1.01 1.03 | b 0.98 0.97 0.99")
    assert_allclose(query(con, READ.format("")).beta, np.log([1.02, 0.98]))


@pytest.mark.parametrize(
    "names, rows", [({"Effect": "exp beta", "P": "p"}, 3), ({"beta": "exp beta", "se": "se"}, 60)]
)
def test_an_effect_that_may_be_a_ratio_is_refused(con, here, names, rows):
    z = save_study(names, rows=rows)
    as_beta, as_ratio = advice(con, "whether .* is a beta or an odds ratio")
    assert_allclose(query(con, READ.format(as_ratio)).z, z, atol=0.02)
    assert (query(con, READ.format(as_beta)).beta > 0).all()


def test_evidence_on_the_scale_that_conflicts_is_refused(con, here):
    write(
        "s.txt", "SNP Effect SE P | a .60653 .1 5.7e-7 | b 1.3499 .1 .0027 | c 1.2214 .1 .0455 | d -9 NA NA"
    )
    advice(con, ".*negative values it is a beta, but by its errors and p-values it is an odds ratio")


# In each, C has the frequency 0.7 and the effect, and T is the other allele.
@pytest.mark.parametrize(
    "text",
    [
        "SNP A1 A2 EAF Freq2 BETA SE | v C T .7 .3 -.2 .1",
        "SNP Allele1 Allele2 EAF Effect StdErr | v C T .7 -.2 .1",
        "SNP Allele1 Allele2 EAF Freq.Allele1.HapMapCEU b se | v C T .7 .6 -.2 .1",
        "SNPID Allele1 Allele2 EAF BETA SE p.value | v T C .7 -.2 .1 .0455",
        "SNP REF ALT AF AF_ref BETA SE | v T C .7 .68 -.2 .1",
        "SNP allele1 allele2 allele2_frequency BETA SE | v T C .7 -.2 .1",
        "SNP Allele1 Allele2 Freq1 BETA SE | v C T .7 -.2 .1",
        "SNPID Allele1 Allele2 Freq1 BETA SE p.value | v C T .7 -.2 .1 .0455",
        "MarkerName Allele1 Allele2 AF_Allele2 Effect StdErr P-value | v T C .7 -.2 .1 .0455",
        "SNP Allele1 Allele2 EAF Effect StdErr Direction | v C T .7 -.2 .1 +-",
        "SNP Allele1 Allele2 EAF BETA SE | v c t .7 -.2 .1",
        "SNP Allele1 Allele2 EAF BETA SE | 1:5:T:C C T .7 -.2 .1",
        "SNP Allele1 Allele2 AF BETA SE Tstat var | v T C .7 -.2 .1 -20 100",
        "SNP A1 A2 AF1 AF2 BETA SE | v C T .7 .3 -.2 .1",
        "SNP A0 A1 A1_AF BETA SE | v T C .7 -.2 .1",
        "SNP alleles tested_allele eaf BETA SE | v T/C C .7 -.2 .1",
        "ID EAF BETA SE | X:5_T/C .7 -.2 .1",
    ],
)
def test_the_effect_allele_is_found(con, here, text):
    write("s.txt", text)
    [row] = query(con, READ.format("")).itertuples()
    assert (row.effect_allele, row.other_allele, row.af, row.z) == ("C", "T", 0.7, pytest.approx(-2, 1e-5))


@pytest.mark.parametrize(
    "text, reason",
    [
        ("SNP Allele1 Allele2 BETA SE | v T C -.2 .1", "no other column tells"),
        (
            "SNP Allele1 Allele2 Freq1 BETA SE Tstat var | v T C .3 -.2 .1 -20 100",
            "Freq1 speaks for Allele1, but",
        ),
        ("SNP A1 A2 Freq.A2 BETA SE | v T C .7 -.2 .1", "effects are usually A1's"),
        ("MarkerName Allele1 Allele2 Freq2 Effect StdErr Direction | v T C .7 -.2 .1 +-", "Direction speaks"),
        ("SNP REF ALT REF_AF BETA SE | v C T .7 -.2 .1", "REF_AF speaks for REF"),
        ("SNP A1 A2 BETA SE" + " | 1:5:T:C T C -.2 .1" * 5, "always comes first"),
        ("SNP A1 A2 AF BETA SE" + " | v T C .7 -.2 .1" * 20, "never below 0.5"),
    ],
    ids=range(7),
)
def test_an_allele_that_the_file_does_not_settle_is_refused(con, here, text, reason):
    write("s.txt", text)
    usual, other = advice(con, f"which allele.*{reason}")
    assert query(con, READ.format(usual)).effect_allele[0] == "T"
    assert query(con, READ.format(other))[["effect_allele", "other_allele"]].values[0].tolist() == ["C", "T"]


def test_a_frequency_follows_the_allele_that_the_user_names(con, here):
    write("s.txt", "SNP A1 A2 Freq1 BETA SE | v T C .25 -.2 .1")
    options = ", columns := {'effect_allele': 'A2', 'other_allele': 'A1'}"
    assert query(con, READ.format(options)).af[0] == 0.75


def test_alleles_need_no_settling_without_an_effect(con, here):
    write("s.txt", "SNP Allele1 Allele2 P | v T C .5")
    assert query(con, READ.format("")).pvalue[0] == 0.5


@pytest.mark.parametrize(
    "text, expected",
    [
        ("SNP A1 A2 freq b se p TEST | v A G .2 .1 .1 .317 add | v A G .2 2 .1 5e-89 sex", {"z": 1}),
        ("SNP P Z beta_cond se_cond z_cond p_cond | v .0027 3 .2 .1 2 .0455", {"z": 2, "pvalue": 0.0455}),
        ("SNP Z BETA SE P | v 2.4 .2 .1 .0455", {"z": 2}),
        ("SNP N BETA SE | v 4 .2 .1", {"n": None}),
        ("SNP N P P(R) OR | v 40 .5 .5 .9", {"n": None}),
        ("gene snp num_var pval pval_acat | g v 90 .001 .3", {"pvalue": 0.3}),
        ("gene snp pval_nominal b_gi pval_emt tests_emt | g v .001 1 .3 300", {"pvalue": 0.3}),
        ("SNP OR P SE | v 0.5(0.3-0.8) .01 NA", {"beta": None, "pvalue": 0.01}),
        ("rs_number OR p-value effects | v 0.5 .01 ++-", {"pvalue": 0.01}),
    ],
    ids=range(9),
)
def test_columns_of_another_analysis_are_not_mixed_in(con, here, text, expected):
    write("s.txt", text)
    [row] = con.sql(READ.format("")).to_arrow_table().to_pylist()
    assert {name: row[name] for name in expected} == expected


@pytest.mark.parametrize(
    "name, expected",
    [
        ("htp.regenie", {"beta": [-0.5, 0.3], "se": [0.1, 0.1], "z": [-5, 3], "effect_allele": ["G", "T"]}),
        ("saige_renamed.txt", {"effect_allele": ["G"], "af": [0.2], "z": [-5]}),
        ("finngen.SUSIE.snp", {"effect_allele": ["G"], "z": [-5]}),
        ("gmmat.txt", {"effect_allele": ["C", "A"], "af": [0.9, 0.7]}),
        ("test_column.txt", {"pvalue": [0.317]}),
        ("mtag.txt", {"z": [-5]}),
        ("plink.meta", {"n": [None]}),
        ("ssf_z.tsv", {"z": [-5]}),
        ("jaxqtl_cis.tsv", {"pvalue": [0.13, 0.56]}),
        (
            "epacts.txt",
            {"pos": [5000, 6000], "other_allele": ["C", "G"], "effect_allele": ["T", "A"], "n": [800] * 2},
        ),
        ("unicode_minus.tsv", {"beta": [0.2, -0.1]}),
        ("space_header.txt", {"z": [2] * 4}),
        ("emp_eqtls.txt", {"z": [-2, 3], "effect_allele": ["G", "T"], "phenotype_id": ["geneA", "geneB"]}),
        ("tensorqtl_interaction.tsv", {"beta": [0.3], "pvalue": [0.0027]}),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_reported_misreads(con, name, expected):
    found = con.sql("FROM read_sumstats(?)", params=[shared(f"misreads/{name}")]).to_arrow_table().to_pydict()
    for column, values in expected.items():
        assert found[column] == (pytest.approx(values, rel=1e-3) if column in NUMBERS else values)
