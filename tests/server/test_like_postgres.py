"""The same messages go to our server and to a real PostgreSQL, and the answers must be the same."""

import os
import shutil
import socket
import struct
import subprocess
import tempfile
from contextlib import contextmanager
from pathlib import Path

import pytest
from served import serving

psycopg = pytest.importorskip("psycopg")
pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def postgres():
    """On a socket in a folder of its own."""
    found = [*Path("/usr/lib/postgresql").glob("*/bin/initdb"), shutil.which("initdb")][0]
    if not found:
        pytest.skip("Debian's postgresql is not installed")
    user = "nobody" if os.geteuid() == 0 else None  # it refuses to run as root
    with tempfile.TemporaryDirectory(prefix="pg") as folder:
        if user:
            shutil.chown(folder, user)

        def run(program, *arguments):
            path = Path(found).with_name(program)
            subprocess.run([path, "-D", "data", *arguments], cwd=folder, user=user, check=True)

        run("initdb", "--no-sync", "--auth=trust", "--username=duckfdr", "--encoding=UTF8", "--locale=C")
        run("pg_ctl", "start", "-l", "log", "-o", f"-c listen_addresses= -c TimeZone=UTC -k {folder}")
        try:
            yield f"host={folder} user=duckfdr dbname=postgres"
        finally:
            run("pg_ctl", "stop", "-m", "immediate")


@pytest.fixture(scope="module")
def ours(tmp_path_factory):
    with serving(tmp_path_factory.mktemp("like"), "--write") as address:
        yield address


def message(letter, body=b""):
    return letter + struct.pack("!i", len(body) + 4) + body


def text(value):
    return value.encode() + b"\0"


def sized(value):
    data = value.encode() if isinstance(value, str) else value
    return struct.pack("!i", -1) if data is None else struct.pack("!i", len(data)) + data


def numbers(code, values):
    return struct.pack(f"!h{len(values)}{code}", len(values), *values)


def simple(sql):
    return message(b"Q", text(sql))


def parse(sql, oids=(), name=""):
    return message(b"P", text(name) + text(sql) + numbers("i", oids))


def bind(*values, portal="", statement="", binary=False):
    """Bytes go in the binary format."""
    formats = numbers("h", [isinstance(value, bytes) for value in values])
    given = struct.pack("!h", len(values)) + b"".join(map(sized, values))
    return message(b"B", text(portal) + text(statement) + formats + given + numbers("h", [binary]))


def describe(portal=""):
    return message(b"D", b"P" + text(portal))


def execute(portal="", rows=0):
    return message(b"E", text(portal) + struct.pack("!i", rows))


def data(value):
    return message(b"d", value.encode() if isinstance(value, str) else value)


SYNC, DONE = message(b"S"), message(b"c")


def ask(sql, *values, oids=(), binary=False):
    return parse(sql, oids) + bind(*values, binary=binary) + execute() + SYNC


def copy(sql, *pieces):
    return simple(sql) + b"".join(map(data, pieces)) + DONE


def essence(letter, body):
    """What must be equal. The wording of errors may differ, and so may the tables that columns come from."""
    if letter == b"E":
        return next(field for field in body.split(b"\0") if field[:1] == b"C")
    return body[:2] if letter == b"T" else body


@contextmanager
def talking(address, **login):
    """libpq logs in, and we take over its socket."""
    con = psycopg.connect(address, sslmode="disable", autocommit=True, **login)
    con.execute("DROP TABLE IF EXISTS t" if not login else "SELECT 1")
    with con, socket.socket(fileno=os.dup(con.fileno())) as raw:
        raw.settimeout(60)
        stream = raw.makefile("rb")

        def exchange(sent):
            raw.sendall(sent)
            answers = []
            while not answers or answers[-1][0] != b"Z":
                letter, size = struct.unpack("!ci", stream.read(5))
                answers.append((letter, essence(letter, stream.read(size - 4))))
            answers = [answer for answer in answers if answer[0] not in b"NS"]
            # PostgreSQL plans a statement at Parse or Bind, so its errors can come some acknowledgements sooner.
            failed = any(letter == b"E" for letter, _ in answers)
            return [answer for answer in answers if not (failed and answer[0] in b"12Tn")]

        yield exchange


