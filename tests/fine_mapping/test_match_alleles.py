import numpy as np
import pandas as pd
import pytest
from helpers import query, refused

SQL = "FROM match_alleles(t, r)"


def table(text, columns):
    rows = pd.DataFrame([row.split() for row in text.split("|")], columns=columns.split())
    return rows.replace(".", None).astype({name: float for name in ("pos", "af") if name in rows})


REFERENCE = table(
    "a chr1 1 A G .2|b chr1 2 A C .2|c chr1 2 A G .2|d chr1 3 A T .2|e chr1 4 C G .48|f chrX 5 A AT .2",
    "variant_id chrom pos ref alt af",
)


def ours(text):
    rows = table(text, "chrom pos effect_allele other_allele af")
    return rows.assign(variant_id=[f"rs{i}" for i in rows.index], beta=0.5, z=2.0, se=0.25)


def test_every_kind_of_match(con, caplog):
    t = ours(
        "1 1 G A .2|1 1 a g .8|1 1 C T .2|1 2 T C .8|1 3 T A .8|1 4 G C .48|"
        "23 5 A AT .8|1 1 G C .2|2 1 G A .2|1 1 A . .8"
    )
    found = query(con, SQL, t=t, r=pd.concat([REFERENCE] * 2))
    kinds = "same swapped strand strand ambiguous ambiguous swapped absent absent swapped"
    assert (
        found.allele_match.tolist() == kinds.split() and "".join(found.variant_id.fillna("-")) == "aaacdef--a"
    )
    sign = np.array([1, -1, 1, -1, -1, np.nan, -1, 1, 1, -1])
    np.testing.assert_allclose(found[["beta", "z"]], np.outer(sign, [0.5, 2]))
    np.testing.assert_allclose(found.af, 0.2 * abs(sign))
    assert found.effect_allele.tolist() == ["G", "G", "G", "G", "T", "G", "AT", "G", "G", "G"]
    assert (
        found.original_variant_id.equals(t.variant_id)
        and found.se.equals(t.se)
        and "1 A/T and C/G" in caplog.text
    )
    assert set(found) == {*t, "original_variant_id", "allele_match"}


def test_on_one_strand_the_letters_settle_an_ambiguous_variant(con):
    found = query(con, SQL, t=ours("1 1 G A .2|1 3 T A .8|1 4 C G ."), r=REFERENCE)
    assert found.z.tolist() == [2, 2, -2] and found.allele_match[1:].tolist() == ["ambiguous"] * 2


def test_ids_serve_where_there_are_no_positions(con, caplog):
    t = table("a A G|zz A G|zy A G", "variant_id alt ref").assign(slope=1)
    found = query(con, SQL, t=t, r=REFERENCE)
    assert found.slope.tolist() == [-1, 1, 1] and "beta" not in found and "genome build" in caplog.text
    assert query(con, SQL, t=t[:0]).empty and set(query(con, SQL, t=t, r=REFERENCE[:0]).allele_match) == {
        "absent"
    }
    refused(con, SQL, "reference needs its alleles", r=REFERENCE.drop(columns="alt"))


@pytest.mark.parametrize("reference", ["'geno.vcf.gz'", "['gen*.vcf.gz']", "'pairs.parquet'", "v"])
def test_a_gwas_against_files(con, study, reference):
    sql = f"WITH v AS (FROM read_variants('geno.vcf.gz')) FROM match_alleles('gwas.tsv', {reference})"
    gwas, found = query(con, "FROM 'gwas.tsv'"), query(con, sql)
    present = found.allele_match != "absent"
    assert len(found) > 2048 and present.mean() > 0.9 and found.original_variant_id.equals(gwas.variant_id)
    assert (found.beta == gwas.beta * np.where(gwas.effect_allele == "G", 1, -1))[present].all()
    assert query(con, sql + " LIMIT 2").beta.equals(found.beta[:2])


def test_ld_is_the_correlation_of_dosages(con, study):
    g = query(con, "FROM read_genotypes('geno.vcf.gz', region := 'chr2')").pivot(
        index="sample_id", columns="pos", values="dosage"
    )
    pos = g.columns[g.std() > 0.5][700]
    found = query(con, f"""FROM ld('geno.vcf.gz', 'chr2_{pos}', "window" := 50000)""")
    near = g.loc[:, pos - 50_000 : pos + 50_000]
    assert found.pos.tolist() == near.columns.tolist()
    with np.errstate(all="ignore"):
        np.testing.assert_allclose(found.r, near.corrwith(g[pos]), atol=1e-9)
    refused(con, "FROM ld('geno.vcf.gz', 'rs1')", "ld: variant names rs1, which 'geno.vcf.gz' lacks")


