"""Ctrl-C. Each job here would run for minutes, so a stop that failed would pass the time limit."""

import signal
import subprocess
import sys
import threading
import time

import duckdb
import pytest
from helpers import command

from duckfdr.loaders import files

FOREVER = "FROM rem_pvalue('geno.vcf.gz', 'expr.bed.gz', NULL, 10_000_000)"
SCAN = "FROM qtl_scan('geno.vcf.gz', 'expr.bed.gz', NULL), range(100_000) WHERE hash(range, z) % 1000 = 0"


@pytest.fixture(autouse=True)
def sigint_heeded():
    """A shell starts a background job with SIGINT ignored, and child processes would inherit that."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)


@pytest.mark.parametrize("sql, output", [(FOREVER, "out.parquet"), (SCAN, "out.parquet"), (SCAN, "out.tsv")])
def test_the_command_leaves_no_file(study, sql, output):
    before = set(study.iterdir())
    arguments = [sys.executable, "-m", "duckfdr", sql, "-o", output]
    with subprocess.Popen(arguments, stderr=subprocess.PIPE, text=True) as process:
        while set(study.iterdir()) == before and process.poll() is None:
            time.sleep(0.05)
        time.sleep(2)
        process.send_signal(signal.SIGINT)
        try:
            assert process.communicate(timeout=30)[1].endswith("duckfdr: Interrupted.\n")
        finally:
            process.kill()
    assert process.returncode == 130 and set(study.iterdir()) == before


def test_reading_a_file_stops_and_the_connection_goes_on(con, study, monkeypatch):
    lines, stop_point = [], files.stop_point

    def slowly():
        lines.append(None)
        if len(lines) == 3:
            threading.Thread(target=con.interrupt).start()
        time.sleep(0.1)
        stop_point()

    monkeypatch.setattr(files, "stop_point", slowly)
    with pytest.raises(duckdb.InterruptException):
        con.execute("FROM read_phenotypes('expr.bed.gz')").fetchall()
    time.sleep(1.5)
    held = len(lines)
    time.sleep(0.5)
    assert len(lines) == held < 80
    monkeypatch.undo()
    assert len(con.execute(f"FROM read_variants('{study}/geno.vcf.gz')").fetchall()) == 6000


PRESS = """
import os, signal, sys, threading, duckfdr
con = duckfdr.connect().execute("SET enable_progress_bar = false")
con.execute("FROM rem_pvalue('geno.vcf.gz', 'expr.bed.gz', 1000, 10)").fetchall()
for _ in range(4):  # DuckDB may run the job on the main thread or on another
    threading.Timer(0.7, os.kill, [os.getpid(), signal.SIGINT]).start()
    try:
        con.execute(f"COPY ({sys.argv[1]}) TO 'out.csv'")
    except (KeyboardInterrupt, Exception):
        print(con.execute("SELECT p_from_z(0)").fetchall(), os.path.exists("out.csv"))
"""


def test_python_gets_its_connection_back(study):
    assert command(sys.executable, "-c", PRESS, FOREVER, timeout=120).stdout == "[(1.0,)] False\n" * 4
