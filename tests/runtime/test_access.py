"""DuckDB's limits on file access, and names that must stay text."""

import os
import shutil
from pathlib import Path

import duckdb
import pytest
from helpers import query, refused, write_vcf

import duckfdr

READS = [
    "read_variants('{}geno.vcf.gz')",
    "read_phenotypes('{}expr.bed.gz')",
    "read_sumstats('{}pairs.parquet')",
    "read_sumstats('{}pa*.parquet')",
    "qtl_scan('in/geno.vcf.gz', 'in/expr.bed.gz', covariates := '{}cov.txt')",
    "ld_blocks('in/geno.vcf.gz', variants := '{}truth.tsv')",
    "biashr_enrichment('in/effects.parquet', gene, beta, se, '{}sets.gmt', resamples := 1)",
]


@pytest.mark.parametrize("call", READS)
def test_files_outside_the_allowed_folders_are_refused(con, study, study_folder, call):
    for name in ("in", "inner"):
        shutil.copytree(study_folder, name)
    os.symlink(study, "in/link")
    con.execute("SET allowed_directories = ['in']; SET enable_external_access = false")
    assert con.execute(f"FROM {call.format('in/')} LIMIT 1").fetchall()
    for folder in ("", "inner/", "in/../", "in/link/", f"{study}/", "absent/"):
        refused(con, f"FROM {call.format(folder)}", "no permission")


def test_other_settings(study):
    sql = "FROM read_variants('geno.vcf.gz')"
    refused(duckfdr.connect(enable_external_access=False), sql, "no permission to read 'geno.vcf.gz'")
    con = duckfdr.connect().execute("SET allowed_paths = ['geno.vcf.gz']; SET enable_external_access = false")
    refused(con, sql, "no permission to read 'geno.vcf.gz.tbi'")
    os.remove("geno.vcf.gz.tbi")
    assert len(query(con, sql)) == 6000
    refused(con, "FROM read_variants('s3://bucket/a.vcf')", "not a local file")


@pytest.mark.parametrize("name", ['it\'s "a" b', "x'); DROP TABLE t; --", "a[1]*{0}$1", "\u00e9t\u00e9"])
def test_names_stay_text(con, here, name):
    con.execute("CREATE TABLE t AS SELECT 1")
    write_vcf(f"{name}.vcf", "abcd", ["1 5 v';-- A C GT 0/0 0/1 1/1 0/1"], "tbi")
    quoted = name.replace('"', '""')
    Path(f"{name}.txt").write_text(f'id\ta\tb\tc\td\n"{quoted}"\t1\t2\t4\t2\n', "utf-8")
    found = con.execute("FROM qtl_scan(?, ?, NULL)", [f"{name}.vcf.gz", f"{name}.txt"]).fetchall()
    assert found[0][:2] == (name, "v';--")
    header = f'ID\tA1\tTEST\tBETA\tP\t"{quoted}"'
    Path(f"{name}.glm").write_text(f'{header}\n"{quoted}"\tA\t"ADD-{quoted}"\t1\t0.5\t0\n', "utf-8")
    found = con.execute(
        "SELECT variant_id, filename FROM read_sumstats(?, filename := true)", [f"{name}.glm"]
    )
    assert [(variant, Path(path).name) for variant, path in found.fetchall()] == [(name, f"{name}.glm")]
    table = f'"{quoted}.t"'
    con.execute(f"CREATE TABLE {table} AS FROM read_phenotypes(?)", [f"{name}.txt"])
    if '"' not in name or not duckdb.__version__.startswith("1."):  # its query_table loses doubled quotes
        assert con.execute("FROM read_phenotypes(?)", [table]).fetchall()[0][0] == name
    assert con.execute("FROM t").fetchall() == [(1,)]
