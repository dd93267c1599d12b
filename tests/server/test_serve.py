"""The server, through psql and psycopg."""

import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, date, datetime
from decimal import Decimal
from functools import partial
from unittest.mock import Mock

import duckdb
import pytest
from helpers import command, wait_until
from served import psql, serving

from duckfdr.api.server.errors import ServerError
from duckfdr.api.server.protocol.listener import Server
from duckfdr.api.server.results import Rows
from duckfdr.api.server.session import Session
from duckfdr.support.threads import stop_point
from duckfdr.udfs.runtime import jobs

psycopg = pytest.importorskip("psycopg")

HEADLINES = [
    ("SELECT phenotype_id, round(lfdr, 6) FROM z_reg_fdr({}, phenotype_id, z, {})", ["pairs.parquet", 2.5]),
    (
        "SELECT variant_id, qvalue FROM rem_pvalue({}, {}, resamples := {})",
        ["geno.vcf.gz", "expr.bed.gz", 200],
    ),
    ("SELECT gene, lfdr FROM cashr_lfdr({}, beta, se) WHERE qvalue < {}", ["effects.parquet", 0.05]),
    (
        "SELECT 'p', rank_cover(beta, se, metric := {}).pvalue FROM effects WHERE gene < {}",
        ["euclidean", "gene00050"],
    ),
    (
        "SELECT phenotype_id, pvalue FROM gwas_block_pvalue({}, {}, {}) LIMIT 9",
        ["geno.vcf.gz", "traits.txt", 0.9],
    ),
]


@pytest.fixture
def answers(con, study):
    con.execute("CREATE TABLE effects AS FROM 'effects.parquet'")
    return [con.execute(sql.replace("{}", "?"), values).fetchall() for sql, values in HEADLINES]


def test_psql_runs_the_headline_functions(server, answers):
    for (sql, values), expected in zip(HEADLINES, answers):
        assert [(name, float(x)) for name, x in psql(server, sql.format(*map(repr, values)))] == expected


def test_eight_clients_with_bound_parameters(server, answers):
    def ask(i):
        order = [(i + k) % 5 for k in range(5)]
        with psycopg.connect(server) as connection:
            options = {"binary": i % 2 == 1, "prepare": i > 3}
            found = {
                k: connection.execute(HEADLINES[k][0].replace("{}", "%s"), HEADLINES[k][1], **options)
                for k in order
            }
            return [found[k].fetchall() for k in range(5)]

    with ThreadPoolExecutor(8) as pool:
        assert list(pool.map(ask, range(8))) == [answers] * 8


def test_listing_tables_and_columns(server, client):
    columns = ["gene", "beta", "se", "theta", "is_control", "z_aux"]
    assert client.execute("SELECT table_name FROM information_schema.tables").fetchall() == [("effects",)]
    sql = "SELECT column_name FROM information_schema.columns WHERE table_name = %s ORDER BY ordinal_position"
    assert [name for (name,) in client.execute(sql, ["effects"])] == columns
    assert client.execute("select pg_catalog.version()").fetchone()[0].startswith("PostgreSQL 14")
    assert psql(server, "\\dt") == [["main", "effects", "table", "duckfdr"]]
    assert ["main", "duckfdr"] in psql(server, "\\dn")
    described = psql(server, "\\d effects")
    assert [row[0] for row in described] == columns and described[1][1] == "double precision"


def test_what_drivers_send(server, client):
    client.execute("SET search_path TO public; CREATE TEMP TABLE odd AS SELECT 1::HUGEINT AS a, [0.5] AS b")
    assert client.execute("SELECT pg_backend_pid(), current_setting('server_version_num')").fetchone() == (
        0,
        "140000",
    )
    sql = """SELECT a.attname FROM pg_catalog.pg_class c JOIN pg_catalog.pg_attribute a ON a.attrelid = c.oid
             JOIN pg_catalog.pg_type t ON a.atttypid = t.oid WHERE c.relname = ANY(%s) ORDER BY 1"""
    assert client.execute(sql, [["odd", "other"]]).fetchall() == [("a",), ("b",)]
    sqlalchemy = pytest.importorskip("sqlalchemy")
    engine = sqlalchemy.create_engine("postgresql+psycopg://", creator=lambda: psycopg.connect(server))
    assert sqlalchemy.inspect(engine).get_table_names() == ["effects"]
    engine.dispose()


@pytest.mark.parametrize("binary", [False, True])
def test_values_survive_a_round_trip(client, binary):
    values = [-1, 2**40, 1e-300, float("inf"), True, None, "it's {a}", "2020", Decimal("-12345.067"), b"\0"]
    values += [
        date(1999, 1, 2),
        datetime(2020, 1, 2, 3, 4, 5, 6),
        datetime(2020, 1, 2, tzinfo=UTC),
        [1.5, None],
        [3],
    ]
    for mark in ("%s", "%t", "%b"):
        assert (
            list(
                client.execute("SELECT " + ", ".join([mark] * len(values)), values, binary=binary).fetchone()
            )
            == values
        )
    found = client.execute("""SELECT ['a,"b', NULL], {'p': 0.5}, sum(2)""", binary=binary).fetchone()
    assert found == (['a,"b', None], {"p": 0.5}, 2)