NUMBERS = simple("CREATE TABLE t (i INTEGER PRIMARY KEY); INSERT INTO t VALUES (1), (2), (3)")
TEXTS = simple("CREATE TABLE t (i INTEGER, a TEXT, b TEXT DEFAULT 'usual')")
ROWS = simple("SELECT * FROM t ORDER BY i")
SQUARE = struct.pack("!7i", 2, 0, 23, 2, 1, 2, 1) + b"".join(struct.pack("!2i", 4, i) for i in range(4))
BINARY = b"PGCOPY\n\xff\r\n\0" + bytes(8) + struct.pack("!hii", 3, 4, 7) + sized("é") + sized(None)
TYPED = """CREATE TABLE t (i BIGINT, x FLOAT8, d NUMERIC(6, 2), yes BOOLEAN, raw BYTEA, names TEXT[], day DATE,
    seen TIMESTAMP)"""

CONVERSATIONS = {
    "an untyped fraction keeps its digits": [
        NUMBERS,
        ask("SELECT 0.05::numeric(3,2) < $1", "0.054"),
        ask("SELECT 0.05::numeric(3,2) < $1", "54e-3"),
        ask("SELECT i FROM t WHERE i >= $1", "2.4"),
        ask("SELECT i FROM t WHERE i IN (1, $1)", "2.4"),
        ask("SELECT coalesce($1, i) FROM t", "2.4"),
        ask("INSERT INTO t VALUES ($1)", "7.4"),
        ask("SELECT i FROM t WHERE i >= $1 ORDER BY i", "2"),
        ask("SELECT $1", "2.40"),
    ],
    "a parameter keeps its width": [
        ask("SELECT $1 * 1000000", "100000", oids=[20]),
        ask("SELECT abs($1) * 1000000, -($1) * $1", struct.pack("!q", 100000), oids=[20], binary=True),
        ask("SELECT $1 = 0.1::real", "0.1", oids=[700]),
    ],
    "arrays arrive as sent": [
        *(
            ask(sql, array, oids=oids)
            for sql, oids in [("SELECT $1", [1009]), ("SELECT $1::text[]", [])]
            for array in [
                '{"a,b", "c,d", NULL}',
                "{{a,b},{c,d}}",
                r'{ a b , "NULL", null, "", "\"\\", \,é }',
                "{}",
                "{a,b",
                "{a,,b}",
                "{{a},{b,c}}",
            ]
        ),
        ask("SELECT $1", SQUARE, oids=[1007]),
        ask("SELECT $1::int[]", "{{0,1},{2,3}}", binary=True),
        ask("SELECT 'c,d' = ANY($1)", '{"a,b", "c,d"}'),
    ],
    "bytes arrive as sent": [
        ask(sql, value, oids=oids)
        for sql, oids in [("SELECT $1", [17]), ("SELECT $1::bytea", [])]
        for value in [r"\x0102ff", "abcd", r"a\000\\b", "é", r"a\b", b"\0\xff"]
    ],
    "a description runs nothing": [
        NUMBERS,
        parse("INSERT INTO t VALUES (4)") + bind() + describe() + SYNC,
        parse("DELETE FROM t RETURNING i, i") + bind() + describe() + SYNC,
        parse("BEGIN") + bind() + describe() + SYNC,
        ROWS,
        parse("INSERT INTO t VALUES ($1) RETURNING i") + bind("5") + describe() + execute() + SYNC,
        parse("SELECT i FROM t WHERE i > $1") + bind("3") + describe() + message(b"H") + execute() + SYNC,
    ],
    "a statement is checked as it is parsed": [
        parse("selec 1") + SYNC,
        parse("SELECT 1", name="a") + SYNC,
        parse("SELECT 2", name="a") + SYNC,
        bind(statement="a") + execute() + SYNC,
        bind(portal="p", statement="a") + bind(portal="p", statement="a") + SYNC,
        message(b"C", b"Sa\0") + parse("SELECT 2", name="a") + SYNC,
    ],
    "a failed transaction gives no rows": [
        NUMBERS,
        simple("BEGIN"),
        parse("SELECT i FROM t ORDER BY i", name="a")
        + bind(portal="p", statement="a")
        + execute("p", 1)
        + SYNC,
        simple("SELECT nonsense"),
        execute("p", 1) + SYNC,
        bind(statement="a") + SYNC,
        parse("SELECT 1") + SYNC,
        ask("ROLLBACK"),
    ],
    "errors have their codes": [
        simple("CREATE TABLE t (i INTEGER PRIMARY KEY, j INTEGER NOT NULL DEFAULT 1 CHECK (j > 0))"),
        simple("INSERT INTO t VALUES (1, 1)"),
        *map(
            simple,
            [
                "SELECT * FROM absent",
                "DROP TABLE absent",
                "SELECT u.i FROM t",
                "SELECT absent FROM t",
                "SELECT t.absent FROM t",
                "UPDATE t SET absent = 1",
                "INSERT INTO t (absent) VALUES (1)",
                "INSERT INTO t VALUES (1, 1)",
                "INSERT INTO t VALUES (2, 1), (2, 1)",
                "INSERT INTO t VALUES (2, NULL)",
                "INSERT INTO t VALUES (2, 0)",
                "SELECT absent(1)",
                "CREATE TABLE t (i INTEGER)",
                "CREATE TABLE absent.t (i INTEGER)",
                "SELECT 1::absent",
                "SELECT i FROM t a, t b",
                "SELECT i, count(*) FROM t",
                "SELECT 'one'::integer",
                "SELECT 2000000000 * (i + 1) FROM t",
            ],
        ),
    ],
    "data outside a copy is ignored": [data("1\n") + DONE + message(b"f", text("no")) + simple("SELECT 1")],
    "copy in text": [
        TEXTS,
        copy("COPY t FROM STDIN", "1\ta\\tb\\\\\t\\N\n2\t\\\\N\t\\303\\251\\x41\n3\t", "\tone\\\ntwo\n"),
        copy(
            "COPY t (a, i) FROM STDIN WITH DELIMITER AS '|' NULL AS E'\\\\0'", "a\\|b|4\r\n\\0|5\r\n\\.\r\n"
        ),
        copy("COPY t FROM STDIN (ENCODING 'LATIN1')", b"6\t\xe9\tlast line"),
        copy("COPY t FROM STDIN", b"7\t\xc3", b"\xa9\t\n"),
        copy("COPY t FROM STDIN"),
        ROWS,
        simple("COPY (SELECT * FROM t ORDER BY i) TO STDOUT (ENCODING 'LATIN1')"),
    ],
    "copy in CSV": [
        TEXTS,
        copy("COPY t FROM STDIN CSV HEADER", 'i,a,b\n1,,""\n2,"a,""b""\nc",d"e,f"\n3, x ,\\N\n'),
        copy("COPY t FROM STDIN (FORMAT csv, FORCE_NULL (b), FORCE_NOT_NULL (a))", '4,,""\n'),
        copy("COPY t FROM STDIN (FORMAT csv, QUOTE '''', ESCAPE '\\', NULL 'NA')", "5,'it\\'s\n\\\\',NA\n"),
        copy("COPY t FROM STDIN (FORMAT csv, DELIMITER E'\\t', HEADER match)", "i\ta\tb\n6\t,\t\n"),
        ROWS,
        simple("COPY (SELECT * FROM t ORDER BY i) TO STDOUT (FORMAT csv, HEADER, ESCAPE '\\')"),
    ],
    "copy in binary, and by the extended protocol": [
        TEXTS,
        ask("COPY t FROM STDIN (FORMAT binary)") + data(BINARY + b"\xff\xff") + DONE + SYNC,
        ROWS,
    ],
    "copy of typed values": [
        simple(TYPED),
        copy(
            "COPY t FROM STDIN",
            '+1\t1e-300\t2.555\ton\t\\\\x00ff\t{a,"b,c",NULL}\t2020-01-02\t2020-01-02 03:04:05+02\n',
            " 2\t-Infinity\t\\N\tf\tab\t{}\t2020-01-02 +01\t2020-01-02T03:04:05\n",
        ),
        ROWS,
    ],
    "a client finds its temporary table": [
        NUMBERS,
        simple("CREATE TEMP TABLE scratch (i INTEGER)"),
        simple(
            "SELECT relnamespace = pg_my_temp_schema(), pg_is_other_temp_schema(relnamespace),"
            " nspname = ANY(current_schemas(true)), nspname = ANY(current_schemas(false)),"
            " pg_has_role(relowner, 'USAGE'), has_table_privilege(c.oid, 'SELECT'),"
            " has_any_column_privilege(c.oid, 'SELECT')"
            " FROM pg_class c JOIN pg_namespace n ON n.oid = relnamespace"
            " WHERE relname IN ('t', 'scratch') AND pg_table_is_visible(c.oid) ORDER BY relname"
        ),
    ],
    "a copy that fails keeps nothing": [
        NUMBERS,
        copy("COPY t FROM STDIN", "4\n", "5.4\n"),
        copy("COPY t FROM STDIN", "4\n", "1\n"),
        copy("COPY t FROM STDIN", "4\n", "5\t6\n"),
        copy("COPY t FROM STDIN", "4\n", "5\r6\n"),
        copy("COPY t FROM STDIN", "4\n", b"\xff\n"),
        copy("COPY t FROM STDIN CSV", '4\n"5\n'),
        copy("COPY t FROM STDIN (FORMAT binary)", "4\n"),
        copy("COPY t FROM STDIN", "".join(f"{i}\n" for i in range(4, 300_000)), "one\n"),
        simple("COPY t FROM STDIN") + data("4\n") + message(b"f", text("no")),
        copy("COPY absent FROM STDIN", "4\n"),
        simple("BEGIN"),
        copy("COPY t FROM STDIN", "4\n"),
        simple("ROLLBACK"),
        ROWS,
        copy("COPY t FROM STDIN", "4\n"),
    ],
}


