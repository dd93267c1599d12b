"""Calls in which DuckDB 1.5 holds the GIL while it waits for its threads. A hang needs a process of its own."""

import sys

import pytest
from helpers import command

import duckfdr

SCRIPT = """
import duckfdr

scan = "FROM qtl_scan('geno.vcf.gz', 'expr.bed.gz', cis_window := NULL) WHERE df > ?"
con = duckfdr.connect(threads=4)
con.execute("SET enable_progress_bar = false")  # on a slow machine it would print
for _ in range(8):
    print(len(con.sql(scan + " LIMIT 1", params=[0])))
    con.cursor().execute(scan + " LIMIT 2", [0]).fetchone()
con.execute("SET streaming_buffer_size = '1KB'; CREATE TABLE t AS FROM range(1000000) t(i)")
for _ in range(8):
    print(len(duckfdr.query(con, "FROM t WHERE (i + p_from_z(0 * i)) % ? = 0", params=[40])))
con.execute("PREPARE q AS FROM t WHERE (i + p_from_z(0 * i)) % ? = 0")
print(len(duckfdr.query(con, "EXECUTE q(40)")))
"""


def test_parameters_and_dropped_cursors_do_not_hang(study):
    done = command(sys.executable, "-c", SCRIPT, timeout=120)
    assert done.stdout.split() == ["1"] * 8 + ["25000"] * 9, done.stderr


def test_a_query_with_parameters_leaves_the_settings_as_they_were(con):
    before = con.execute("SELECT name, value FROM duckdb_settings()").fetchall()
    assert duckfdr.query(con, "SELECT p_from_z(?)", params=[0]).fetchall() == [(1,)]
    with pytest.raises(Exception, match="no rows today"):
        duckfdr.query(con, "SELECT error(?)", params=["no rows today"]).fetchall()
    assert con.execute("SELECT name, value FROM duckdb_settings()").fetchall() == before
    con.execute("SET lock_configuration = true")
    assert duckfdr.query(con, "SELECT p_from_z(?)", params=[0]).fetchall() == [(1,)]