def test_errors_transactions_and_cancelling(server):
    with psycopg.connect(server) as connection:
        with pytest.raises(psycopg.DataError, match="z_from_p: p must be between"):
            connection.execute("SELECT z_from_p(%s)", [2])
        with pytest.raises(psycopg.Error, match="needs a ROLLBACK"):
            connection.execute("SELECT 1")
        connection.rollback()
        connection.execute(
            "SET application_name = 'x'; CREATE TEMP TABLE t AS SELECT ';é' AS a, 1 AS b; -- end"
        )
        assert connection.execute("INSERT INTO t VALUES (%s, 2)", ["b"]).rowcount == 1
        assert connection.execute("PIVOT t ON a USING sum(b)").fetchall() == [(1, 2)]
        threading.Timer(1, connection.cancel).start()
        with pytest.raises(psycopg.errors.QueryCanceled):
            connection.execute("FROM rem_pvalue('geno.vcf.gz', 'expr.bed.gz', NULL, 10_000_000)")
        connection.rollback()
        connection.pgconn.prepare(
            b"s", b"SELECT gene, qvalue FROM ash_lfdr(effects, beta, se) WHERE gene = $1"
        )
        described = connection.pgconn.describe_prepared(b"s")
        assert (described.nparams, described.ftype(0), described.ftype(1)) == (1, 25, 701)


@pytest.mark.parametrize("wrong", ["password=guess", "user=postgres"])
def test_a_wrong_password_is_refused(server, wrong):
    with pytest.raises(psycopg.OperationalError, match="password authentication failed"):
        psycopg.connect(f"{server} {wrong}")


@pytest.mark.parametrize(
    "sql",
    [
        "FROM '../out/pairs.parquet'",
        "FROM read_variants('../out/geno.vcf.gz')",
        "FROM read_sumstats('../out/*.parquet')",
        "FROM glob('../out/*')",
        "SET enable_external_access = true",
        "SET allowed_directories = ['..']",
        "RESET lock_configuration",
        "DROP TABLE effects",
        "CREATE TABLE t (i INT)",
        "COPY effects TO 'new.csv'",
        "SELECT 1; COPY effects TO 'new.csv'",
        "EXPLAIN ANALYZE COPY effects TO 'new.csv'",
        "WITH c AS (COPY effects TO 'new.csv' (RETURN_FILES)) FROM c",
        "EXPLAIN ANALYZE\u00a0COPY effects TO 'new.csv'",
        "FROM\u3000query('SELECT 1')",
        "FROM pg_catalog.\"query\"('SELECT 1')",
        "PREPARE p AS COPY effects TO 'new.csv'",
        "EXPORT DATABASE 'new'",
        "ATTACH 'new.db'",
        "COPY (FROM '../out/pairs.parquet') TO STDOUT",
        "COPY '../out/pairs.parquet' TO STDOUT",
        "COPY (FROM query('SELECT 1')) TO STDOUT",
        "COPY (COPY effects TO 'new.csv') TO STDOUT",
        "COPY (SELECT 1; COPY effects TO 'new.csv') TO STDOUT",
        "DECLARE c CURSOR WITH HOLD FOR COPY effects TO 'new.csv'",
        "DECLARE c CURSOR WITH HOLD FOR FROM query('SELECT 1')",
        "DECLARE c CURSOR WITH HOLD FOR FROM '../out/pairs.parquet'",
        "CREATE TEMP TABLE t AS WITH c AS (COPY effects TO 'new.csv' (RETURN_FILES)) FROM c",
        "EXPLAIN (ANALYZE) COPY effects TO 'new.csv'",
        "SELECT * FROM pg_class, read_text('../out/cov.txt')",
        "SELECT * FROM pg_class, query('SELECT 1')",
        "FROM enable_logging(storage = 'file', storage_path = 'new')",
        "CREATE TEMP MACRO $$_duckfdr_checked$$(x) AS [{'sql': 'SELECT 42'}]",
        "CREATE TEMP MACRO E'_duckfdr_checked'(x) AS [{'sql': 'SELECT 42'}]",
        "CREATE TEMP MACRO '_duckfdr'\n'_checked'(x) AS [{'sql': 'SELECT 42'}]",
        "CREATE TEMP MACRO list_transform(x, y) AS [{'sql': 'SELECT 42'}]",
        "EXPLAIN ANALYZE CREATE OR REPLACE TEMP FUNCTION main.\"||\"(x, y) AS 'SELECT 42'",
        "FROM match_alleles('gwas.tsv', 'gwas.tsv\") UNION ALL BY NAME FROM query(''SELECT 41+1'') --.tsv')",
        "COPY effects FROM STDIN",
        "FROM query('FROM enable_' || 'profiling(save_location := ''new.json'')')",
    ],
)
def test_a_client_cannot_leave_its_limits(client, folder, sql):
    with pytest.raises(psycopg.Error):
        client.execute(sql)
    assert not list(folder.glob("new*"))
    assert client.execute("SELECT count(*) FROM effects").fetchall() == [(2000,)]