INDELS = table("ins 1 5 A AT .3|del 1 5 AT A .02|only 1 6 CA C .1", "variant_id chrom pos ref alt af")


@pytest.mark.parametrize(
    "rows, columns, ids, kinds",
    [
        ("5 AT A|5 A AT|6 C CA", "ref alt", "del ins -", "same same absent"),
        (
            "5 A AT .02|5 A AT .7|6 C CA .9",
            "effect_allele other_allele af",
            "del ins -",
            "same swapped absent",
        ),
        ("6 CA C|6 C CA", "effect_allele other_allele", "only only", "ambiguous ambiguous"),
        ("6 CA C only|5 A AT ins", "effect_allele other_allele variant_id", "only ins", "swapped swapped"),
        ("5 A .02|5 A .7|6 C .", "effect_allele af", "del ins only", "same swapped ambiguous"),
    ],
)
def test_indels_are_told_apart_or_else_ambiguous(con, rows, columns, ids, kinds):
    found = query(con, SQL, t=table(rows, "pos " + columns).assign(chrom="1", beta=1), r=INDELS)
    assert found.variant_id.fillna("-").tolist() == ids.split()
    assert found.allele_match.tolist() == kinds.split()
    np.testing.assert_array_equal(found.beta, found.allele_match.map({"same": 1, "absent": 1, "swapped": -1}))


def test_snps_show_whether_a_table_counts_alt(con, caplog):
    snps = pd.DataFrame(
        {"variant_id": None, "chrom": "1", "pos": np.arange(10.0, 40), "ref": "A", "alt": "G"}
    )
    reference = pd.concat([INDELS, snps])
    t = reference.drop(columns=["variant_id", "af"]).reset_index(drop=True)
    counted = t.rename(columns={"alt": "effect_allele", "ref": "other_allele"})
    assert query(con, SQL, t=counted, r=reference).variant_id[:3].tolist() == ["ins", "del", "only"]
    t.loc[10:, ["ref", "alt"]] = "G", "A"  # as in PLINK's files, whose second allele need not be REF
    assert set(query(con, SQL, t=t).allele_match[:3]) == {"ambiguous"}
    assert "3 indels or lone alleles" in caplog.text


def test_a_lone_allele_of_two_variants_is_ambiguous(con):
    found = query(con, SQL, t=ours("1 2 A . .|1 2 G . ."), r=REFERENCE)
    assert found.allele_match.tolist() == ["ambiguous", "same"]
    np.testing.assert_array_equal(found.beta, [np.nan, 0.5])


def test_a_lone_allele_is_not_taken_for_a_snps_ref(con):
    reference = table("snp 1 5 A G .02|del 1 5 AT A .1|other 1 6 A C .02", "variant_id chrom pos ref alt af")
    found = query(con, SQL, t=ours("1 5 A . .1|1 5 A . .98|1 5 A . .|1 6 A . .02"), r=reference)
    assert found.allele_match.tolist() == ["same", "swapped", "ambiguous", "absent"]
    assert found.variant_id[:2].tolist() == ["del", "snp"]


def test_one_third_allele_is_no_sign_of_another_strand(con):
    found = query(con, SQL, t=ours("1 1 G . .|1 1 C . .|1 3 T . ."), r=REFERENCE)
    assert found.allele_match.tolist() == ["same", "absent", "ambiguous"]
    assert found.beta[2] == 0.5


def test_ref_and_alt_give_the_other_allele(con):
    t = table("1 2 A G A|1 2 A C C", "chrom pos ref alt effect_allele").assign(beta=1)
    found = query(con, SQL, t=t, r=REFERENCE)
    assert found.variant_id.tolist() == ["c", "b"] and found.beta.tolist() == [-1, 1]


def test_a_reference_of_one_allele(con):
    found = query(
        con, SQL, t=ours("1 1 A G .|1 1 G A ."), r=table("a 1 1 G", "variant_id chrom pos effect_allele")
    )
    assert found[["effect_allele", "other_allele", "beta"]].to_numpy().tolist() == [
        ["G", "A", -0.5],
        ["G", "A", 0.5],
    ]
