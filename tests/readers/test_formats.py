"""The demo, and one read of each format. CI runs this file at the lowest versions too."""

import shutil
from pathlib import Path

import pytest
import xlsxwriter
from helpers import command, query, refused, run, write_vcf

import duckfdr

RECORDS = ["1 10 a A G GT 0/0 0/1 1/1", "1 20 b C T GT 0/1 ./. 0/0"]
DOSAGES = [(0,), (1,), (2,), (1,), (None,), (0,)]


def test_the_demo():
    done = command("duckfdr", "demo")
    assert done.stdout.splitlines()[-1].startswith("Found "), done.stderr


@pytest.mark.parametrize("name", ["g.vcf", "i.vcf.gz", "ds.vcf.gz", "g.bcf", "g.bed", "g.pgen", "g.txt"])
def test_genotypes(con, here, name):
    write_vcf("g.vcf", "xyz", RECORDS)
    write_vcf("i.vcf", "xyz", RECORDS, "tbi")
    write_vcf("ds.vcf", "xyz", ["1 10 a A G DS 0 1 2", "1 20 b C T DS 1 . 0"], "csi")
    Path("g.txt").write_text("id x y z\na 0 1 2\nb 1 NA 0\n")
    if name == "g.bcf":
        run("bcftools", "annotate", "i.vcf.gz", "-Ob", "-o", name)
    if name in ("g.bed", "g.pgen"):
        run("plink2", "--vcf", "g.vcf", "--make-" + name[2:], "--out", "g")
    assert con.execute(f"SELECT dosage FROM read_genotypes('{name}')").fetchall() == DOSAGES


def test_a_malformed_record_is_an_error_and_no_crash(con, here):
    records = ["1 10 a A G GT:DP 0/0:1 0/1:2 1/1:3", "1 20 b C T GT:DP 0/x:1 0/1:2 0/0:3"]
    for name in (write_vcf("g.vcf", "xyz", records), write_vcf("i.vcf", "xyz", records, "tbi")):
        refused(con, f"FROM read_genotypes('{name}')", "malformed")


def test_tables_and_summary_statistics(con, study):
    with xlsxwriter.Workbook("t.xlsx") as book:
        book.add_worksheet().write_column(0, 0, ["p", 0.25, 0.5])
    assert query(con, "FROM fdr_adjust('t.xlsx', p)").qvalue.tolist() == [0.5, 0.5]
    assert len(query(con, "FROM read_table('reports.csv')")) == len(query(con, "FROM 'reports.csv'"))
    con.execute("COPY (FROM 'pairs.parquet') TO 'pairs.tsv.gz' (DELIMITER '\t')")
    shutil.copy("pairs.parquet", "copy.parquet")
    text, parquet = (
        query(con, f"SELECT beta FROM read_sumstats('{name}')") for name in ("pairs.tsv.gz", "copy.parquet")
    )
    assert len(text) and text.equals(parquet)


@pytest.mark.parametrize("dialect", ["duckdb", "snowflake", "bigquery", "spark", "postgres"])
def test_dialects(con, dialect):
    sql = "SELECT qvalue FROM fdr_adjust((SELECT 0.1 AS p), p, method => 'bonferroni', n_tests => 2)"
    assert duckfdr.query(con, sql, dialect).fetchall() == [(0.2,)]