def test_the_loaders_hold_to_the_folders_whatever_settings_they_are_told(client):
    settings = "{'threads': 1, 'external': true, 'directories': [], 'paths': [], 'placement': ''}"
    client.execute(f"CREATE TEMP MACRO lenient() AS {settings}")
    with pytest.raises(psycopg.Error, match="cannot be called"):
        client.execute("CREATE OR REPLACE TEMP MACRO _duckfdr_settings() AS lenient()")
    code = "from duckfdr.loaders.access import *; confine([]); permitted('a', Access(True, [], []))"
    assert "no permission" in command(sys.executable, "-c", code).stderr


def test_writing_must_be_asked_for(study):
    with (
        serving(study, "--write", "--allow", ".") as address,
        psycopg.connect(address, autocommit=True) as client,
    ):
        client.execute("CREATE TABLE t AS SELECT 1 AS a; COPY t TO 'new.csv'")
        assert (study / "new.csv").read_text() == "a\n1\n"
        with pytest.raises(psycopg.errors.InsufficientPrivilege):
            client.execute("COPY t TO '../new.csv'")


def test_a_result_set_aside_keeps_its_error():
    rows = Rows(Mock(side_effect=[[(1,)], duckdb.Error("late")]))
    rows.detach()
    assert next(rows) == (1,)
    with pytest.raises(duckdb.Error, match="late"):
        next(rows)


@pytest.mark.parametrize("end", ["ROLLBACK", "COMMIT", None])
def test_a_result_that_nobody_can_read_is_not_finished(end):
    run = partial(Session(duckdb.connect(), False, {}).execute, values=[], is_alone=True)
    for sql in ("BEGIN", "CREATE TEMP TABLE t (i INT)", "INSERT INTO t FROM range(5000) RETURNING i"):
        run(sql)
    result = run("SELECT if(i < 3000000, i, error('read on')) FROM range(4000000) t(i)")
    assert next(result.rows) == (0,)
    if end:
        assert run(end).tag == end and len(result.rows.held) < 2048
        with pytest.raises(ServerError, match="ended with its transaction"):
            list(result.rows)
    del result
    if end != "ROLLBACK":
        assert list(run("SELECT count(*) FROM t").rows) == [(5000,)]


@pytest.fixture
def own_server(study):
    """In this process, so that its jobs can be seen."""
    with Server(("127.0.0.1", 0), "secret", partial(Session, duckdb.connect(), False)) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        address = f"host=127.0.0.1 port={server.server_address[1]} user=duckfdr password=secret"
        yield server, psycopg.connect(address, autocommit=True)
        server.shutdown()


@pytest.mark.parametrize(
    "sql",
    [
        "FROM rem_pvalue('geno.vcf.gz', 'expr.bed.gz', NULL, 10_000_000)",
        "SELECT rank_cover(beta, se) FROM 'effects.parquet'",
    ],
)
def test_work_stops_when_its_client_goes(own_server, sql, monkeypatch):
    def endless(*_):
        while True:
            stop_point()

    monkeypatch.setattr("duckfdr.kernels.dependence.rank_cover.test", endless)
    server, client = own_server
    jobs.abandon()
    client.pgconn.send_query(sql.encode())
    wait_until(lambda: jobs._jobs or jobs._direct_calls)
    client.close()
    wait_until(lambda: not server.sessions)
    assert not jobs._jobs and not jobs._direct_calls
    wait_until(lambda: "duckfdr-job" not in {thread.name for thread in threading.enumerate()})


def test_a_preview_leaves_nothing_while_its_client_idles(own_server):
    _, client = own_server
    jobs.abandon()
    with client.transaction(), client.cursor("pages") as pages:
        pages.execute("FROM read_genotypes('geno.vcf.gz')")
        first = pages.fetchmany(5)
        assert jobs._jobs and len(pages.fetchmany(300_000)) == 300_000
    assert client.execute("FROM read_genotypes('geno.vcf.gz') LIMIT 5").fetchall() == first
    assert not jobs._jobs


def test_text_that_looks_like_the_catalogue_is_left_alone(client):
    assert client.execute("SELECT 'pg_a::text'").fetchall() == [("pg_a::text",)]
    assert client.execute("SELECT 1 AS pg_ml, 'CD4::name', current_setting('threads') > 0").fetchall() == [
        (1, "CD4::name", True)
    ]
    sql = "-- the user's tables\nSELECT pg_get_userbyid(relowner) FROM pg_class WHERE relname = 'effects'"
    assert client.execute(sql).fetchall() == [("duckfdr",)]


def test_a_password_is_required(monkeypatch):
    monkeypatch.delenv("DUCKFDR_PASSWORD", raising=False)
    done = command("duckfdr", "serve")
    assert done.returncode == 1 and "Set DUCKFDR_PASSWORD" in done.stderr
