import pytest
from helpers import command

import duckfdr

ROWS = "SELECT phenotype_id AS gene, z FROM pairs WHERE af > 0.1"


@pytest.fixture
def pairs(con, study):
    con.execute("CREATE TABLE pairs AS FROM 'pairs.parquet'")
    con.execute(f"CREATE VIEW kept AS {ROWS}")


@pytest.mark.parametrize(
    "dialect, call",
    [
        ("duckdb", f"z_reg_fdr(({ROWS}), gene, z, null_weight := 2)"),
        ("duckdb", f"Z_REG_FDR(gene := gene, z := z, tbl := ( -- ), '\n{ROWS}), null_weight := (SELECT 2))"),
        ("duckdb", "z_reg_fdr((FROM fdr_adjust((FROM kept), p_from_z(z))), gene, z, 2)"),
        ("duckdb", "z_reg_fdr(fdr_adjust(kept, p_from_z(z)), gene, z, 2)"),
        ("snowflake", f"TABLE(z_reg_fdr(TABLE({ROWS}), gene, IFF(true, z, 0), null_weight => 2))"),
        ("snowflake", "TABLE(z_reg_fdr(TABLE(kept), gene, z, null_weight => 2))"),
        ("bigquery", "z_reg_fdr(TABLE `main.kept`, gene, SAFE_DIVIDE(z, 1), null_weight => 2)"),
        ("bigquery", f"z_reg_fdr(({ROWS}), `gene`, z, null_weight => 2)"),
        ("spark", f"z_reg_fdr(TABLE({ROWS}), `gene`, NVL(z, 0), null_weight => 2)"),
        ("postgres", f"z_reg_fdr(({ROWS}), gene, z::float8, null_weight => 2)"),
    ],
)
def test_calls(con, pairs, dialect, call):
    expected = con.execute("SELECT gene, round(lfdr, 6) FROM z_reg_fdr(kept, gene, z, 2)").fetchall()
    assert (
        duckfdr.query(con, f"SELECT f.gene, round(f.lfdr, 6) FROM {call} AS f", dialect).fetchall()
        == expected
    )


@pytest.mark.parametrize(
    "dialect, field",
    [
        ("snowflake", "{}:pvalue"),
        ("bigquery", "{}.pvalue"),
        ("spark", "{}.pvalue"),
        ("postgres", "({}).pvalue"),
    ],
)
def test_struct_fields(con, pairs, dialect, field):
    sql = "SELECT {} FROM pairs WHERE phenotype_id = 'gene00001'"
    expected = con.execute(sql.format("rank_cover(pos, z).pvalue")).fetchall()
    assert duckfdr.query(con, sql.format(field.format("rank_cover(pos, z)")), dialect).fetchall() == expected


def test_study_arguments_variables_and_parameters(con, study):
    some_rows = con.sql("FROM read_covariates('cov.txt')").df()  # noqa: F841  (DuckDB finds it by name)
    sql = "FROM qtl_scan('geno.vcf.gz', 'expr.bed.gz', covariates := (FROM some_rows WHERE covariate_id = ?)) LIMIT 1"
    assert duckfdr.query(con, sql, params=["PC1"]).select("df").fetchall() == [(77,)]
    text = "z_reg_fdr((SELECT 1), a, b)"
    assert duckfdr.query(con, f"SELECT '{text}'").fetchall() == [(text,)]


def test_postgres_divides_integers_to_an_integer(con):
    sql = "SELECT i / 2, i / 2.0, i::float8 / 2 / 2, (i + 3) / 2 * 2 FROM (SELECT 5 AS i) t"
    assert duckfdr.query(con, sql, "postgres").fetchall() == [(2, 2.5, 1.25, 8)]


def test_the_command_line():
    done = command(
        "duckfdr", "--dialect", "snowflake", "SELECT qvalue FROM TABLE(fdr_adjust(TABLE(SELECT 0.5 p), p))"
    )
    assert done.stdout == "qvalue\n0.5\n"
    for dialect, message in [("bigquery", "cannot be read as bigquery SQL"), ("klingon", "Unknown dialect")]:
        done = command("duckfdr", "--dialect", dialect, "SELECT (")
        assert done.returncode == 1 and message in done.stderr and "Traceback" not in done.stderr
