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
        ("duckdb", "z_reg_fdr(gene => gene, z => z, null_weight => 2, tbl => fdr_adjust(kept, 0.5))"),
        ("duckdb", "z_reg_fdr( -- a note\nfdr_adjust(kept, 0.5), gene, z, 2)"),
        ("duckdb", "z_reg_fdr(fdr_adjust (kept, 0.5), gene, z, 2)"),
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


@pytest.mark.parametrize(
    "dialect, sql, expected",
    [
        ("postgres", "sum(i) / count(*), round(7) / 2, sum(i)::bigint / 2", (1.5, 3.5, 1)),
        ("postgres", "round(0.00012345::float8::numeric, 6), 1e-40::numeric", (0.000123, 1e-40)),
        (
            "postgres",
            "3 * max(i) FILTER (WHERE round(i) > 0) / 4, (CASE WHEN sum(i) > 0 THEN 7 END) / 2",
            (1, 3),
        ),
        ("postgres", "0.126::numeric(3, 2)", (0.13,)),
        ("bigquery", "CAST(0.00012345 AS NUMERIC), CAST(1e-20 AS BIGNUMERIC)", (0.00012345, 1e-20)),
    ],
)
def test_numbers_keep_their_digits(con, dialect, sql, expected):
    con.execute("CREATE TABLE t AS FROM range(1, 3) t(i)")
    assert tuple(map(float, duckfdr.query(con, f"SELECT {sql} FROM t", dialect).fetchall()[0])) == expected


@pytest.mark.parametrize("dialect", ["duckdb", "postgres", "snowflake", "bigquery", "spark"])
def test_parameters_keep_their_order(con, dialect):
    sql = (
        "SELECT '?', ?, qvalue FROM fdr_adjust(n_tests => ?, p => p, tbl => (SELECT CAST(? AS FLOAT8) AS p))"
    )
    sql = sql.replace("FLOAT8", "FLOAT64" if dialect == "bigquery" else "DOUBLE")
    assert duckfdr.query(con, sql, dialect, ["a", 3, 0.125]).fetchall() == [("?", "a", 0.375)]


def test_parameters_that_translation_or_a_cast_would_hide(con):
    assert duckfdr.query(con, "SELECT LOCATE(?, ?)", "spark", ["b", "abc"]).fetchall() == [(2,)]
    sql = "SELECT qvalue FROM fdr_adjust(n_tests := ?::INT, p := p, tbl := (SELECT ?::DOUBLE AS p))"
    assert duckfdr.query(con, sql, params=[3, 0.125]).fetchall() == [(0.375,)]
    assert duckfdr.query(con, "SELECT position(%s IN %s)", "postgres", ["c", "abc"]).fetchall() == [(3,)]
    assert duckfdr.query(con, "SELECT * FROM range(9) OFFSET ? LIMIT ?", "postgres", [3, 1]).fetchall() == [
        (3,)
    ]
    assert duckfdr.query(con, "SELECT 7 %s FROM (SELECT 4 AS s) t", "postgres").fetchall() == [(3,)]
    sql = "PREPARE q AS SELECT count(abs(i)) FROM range(9) t(i) WHERE i > ? AND i < ?; EXECUTE q(1, 5)"
    assert duckfdr.query(con, sql).fetchall() == [(3,)]


@pytest.mark.parametrize(
    "dialect, sql",
    [
        ("postgres", "PREPARE q AS SELECT $1 / 2; EXECUTE q(5)"),
        ("postgres", 'SELECT \';\' -- a note;\n; /* two */ prepare "q 1" as SELECT 5 / ?; EXECUTE "q 1"(2);'),
        ("snowflake", "PREPARE q AS SELECT IFF(? > ?, 2, 0); EXECUTE q(5, 4)"),
        (
            "duckdb",
            "PREPARE q AS SELECT 8 * qvalue FROM fdr_adjust((SELECT ?::DOUBLE p), p); EXECUTE q(0.25)",
        ),
    ],
)
def test_prepared_statements_are_translated(con, dialect, sql):
    assert duckfdr.query(con, sql, dialect).fetchall() == [(2,)]


@pytest.mark.parametrize("dialect", ["duckdb", "postgres", "bigquery"])
@pytest.mark.parametrize(
    "head", ["EXPLAIN {}", "explain analyze {}", "EXPLAIN (FORMAT json) {}", "EXPLAIN ({})"]
)
def test_explain_is_translated(con, dialect, head):
    sql = head.format("SELECT qvalue FROM fdr_adjust((SELECT 0.25 AS p), p)")
    [(_, plan)] = duckfdr.query(con, sql, dialect).fetchall()
    assert "unnest" in plan.lower()
