"""Genes, sample sheets, contexts and kinships as people have them, and formats that must be converted."""

import gzip
import tarfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import query, refused, shared, tables, write
from numpy.testing import assert_allclose
from scipy import io, sparse

PLACES = "SELECT gene_id, chrom, start_pos, end_pos, tss FROM read_genes('{}')"


def write_gtf(*exons):
    """Each is 'gene transcript chrom start end strand'."""
    line = '{2}\tx\texon\t{3}\t{4}\t.\t{5}\t.\tgene_id "{0}"; transcript_id "{1}";\n'
    Path("g.gtf").write_text("".join(line.format(*exon.split()) for exon in exons))


def test_a_gene_in_several_places_keeps_its_primary_one(con, here, caplog):
    write_gtf(
        *("copied t1 1 100 200 +", "copied t2 1 5000000 5000100 +", "copied t1 1 300 400 +"),
        *("inverted t3 1 1000 1100 -", "inverted t4 1 3000 3100 +"),
        *("long t5 2 100 200 -", "long t5 2 1300000 1300100 -"),
        *("patched t6 CHR_HG2_PATCH 5 9 +", "patched t7 3 50 90 +"),
    )
    assert con.execute(PLACES.format("g.gtf")).fetchall() == [
        ("copied", "1", 100, 400, 100),
        ("inverted", "1", 1000, 1100, 1100),
        ("long", "2", 100, 1300100, 1300100),
        ("patched", "3", 50, 90, 50),
    ]
    assert "several places: copied, inverted, patched" in caplog.text


def test_a_shared_exon_links_transcripts_however_long(con, here, caplog):
    write_gtf("g t1 1 100 200 -", "g t1 1 500 600 -", "g t2 1 1500000 1500100 -", "g t2 1 100 200 -")
    assert con.execute(PLACES.format("g.gtf")).fetchall() == [("g", "1", 100, 1500100, 1500100)]
    assert not caplog.text


def test_a_bed_counts_from_zero_whatever_its_header_says(con, here):
    write("g.bed", "#chrom start stop name score strand | 1 100 200 g 0 +")
    assert query(con, PLACES.format("g.bed")).tss.tolist() == [101]


@pytest.mark.parametrize(
    "text", ["SUBJ SEX RACE | P1 M EUR | P2 F AFR | P3 F EUR", "eid 21001 | 7 44 | 8 37 | 9 50"]
)
def test_a_header_in_capitals_or_numbers_is_one(con, here, text):
    write("s.txt", text)
    assert query(con, "FROM read_covariates('s.txt')").sample_id.nunique() == 3


def test_relatives_whose_ids_are_misspelt_are_not_unrelated(con, families):
    save_king(families.rename(index={"s00001": "S00001"}, columns={"s00001": "S00001"}), "k.kin0")
    refused(con, "FROM kinship_fit(g, p, kinship := 'k.kin0')", "s00001 is not S00001")


def test_every_gene_of_a_gff_is_read_or_counted(con, here, caplog):
    lines = [
        "1 x gene 1 9 . + . Name=a",
        "1 x gene 21 29 . + . Note=none",
        "1 x gene 31 39 . + . locus_tag=b",
    ]
    write("g.gff3", " | ".join(lines))
    assert query(con, PLACES.format("g.gff3")).gene_id.tolist() == ["a", "b"] and "1 genes" in caplog.text


def test_biomarts_table_of_genes(con, here):
    header = "Strand,Gene stable ID,Gene end (bp),Gene start (bp),Chromosome/scaffold name\n"
    Path("mart.csv").write_text(header + "-1,a,90,10,Y\n-1,a,90,10,X\n1,b,900,100,2\n")
    assert con.execute(PLACES.format("mart.csv")).fetchall() == [
        ("a", "X", 10, 90, 90),
        ("b", "2", 100, 900, 100),
    ]
    write("c.txt", "gene s1 s2 | a 10 20 | b 30 10")
    assert set(query(con, "FROM normalize_counts('c.txt', 'mart.csv')").pos) == {90, 100}


def test_a_sheet_without_a_header_keeps_its_first_sample(con, here):
    write("s.txt", "GTEX-11 33 liver | GTEX-2A 41 lung | GTEX-3F 58 lung | GTEX-4 27 liver")
    ages = query(con, "FROM read_covariates('s.txt') WHERE covariate_id = 'COVAR1'")
    assert ages.value.tolist() == [33, 41, 58, 27]
    write("s.txt", "PC1 0.5 0.25 -1 | PC2 0.1 0.2 0.3")
    refused(con, "FROM read_covariates('s.txt')", "needs a header")


