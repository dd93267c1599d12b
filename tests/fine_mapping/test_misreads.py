"""Small inputs, each of a kind that fine-mapping or colocalisation can get wrong in silence."""

import numpy as np
import pytest
from helpers import query, run, shared

FINE_MAP = "FROM fine_map_sumstats('{}', 'L', beta / se, n, 'panel.vcf')"
BOTH = f"WITH g AS ({FINE_MAP.format('gwas.tsv')}), e AS ({FINE_MAP.format('eqtl.tsv')})"


@pytest.fixture(autouse=True)
def misreads(monkeypatch):
    monkeypatch.chdir(shared("misreads"))


def sets(found):
    return [set(members.pos) for _, members in found.groupby("credible_set")]


def test_a_very_strong_signal_keeps_its_top_variant(con, geuvadis):
    panel = geuvadis.split(", ")[0]
    found = query(con, f"FROM fine_map_sumstats('strong_signal.tsv', 'L', beta / se, n, {panel})")
    assert sets(found) == [{41086497, 41087095}]


def test_an_effect_has_the_sign_and_size_of_one_model(con, caplog):
    """Most carriers are higher by 1. Outliers among the others make the slope -8.11."""
    sql = "FROM fine_map('sign.vcf', 'sign.bed', robust := {}) WHERE credible_set = 1"
    [ranks] = query(con, sql.format("true")).itertuples()
    assert 0.5 < ranks.posterior_mean < 1.2
    assert ranks.log_bf[0] == pytest.approx((ranks.posterior_mean / ranks.posterior_sd) ** 2 / 2, rel=0.05)
    assert ranks.status == "the ranks and the mean move opposite ways"
    assert "the mean the other" in caplog.text
    [mean] = query(con, sql.format("false")).itertuples()
    assert mean.posterior_mean == pytest.approx(-8.11, rel=0.05)
    assert mean.status == "ok"


def test_a_palindrome_of_unknown_strand_is_left_out(con):
    found = query(con, "FROM fine_map_sumstats('palindrome.tsv', locus, z, n, 'palindrome.vcf')")
    assert found.pip[10] > 0.999
    assert np.isnan(found.pip[11])
    assert found.status.tolist() == ["ok"] * 11 + ["its alleles cannot be aligned"]


@pytest.mark.parametrize("file", ["gwas.tsv", "gwas_n_varies.tsv"])
def test_a_sound_panel_gives_one_set_and_no_blame_though_n_varies(con, caplog, file):
    found = query(con, FINE_MAP.format(file))
    assert sets(found) == [{3000}]
    assert set(found.status) == {"ok"}
    assert not caplog.text


def test_a_missing_n_is_named(con, caplog):
    sql = "WITH t AS (FROM read_sumstats('gwas_no_n.tsv')) FROM fine_map_sumstats(t, 'L', z, n, 'panel.vcf')"
    assert set(query(con, sql).status) == {"n is missing"}
    assert "n is missing for 40 variants" in caplog.text


def test_an_error_of_zero_costs_only_its_variant(con):
    found = query(con, FINE_MAP.format("gwas_se_zero.tsv"))
    assert found.status[3] == "z is impossible"
    assert found.pip.isna().sum() == 1
    assert sets(found) == [{3000}]


def test_an_insertion_and_a_deletion_do_not_colocalise(con):
    sql = """WITH a AS (FROM fine_map('two_indels.vcf', 'insertion.bed')),
                  b AS (FROM fine_map('two_indels.vcf', 'deletion.bed')) FROM coloc_signals(a, b, prior := '{}')"""
    for prior in ("auto", "fixed"):
        assert query(con, sql.format(prior)).h3.tolist() == pytest.approx([1], abs=1e-3)


def test_a_deletion_is_not_matched_to_an_insertion(con):
    found = query(con, "FROM match_alleles('indel.tsv', 'indel_panel.vcf')")
    assert found.allele_match.tolist() == ["absent", "same"]
    found = query(con, "FROM match_alleles('indel_counts_ref.tsv', 'indel_reference.tsv')")
    assert found.variant_id.tolist() == ["del", "ins"]
    assert found.beta.tolist() == [-0.5, -0.1]


