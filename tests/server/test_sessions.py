"""Transactions, values and notes mean what they mean in PostgreSQL."""

import math
from concurrent.futures import ThreadPoolExecutor
from decimal import Decimal

import pytest
from served import psql, serving

psycopg = pytest.importorskip("psycopg")


@pytest.fixture(scope="module")
def writable(folder):
    with serving(folder, "--write") as address:
        yield address


@pytest.fixture
def con(writable):
    with psycopg.connect(writable, autocommit=True) as connection:
        connection.execute("CREATE OR REPLACE TABLE t (i INTEGER PRIMARY KEY)")
        yield connection


def kept(con):
    return [i for (i,) in con.execute("FROM t ORDER BY i")]


@pytest.mark.parametrize(
    "write",
    [
        "WITH n AS (SELECT 1) INSERT INTO t FROM n",
        "EXPLAIN ANALYZE INSERT INTO t VALUES (1)",
        "PREPARE p AS INSERT INTO t VALUES (1); EXECUTE p",
    ],
)
def test_a_savepoint_never_loses_or_keeps_a_write_in_silence(con, write):
    con.execute(f"BEGIN; {write}; SAVEPOINT a; ROLLBACK TO a; COMMIT")
    assert kept(con) == [1]
    con.execute("DELETE FROM t; DEALLOCATE ALL")
    with pytest.raises(psycopg.NotSupportedError, match="no savepoints"):
        con.execute(f"BEGIN; SAVEPOINT a; {write}; ROLLBACK TO a")
    assert con.execute("COMMIT").statusmessage == "ROLLBACK" and kept(con) == []
    with pytest.raises(psycopg.errors.ReadOnlySqlTransaction):
        con.execute(f"DEALLOCATE ALL; BEGIN READ ONLY; {write}")
    con.execute("ROLLBACK")


def test_a_savepoint_mends_a_failed_query(con):
    with con.transaction():
        with pytest.raises(psycopg.DataError), con.transaction():
            con.execute("SELECT error('no')")
        con.execute("INSERT INTO t VALUES (1)")
    assert kept(con) == [1]


def test_a_batch_that_fails_keeps_nothing(con):
    with pytest.raises(psycopg.Error):
        con.execute("INSERT INTO t VALUES (1); SELECT error('no')")
    with pytest.raises(psycopg.IntegrityError):
        con.cursor().executemany("INSERT INTO t VALUES (%s)", [[2], [3], [2]])
    assert kept(con) == []
    with pytest.raises(psycopg.Error):
        con.execute("INSERT INTO t VALUES (1); COMMIT; INSERT INTO t VALUES (2); SELECT nonsense")
    assert kept(con) == [1]


def test_a_session_can_be_read_only(con):
    con.execute("SET SESSION CHARACTERISTICS AS TRANSACTION READ ONLY")
    with pytest.raises(psycopg.errors.ReadOnlySqlTransaction):
        con.execute("DROP TABLE t")
    con.execute("BEGIN READ WRITE; INSERT INTO t VALUES (1); COMMIT")
    assert con.execute("SELECT i AS update, (i) AS copy FROM t").fetchall() == [(1, 1)]


@pytest.mark.parametrize("what", ["ALL", "TEMP"])
def test_discard_drops_temporary_tables(con, what):
    con.execute("CREATE TEMP TABLE mine (i INT)")
    con.execute(f"DISCARD {what}")
    with pytest.raises(psycopg.ProgrammingError):
        con.execute("FROM mine")
    assert con.execute("SELECT p_from_z(0)").fetchall() == [(1,)]


def test_special_values(con, writable):
    for mark in ("%b", "%t"):
        found = con.execute(
            f"SELECT {mark}, {mark}, {mark}", list(map(Decimal, ("NaN", "Infinity", "-Infinity")))
        ).fetchone()
        assert math.isnan(found[0]) and found[1:] == (math.inf, -math.inf)
    sql = "SELECT interval 1 year, interval '-14 months 1 day 0.5 seconds', interval 0 day, DATE '9999-12-31'"
    assert psql(writable, sql) == [["1 year", "-1 years -2 mons 1 day 00:00:00.5", "00:00:00", "9999-12-31"]]
    assert psql(writable, "SELECT [interval 1 year], NULL::INTERVAL, '\\x6100'::bytea") == [
        ['["1 year"]', "", "\\x6100"]
    ]


def test_a_held_cursor_outlives_its_transaction(con):
    con.execute(
        "BEGIN; DECLARE a CURSOR WITH HOLD FOR FROM range(9000); DECLARE b CURSOR FOR SELECT 1; COMMIT; MOVE 8998 IN a"
    )
    assert con.execute("FETCH ALL FROM a").fetchall() == [(8998,), (8999,)]
    with pytest.raises(psycopg.errors.InvalidCursorName):
        con.execute("FETCH b")


def test_each_client_gets_its_own_notes(server):
    def notes(name):
        found = []
        with psycopg.connect(server) as con:
            con.add_notice_handler(lambda notice: found.append(notice.message_primary))
            con.execute(
                f"FROM qtl_scan('geno.vcf.gz', 'expr.bed.gz', min_maf := 0.2, phenotype_ids := ['gene00001', '{name}'])"
            )
        return " ".join(found)

    with ThreadPoolExecutor(2) as pool:
        first, second = pool.map(notes, ["apple", "pear"])
    assert first.count("apple") == 1 and "pear" not in first and "pear" in second and "below min_maf" in first


def test_a_commit_never_hides_an_error_that_lost_its_changes(con):
    failing = "SELECT if(range < 900000, 1, error('late')), repeat('a', 50) FROM range(1000000)"
    with pytest.raises(psycopg.Error, match=r"not saved|late"):
        con.execute(
            f"BEGIN; INSERT INTO t VALUES (1); DECLARE c CURSOR WITH HOLD FOR {failing}; FETCH c; COMMIT"
        )


