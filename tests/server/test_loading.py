"""Each client sends a table by COPY FROM STDIN, and R runs the manual's page."""

import asyncio
import io
import re
import shutil
from datetime import UTC, date, datetime, timedelta
from decimal import Decimal
from pathlib import Path

import pyarrow as pa
import pytest
from helpers import ROOT, command
from served import port_of, psql, serving

psycopg = pytest.importorskip("psycopg")
pytestmark = pytest.mark.slow

TABLE = """(id BIGINT, name TEXT, p DOUBLE, dose DECIMAL(6, 2), day DATE, sent TIMESTAMPTZ, wait INTERVAL,
    raw BLOB, scores DOUBLE[], yes BOOLEAN)"""
KINDS = "int8 text float8 numeric date timestamptz interval bytea float8[] bool".split()  # noqa: SIM905
FULL = (
    2**40,
    'a\t"b",\\N\nZoë',
    5e-324,
    Decimal("2.50"),
    date(2020, 1, 2),
    datetime(2020, 1, 2, 3, tzinfo=UTC),
    timedelta(2, 5),
    b"\0\\x",
    [0.1 + 0.2, None],
    True,
)
ROWS = [FULL, (None,) * 10, (1, "", *FULL[2:8], [], False)]


@pytest.fixture(scope="module")
def writable(folder):
    with serving(folder, "--write") as address:
        yield address


def url(server):
    return f"postgresql://duckfdr:secret@127.0.0.1:{port_of(server)}/duckfdr"


@pytest.mark.parametrize("form", ["text", "binary"])
def test_psycopg_fills_a_temporary_table_on_a_read_only_server(client, form):
    client.execute(f"SET TIME ZONE 'Asia/Tokyo'; CREATE TEMP TABLE mine {TABLE}")
    with client.cursor().copy(f"COPY mine FROM STDIN (FORMAT {form})") as copy:
        copy.set_types(KINDS)
        for row in ROWS:
            copy.write_row(row)
    assert client.execute("FROM mine").fetchall() == ROWS
    assert client.execute("SELECT name FROM (SHOW TABLES)").fetchall() == [("effects",), ("mine",)]


def test_nested_values_and_other_spellings(client):
    row = "{'name': 'José' || chr(10)} AS a, MAP {'k': [1]} AS b, ['a\\x00'::BLOB] AS c"
    client.execute(f"CREATE TEMP TABLE one AS SELECT {row}; CREATE TEMP TABLE two AS FROM one LIMIT 0")
    with client.cursor().copy("COPY one TO STDOUT") as copy:
        data = b"".join(map(bytes, copy))
    with client.cursor().copy("COPY two FROM STDIN") as copy:
        copy.write(data)
    assert client.execute("SELECT count(*) FROM (FROM one INTERSECT FROM two)").fetchall() == [(1,)]
    client.execute("CREATE TEMP TABLE times (a TIMESTAMP_NS, b TIME, c INTERVAL)")
    with client.cursor().copy("COPY times FROM STDIN") as copy:
        copy.write("2020-1-2 3:04:05.123456789\t1:02:03\t-1 days +02:00:00\n")
    found = client.execute("SELECT COLUMNS(*)::TEXT FROM times").fetchall()
    assert found == [("2020-01-02 03:04:05.123456789", "01:02:03", "-1 day 02:00:00")]


def test_asyncpg(server):
    asyncpg = pytest.importorskip("asyncpg")

    async def use():
        con = await asyncpg.connect(url(server))
        await con.execute(f"CREATE TEMP TABLE mine {TABLE}")
        assert await con.copy_records_to_table("mine", records=ROWS) == "COPY 3"
        assert list(map(tuple, await con.fetch("FROM mine"))) == ROWS
        await con.close()

    asyncio.run(use())


def test_psycopg2(server):
    con = pytest.importorskip("psycopg2").connect(server)
    with con, con.cursor() as cursor:
        cursor.execute('CREATE TEMP TABLE "My ""table" (a TEXT, "b c" INTEGER, d INTEGER DEFAULT 7)')
        cursor.copy_from(io.StringIO("1\tx\n\\N\ty\n"), 'My "table', columns=["b c", "a"])
        cursor.execute('FROM "My ""table"')
        assert cursor.fetchall() == [("x", 1, 7), ("y", None, 7)]
    con.close()


def test_adbc(writable):
    rows = pa.table(
        {"id": range(150_000), "p": [1e-300, None, 0.5] * 50_000, "gene": ["a", "é", None] * 50_000}
    )
    with (
        pytest.importorskip("adbc_driver_postgresql.dbapi").connect(url(writable)) as con,
        con.cursor() as cursor,
    ):
        assert cursor.adbc_ingest("ingested", rows) == 150_000
        assert cursor.execute("FROM ingested").fetch_arrow_table().equals(rows)


@pytest.mark.parametrize("options", ["", "CSV HEADER", "BINARY"])
def test_psql_reads_back_what_it_wrote(lab, here, options):
    differences = psql(
        lab,
        "CREATE TEMP TABLE again AS FROM visits LIMIT 0",
        f"\\copy visits TO 'visits.out' {options}",
        f"\\copy again FROM 'visits.out' {options}",
        "SELECT count(*), (SELECT count(*) FROM (FROM visits EXCEPT FROM again)) FROM again",
    )
    assert differences == [["2", "0"]]


def run_r(server, script, monkeypatch):
    packages = "library(RPostgreSQL); library(dbplyr)"
    if not shutil.which("Rscript") or command("Rscript", "-e", packages).returncode:
        pytest.skip("Debian's r-cran-rpostgresql and r-cran-dbplyr are not installed")
    monkeypatch.setenv("PGPORT", str(port_of(server)))
    monkeypatch.setenv("DUCKFDR_PASSWORD", "secret")
    Path("script.R").write_text(script, "utf-8")
    done = command("Rscript", "script.R")
    assert done.returncode == 0 and "Error" not in done.stderr, done.stderr


R_BLOCKS = re.findall(r"```r\n(.*?)```", (ROOT / "docs/guides/r.md").read_text(), re.DOTALL)


def test_the_page_for_r_runs(server, study, monkeypatch):
    run_r(server, "\n".join(R_BLOCKS), monkeypatch)


def test_r_writes_and_replaces_a_table(writable, here, monkeypatch):
    script = """
    mine <- data.frame(gene = c("a\\tb", "c\\\\d", NA), p = c(1e-300, NA, 0.25), n = 1:3, ok = c(TRUE, NA, FALSE),
                       day = as.Date("2020-01-02"))
    stopifnot(!dbExistsTable(con, "mine"), dbWriteTable(con, "mine", mine[1, ], row.names = FALSE))
    stopifnot(dbWriteTable(con, "mine", mine, row.names = FALSE, overwrite = TRUE))
    stopifnot("mine" %in% dbListTables(con), dbListFields(con, "mine") == names(mine))
    stopifnot(identical(dbReadTable(con, "mine"), mine), dbRemoveTable(con, "mine"))
    """
    run_r(writable, R_BLOCKS[0].partition("egenes <-")[0] + script, monkeypatch)