def test_lone_alleles_show_that_strands_differ(con):
    sql = "WITH t AS (FROM read_sumstats('one_allele.assoc.linear')) FROM match_alleles(t, 'one_allele_reference.tsv')"
    found = query(con, sql)
    np.testing.assert_array_equal(found.beta, [0.5, 0.5, 0.5, 0.5, np.nan])
    assert found.allele_match.tolist() == ["strand", "strand", "same", "same", "ambiguous"]


def test_plink_1_colocalises_as_plink_2_does(con, tmp_path):
    people = query(con, "FROM read_genotypes('panel.vcf') WHERE pos = 3000")
    people["trait"] = 0.5 * people.dosage + np.random.default_rng(1).normal(size=len(people))
    people[["sample_id", "sample_id", "trait"]].to_csv(tmp_path / "y", sep=" ", header=False, index=False)
    common = ["--vcf", "panel.vcf", "--double-id", "--pheno", tmp_path / "y", "--out", tmp_path / "o"]
    run("plink1.9", *common, "--linear", "--allow-no-sex")
    run("plink2", *common, "--glm", "allow-no-covars")
    sql = f"""{BOTH}, t AS (FROM read_sumstats('{tmp_path}/o.{{}}')),
        p AS (FROM fine_map_sumstats(t, 'L', z, n, 'panel.vcf')) FROM coloc_signals({{}}, details := true)"""
    for sides in ("p, g", "g, p", "p, p"):
        old = query(con, sql.format("assoc.linear", sides))
        new = query(con, sql.format("PHENO1.glm.linear", sides))
        assert old.num_var.tolist() == new.num_var.tolist() == [40]
        assert old.h4[0] == pytest.approx(new.h4[0], abs=1e-3)
        assert old.h4[0] > 0.5
        if sides != "p, p":  # two lone alleles have no known direction
            assert old.ratio[0] == pytest.approx(new.ratio[0], rel=1e-2)


@pytest.mark.parametrize(
    "other, reason",
    [
        ("SELECT * REPLACE (pos + 37 AS pos) FROM e", "same genome build"),
        ("SELECT * REPLACE (log_bf[:0] AS log_bf) FROM e", "no credible set in the right table"),
        ("FROM e WHERE pos < 2000", "min_overlap left out every pair"),
    ],
)
def test_an_empty_result_says_why(con, caplog, other, reason):
    assert query(con, f"{BOTH}, other AS ({other}) FROM coloc_signals(g, other)").empty
    assert reason in caplog.text


@pytest.mark.parametrize("second", ["b2, se2", "z2, 1"])
def test_raw_units_get_a_note_and_a_route(con, caplog, second):
    rows = "'coloc_raw_units.tsv' POSITIONAL JOIN (SELECT af, n FROM 'eqtl.tsv')"
    assert query(con, f"SELECT coloc(b1, se1, {second}, af2 := af, n2 := n).h4 FROM {rows}").iloc[0, 0] > 0.99
    assert not caplog.text
    query(con, f"SELECT coloc(b1, se1, {second}) FROM {rows}, range(3) GROUP BY range")
    assert caplog.text.count("se2 does not suit") == 1
    assert "se1" not in caplog.text


def test_the_eqtl_catalogue_is_a_side(con):
    [pair] = query(con, f"{BOTH} FROM coloc_signals('catalogue_lbf.tsv', g)").itertuples()
    assert (pair.left_locus, pair.left_set, pair.left_lead) == ("geneA", 1, "chr1_3000_A_G")
    assert pair.num_var == 40
    assert pair.h4 > 0.5


@pytest.mark.parametrize(
    "change",
    [
        "if(pos = 1000, 100 * n, n) AS n",
        "if(pos = 3000, -beta, beta) AS beta",
    ],
)
def test_odd_rows_neither_lose_the_set_nor_add_one(con, change):
    found = query(con, f"WITH t AS (SELECT * REPLACE ({change}) FROM 'gwas.tsv') {FINE_MAP.format('t')}")
    assert sets(found) == [{3000}]
    assert found.posterior_mean.max() == pytest.approx(0.12, abs=0.06)


def test_a_catalogue_file_may_lack_a_value(con):
    gap = "SELECT * REPLACE (nullif(lbf_variable1, if(position = 1000, -1, 99)) AS lbf_variable1)"
    sql = f"{BOTH}, c AS ({gap} FROM 'catalogue_lbf.tsv') FROM coloc_signals(c, g)"
    assert query(con, sql).h4.tolist() == pytest.approx([1], abs=0.01)