def test_two_bare_columns_are_a_side_table(con, tiny):
    write("d.txt", tiny.rows("{s} {s}"))
    write("named.txt", "sample_id donor_id | " + tiny.rows("{s} {s}"))
    scan = "FROM qtl_scan('g.vcf', 'p.bed', donors := '{}')"
    assert query(con, scan.format("d.txt")).equals(query(con, scan.format("named.txt")))
    write("d.txt", "person library | " + tiny.rows("{s} {s}"))
    refused(con, scan.format("d.txt"), "needs the columns sample_id, donor_id")


@pytest.fixture
def families(con, here):
    """Ten sibships of four and two strangers, as the tables g and p. Returns their kinship."""
    rng = np.random.default_rng(3)
    family = np.append(np.arange(40) // 4, [10, 11])
    kinship = (np.equal.outer(family, family) + np.eye(42)) / 2
    y = np.linalg.cholesky(kinship + np.eye(42)) @ rng.normal(size=42)
    for name, columns in tables(rng.binomial(2, 0.4, (3, 42)), [y]).items():
        query(con, f"CREATE TABLE {name} AS FROM given", given=columns)
    ids = [f"s{i:05d}" for i in range(42)]
    return pd.DataFrame(kinship, ids, ids).iloc[::-1, ::-1]


def relatives(kinship, **names):
    pairs = kinship.stack().rename_axis(["one", "other"]).reset_index(name="value")
    return pairs[(pairs.value > 0) & (pairs.one >= pairs.other)].rename(columns=names)


def save_king(kinship, path):
    pairs = relatives(kinship / 2, one="ID1", other="ID2", value="Kinship").query("ID1 != ID2")
    pairs.assign(FID1="f", FID2="f", IBS0=0.01).to_csv(path, sep="\t", index=False)


def save_genome(kinship, path):
    pairs = relatives(kinship, one="IID1", other="IID2", value="PI_HAT").query("IID1 != IID2")
    Path(path).write_text(pairs.to_string(index=False))


def save_saige(kinship, path):
    with open(path, "wb") as file:
        io.mmwrite(file, sparse.coo_array(kinship.values))
    Path(path + ".sampleIDs.txt").write_text("\n".join(kinship.index))


@pytest.mark.parametrize(
    "path, save",
    [
        ("rows.csv", lambda k, path: k.to_csv(path, header=False)),
        (
            "two_ids.txt",
            lambda k, path: k.set_index([["0"] * 42, k.index]).to_csv(path, sep=" ", header=False),
        ),
        ("columns.csv", lambda k, path: k.to_csv(path, index=False, sep=";", decimal=",")),
        ("bare.txt", lambda k, path: relatives(k).to_csv(path, sep=" ", index=False, header=False)),
        ("melted.csv", lambda k, path: relatives(k, one="Var1", other="Var2").to_csv(path, index=False)),
        ("king.kin0", save_king),
        ("plink.genome", save_genome),
        ("sparse.mtx", save_saige),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_kinships_with_ids(con, families, path, save):
    families.to_csv("usual.csv")
    save(families, path)
    fit = "SELECT heritability, genetic_variance FROM kinship_fit(g, p, kinship := '{}')"
    expected = query(con, fit.format("usual.csv"))
    assert 0.05 < expected.heritability[0] < 0.95
    assert_allclose(query(con, fit.format(path)), expected, 1e-9)


def test_a_context_may_be_named_among_the_covariates(con, study):
    scan = (
        "SELECT context, z FROM interaction_scan('geno.vcf.gz', 'expr.bed.gz', {}, region := 'chr1:1-9000')"
    )
    expected = query(con, scan.format("'cov.txt', context_ids := ['PC1'], covariates := 'cov.txt'"))
    assert len(expected) and query(con, scan.format("'PC1', covariates := 'cov.txt'")).equals(expected)
    refused(con, scan.format("'PC1'"), "no file or table.*context_ids")
    frame = query(con, "FROM read_covariates('cov.txt') WHERE covariate_id = 'PC1'")
    with_cte = "WITH PC2 AS (FROM frame) " + scan.format("PC2, covariates := 'cov.txt'")
    con.register("frame", frame)
    con.execute(f"CREATE VIEW v AS {with_cte}")
    for sql in (scan.format("'frame', covariates := 'cov.txt'"), with_cte, "FROM v WHERE context <> 'PC2'"):
        assert_allclose(query(con, sql).z, expected.z)


def test_a_rare_level_of_the_context_costs_only_its_samples(con, study, caplog):
    samples = query(con, "SELECT DISTINCT sample_id FROM read_covariates('cov.txt') ORDER BY 1").sample_id
    sheet = pd.DataFrame({"sample_id": samples, "site": np.resize(["north", "south"], len(samples))})
    sheet[2:].to_csv("without.csv", index=False)
    sheet.loc[:1, "site"] = "elsewhere"
    sheet.to_csv("with.csv", index=False)
    scan = "FROM interaction_scan('geno.vcf.gz', 'expr.bed.gz', '{}', region := 'chr1:1-9000')"
    found = query(con, scan.format("with.csv"))
    assert "fewer than 4 samples: site=elsewhere" in caplog.text
    assert len(found) and found.equals(query(con, scan.format("without.csv")))


@pytest.mark.parametrize(
    "reader", ["read_phenotypes", "read_genotypes", "read_sumstats", "read_table", "read_genes"]
)
def test_a_format_that_is_not_read_is_named(con, here, reader):
    Path("a.h5ad").write_bytes(b"\x89HDF\r\n\x1a\n" + bytes(99))
    Path("a.rds").write_bytes(gzip.compress(b"X\n\0\0\0\3\0\4\2\2"))
    np.save("a.npy", np.eye(2))
    pd.DataFrame({"a": [1]}).to_pickle("a.pkl")
    with tarfile.open("a.tgz", "w:gz") as archive:
        archive.add("a.npy")
    advice = {"h5ad": "anndata", "rds": "readRDS", "npy": "savetxt", "pkl": "read_pickle", "tgz": "tar -xf"}
    for ending, words in advice.items():
        refused(con, f"FROM {reader}('a.{ending}')", f"which is not read; .*{words}")


@pytest.mark.parametrize(
    "text, advice",
    [
        ("1 a rs1 100 C T 1 0 0 0 0 1 | 1 b rs2 200 G A 0 1 0 1 0 0", "GEN format.*plink2 --gen"),
        ("1 rs1 100 C T 1 0 1 1 | 1 rs2 200 G A 0 1 0 1", "HAPS format.*plink2 --haps"),
        ("rs1 A G 0.02 1.5 | rs2 C T 1 2", "BIMBAM"),
    ],
)
def test_genotypes_without_a_header_are_named(con, here, text, advice):
    write("g.txt", text)
    refused(con, "FROM read_genotypes('g.txt')", advice)


def test_the_advice_for_bimbam_works(con, here):
    Path("g.txt").write_text("snp, alt, ref, a, b\nrs1, A, G, 0.5, 2\n")
    found = con.execute("SELECT sample_id, dosage, alt FROM read_genotypes('g.txt')").fetchall()
    assert found == [("a", 0.5, "A"), ("b", 2, "A")]


def test_reported_misreads(con, caplog, monkeypatch):
    monkeypatch.chdir(shared("misreads"))
    assert len(query(con, PLACES.format("repeated_id.gff3"))) == 3
    assert query(con, PLACES.format("gene_table.tsv")).tss.tolist() == [100, 5900]
    loci = query(con, PLACES.format("several_loci.gtf"))
    assert loci.chrom.tolist() == ["chr1", "chr6", "chrX"] and loci.end_pos[0] == 1500
    assert query(con, "FROM read_covariates('sheet_no_header.txt')").sample_id.nunique() == 12
    study = "'g.vcf', 'e.bed'"
    assert query(con, f"FROM rem_pvalue({study}, groups := 'groups_no_header.txt')").group_id.tolist() == [
        "geneA"
    ]
    assert len(query(con, f"FROM qtl_scan({study}, donors := 'donors_no_header.txt')"))
    assert set(query(con, f"FROM interaction_pvalue({study}, 'context_rare_level.csv')").status) == {"ok"}
    assert len(query(con, f"FROM interaction_scan({study}, 'age', covariates := 'context_ok.csv')"))
    assert_allclose(query(con, "FROM read_genotypes('short_sum.bgen')").dosage, [0, 1, 0.1111, 0], atol=1e-4)
    refused(con, "FROM read_genotypes('impute.impute2')", "plink2 --gen")
    refused(con, "FROM read_genotypes('bimbam.txt')", "BIMBAM")
    for name in ("kin_row_ids.txt", "kin_column_ids.txt", "kin_pairs_no_header.txt", "kin.kin0", "kin.mtx"):
        fit = query(con, f"FROM kinship_fit({study}, kinship := '{name}')")
        assert fit.heritability[0] == pytest.approx(0.3756, abs=1e-4)