def test_a_parameter_that_is_hard_to_type_leaves_the_transaction_alone(con):
    con.execute("BEGIN; INSERT INTO t VALUES (1)")
    found = []
    for sql in (
        b"SELECT list_filter([i], lambda e: e > $1) FROM t",
        b"SELECT 1 - $1",
        b"FROM range($1)",
        b"FROM t WHERE i = $1",
    ):
        con.pgconn.prepare(b"", sql)
        found.append(con.pgconn.describe_prepared(b"").param_type(0))
    assert found == [25, 701, 25, 23] and con.execute("COMMIT").statusmessage == "COMMIT" and kept(con) == [1]


def test_time_zones(con):
    def hour():
        return con.execute(
            "SELECT hour(t::TIMESTAMP), t FROM (SELECT TIMESTAMPTZ '2020-01-01 12:00:00+00' AS t)"
        ).fetchone()[0]

    for zone, expected in (
        ("'GMT-02:00'", 14),
        ("-5", 7),
        ("'UTC+3'", 9),
        ("'Asia/Tokyo'", 21),
        ("DEFAULT", 12),
    ):
        con.execute(f"SET TIME ZONE {zone}")
        assert hour() == expected
    for change, end in (("SET LOCAL", "COMMIT"), ("SET", "ROLLBACK")):
        con.execute(f"BEGIN; {change} timezone = 'Asia/Tokyo'")
        assert hour() == 21 and con.execute(end) and hour() == 12


def test_the_catalogue_mixes_with_other_things(con):
    con.execute("INSERT INTO t VALUES (1)")
    assert con.execute("SELECT p_from_z(0), current_setting('threads') > 0, version()").fetchone()[:2] == (
        1,
        True,
    )
    assert con.execute("SELECT pg_backend_pid(), current_setting('server_version'), i FROM t").fetchone() == (
        0,
        "14.0",
        1,
    )
    assert con.execute(
        "SELECT relname FROM pg_class, duckdb_tables() WHERE relname = table_name"
    ).fetchall() == [("t",)]
    sql = "SELECT p.proname, current_date FROM pg_type t JOIN pg_proc p ON p.oid = t.typreceive WHERE t.oid = 1022"
    assert con.execute(sql).fetchone()[0] == "array_recv"


def test_a_bigint_parameter_serves_where_duckdb_wants_an_integer(con):
    one = psycopg.types.numeric.Int8(1)
    con.execute("BEGIN")
    sql = "SELECT round(0.26::DOUBLE, %s), (DATE '2020-01-01' + %s)::TEXT, 2000000000 + 2000000000 * %s"
    assert con.execute(sql, [one] * 3).fetchall() == [(0.3, "2020-01-02", 4_000_000_000)]
    con.execute("COMMIT")


@pytest.mark.parametrize(
    "sql, value, expected",
    [
        ("SELECT i || %s FROM mine", ".10", "3.10"),
        ("SELECT d || %s FROM mine", " µg", "0.5 µg"),
        ("SELECT d * 2 AS k FROM mine WHERE k > %s", "0.5", 1),
        ("SELECT i FROM mine WHERE EXISTS (FROM mine u WHERE mine.s = %s)", "é", 3),
        ("UPDATE mine SET i = 2 FROM mine u WHERE u.s = %s RETURNING i", "é", 2),
        ("SELECT list_filter([1, 2]::DOUBLE[], lambda x: x > %s) FROM mine", "1.5", [2]),
        ("SELECT i FROM mine WHERE i < %s", "1.0e3", 3),
        ("SELECT %s::TEXT[]", "['é', 'b']", ["é", "b"]),
        ("SELECT %s::BYTEA", r"\xAA\xBB", b"\xaa\xbb"),
        ("SELECT round(d, %s + 1) FROM mine", psycopg.types.numeric.Int8(1), 0.5),
        ("SELECT i * %s * 1000000 FROM mine", psycopg.types.numeric.Int8(100000), 3 * 10**11),
    ],
)
def test_parameters_on_a_new_table_leave_its_transaction_alone(con, sql, value, expected):
    with con.transaction():
        con.execute("CREATE TEMP TABLE mine AS SELECT 3 AS i, 'é' AS s, 0.5::DOUBLE AS d")
        assert con.execute(sql, [value]).fetchall() == [(expected,)]


@pytest.mark.parametrize(
    "sql",
    [
        "SELECT i AS k FROM t WHERE k > %s",
        "FROM t WHERE EXISTS (SELECT 1 WHERE t.i > %s)",
        "INSERT INTO t (i) SELECT %s",
    ],
)
def test_a_fraction_is_not_rounded_to_a_column_further_off(con, sql):
    with pytest.raises(psycopg.errors.InvalidTextRepresentation):
        con.execute(sql, ["2.5"])


def test_a_fraction_sent_as_text_is_not_rounded(con):
    sql = b"SELECT 0.05::DECIMAL(3, 2) < $1, $2"
    found = con.pgconn.exec_params(sql, [b"0.054", b"0.50"], [25, 1043])
    assert (found.get_value(0, 0), found.get_value(0, 1)) == (b"t", b"0.50")


def test_an_array_of_arrays_is_not_stored_as_one_of_texts(con):
    con.execute("CREATE TEMP TABLE lists (flat TEXT[])")
    for value in ("%s", "%s::TEXT[]"):
        with pytest.raises(psycopg.NotSupportedError, match="2 dimensions"):
            con.execute(f"INSERT INTO lists VALUES ({value})", [[["a"], ["b"]]])