@pytest.mark.parametrize("name", CONVERSATIONS)
def test_the_same_answers(ours, postgres, name):
    with talking(ours) as to_ours, talking(postgres) as to_postgres:
        for sent in CONVERSATIONS[name]:
            found, expected = to_ours(sent), to_postgres(sent)
            if b"CREATE" in sent and expected[0][0] == b"C":  # our tags have one word
                found, expected = found[1:], expected[1:]
            assert found == expected, sent[:200]


@pytest.mark.parametrize(
    "options",
    [
        "-c default_transaction_read_only=on",
        "-c TimeZone=Asia/Tokyo",
        r"-c application_name=a\ b --default-transaction-read-only=true -cTimeZone=America/New_York",
    ],
)
def test_the_same_settings_at_login(ours, postgres, options):
    statements = [
        "SELECT (TIMESTAMPTZ '2020-01-01 12:00:00+00')::TIMESTAMP",
        "SHOW transaction_read_only",
        "BEGIN; SELECT current_setting('transaction_read_only'); DROP TABLE IF EXISTS absent; SELECT 1",
        "ROLLBACK",
        "SET default_transaction_read_only = off; SET TIME ZONE 'UTC'",
        "SHOW default_transaction_read_only",
        "RESET ALL",
        "SHOW default_transaction_read_only; SHOW TimeZone; SHOW application_name",
    ]
    with talking(ours, options=options) as to_ours, talking(postgres, options=options) as to_postgres:
        for sql in statements:
            found, expected = (
                [answer for answer in exchange(simple(sql)) if answer[0] != b"C"]
                for exchange in (to_ours, to_postgres)
            )
            assert found == expected, sql
