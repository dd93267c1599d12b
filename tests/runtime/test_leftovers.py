"""What a query leaves when it stops early is freed, and a reader that only paused loses nothing."""

import gc
import os
import shutil
import threading
import weakref
from functools import partial

import duckdb
import pyarrow as pa
import pytest
from helpers import refused, run, wait_until

import duckfdr
from duckfdr.loaders.genotypes.combined import Genotypes
from duckfdr.loaders.study import Study
from duckfdr.udfs.resampling.rem_pvalue import Rem
from duckfdr.udfs.runtime import stash

SCAN = "FROM qtl_scan('geno.vcf.gz', 'expr.bed.gz', NULL)"


@pytest.fixture
def studies(monkeypatch):
    """Those that are still in memory."""
    alive, original = weakref.WeakSet(), Study.__init__
    monkeypatch.setattr(Study, "__init__", lambda own, options: alive.add(own) or original(own, options))
    return alive


def paused(con, sql=SCAN):
    reader = con.sql(sql).to_arrow_reader(1000)
    return reader, reader.read_next_batch()


@pytest.mark.parametrize(
    "preview", [lambda con: con.execute(SCAN + " LIMIT 3").fetchall(), lambda con: str(con.sql(SCAN))]
)
def test_each_preview_frees_the_last_and_close_frees_the_rest(study, studies, preview):
    con = duckfdr.connect(threads=2)
    preview(con)
    threads = threading.active_count()
    for _ in range(8):
        preview(con)
        assert len(studies) <= 1
    assert threading.active_count() <= threads + 4  # the two shared pools may still grow to their size
    con.close()
    assert not studies


def test_a_dropped_connection_frees_its_study_and_its_database(study, studies):
    con = duckfdr.connect("my.db")
    con.execute(SCAN + " LIMIT 3").fetchall()
    del con
    gc.collect()
    wait_until(lambda: not studies)
    duckdb.connect("my.db", read_only=True).close()  # refused while the file is open in another way


def test_cursors_and_prepared_statements_give_up_their_studies_with_time(study, studies):
    con = duckfdr.connect()
    con.execute(f"PREPARE preview AS {SCAN} LIMIT 3")
    for _ in range(2):
        con.cursor().execute(SCAN + " LIMIT 3").fetchall()
        con.execute("EXECUTE preview").fetchall()
    wait_until(lambda: not studies)


@pytest.mark.parametrize("sql", [SCAN, "FROM read_genotypes('geno.vcf.gz'), range(4)"])
def test_a_reader_that_outlives_its_connection_gets_every_row_and_note_once(study, studies, caplog, sql):
    with duckfdr.connect() as con:
        sql = sql.replace("NULL", "NULL, min_maf := 0.2")
        expected = con.sql(sql).to_arrow_table()
        notes = list(caplog.messages)
        caplog.clear()
        gc.collect()
        reader, first = paused(con, sql)
    assert pa.Table.from_batches([first, *reader]).sort_by("variant_id") == expected.sort_by("variant_id")
    assert caplog.messages == notes


def test_a_reader_that_wakes_to_other_files_is_told(study):
    with duckfdr.connect() as con:
        reader, _ = paused(con)
    shutil.copy("expr.bed.gz", "copy")
    os.replace("copy", "expr.bed.gz")
    with pytest.raises(Exception, match=r"expr\.bed\.gz' changed|Interrupted"):
        reader.read_all()


def test_added_columns_are_freed_soon_after_close(study, monkeypatch):
    monkeypatch.setattr(stash, "_PATIENCE_AFTER_CLOSE", 0)
    before = set(stash._chunks)
    with duckfdr.connect() as con:
        con.execute("CREATE TABLE t AS SELECT random() AS p FROM range(500_000)")
        con.execute("FROM fdr_adjust(t, p) LIMIT 1").fetchall()
        assert set(stash._chunks) - before
    wait_until(lambda: set(stash._chunks) <= before)


def test_the_next_query_ends_the_work_of_one_that_was_interrupted(study):
    def workers():
        return {thread for thread in threading.enumerate() if thread.name == "duckfdr-job"}

    con, before = duckfdr.connect(), workers()
    threading.Thread(target=lambda: (wait_until(lambda: workers() - before), con.interrupt())).start()
    with pytest.raises(duckdb.InterruptException):
        con.execute("FROM rem_pvalue('geno.vcf.gz', 'expr.bed.gz', NULL, 10_000_000)").fetchall()
    con.execute("FROM read_covariates('cov.txt')").fetchall()
    wait_until(lambda: workers() <= before)


def overwrite(path):
    """In place, to the same size and time of modification."""
    before = os.stat(path)
    with open(path, "r+b") as file:
        file.seek(3)
        file.write(bytes(64))
    os.utime(path, ns=(before.st_atime_ns, before.st_mtime_ns))


@pytest.mark.parametrize(
    "sql, changed",
    [
        ("FROM qtl_scan('g.bed', 'expr.bed.gz')", "g.bed"),
        ("FROM rem_pvalue('g.bed', 'expr.bed.gz', resamples := 10)", "g.bed"),
        ("FROM gwas_block_pvalue('g.bed', 'traits.txt')", "g.bed"),
        ("FROM qtl_scan('geno.vcf.gz', 'expr.bed.gz')", "geno.vcf.gz"),
    ],
)
def test_genotypes_that_are_overwritten_during_a_run(con, study, monkeypatch, sql, changed):
    run("plink2", "--vcf", "geno.vcf.gz", "--make-bed", "--out", "g")

    def then_overwrite(original, *arguments):
        found = original(*arguments)
        overwrite(changed)
        return found

    for name in ("read", "stored"):
        original = partial(then_overwrite, getattr(Genotypes, name))
        monkeypatch.setattr(Genotypes, name, lambda *arguments, own=original: own(*arguments))
    refused(con, f"SELECT count(*) {sql}", f"'{changed}' changed while it was being read")


def test_a_chmod_or_a_hard_link_is_no_change(con, study):
    reader = con.sql("FROM read_genotypes('geno.vcf.gz')").to_arrow_reader(1000)
    count = len(reader.read_next_batch())
    os.chmod("geno.vcf.gz", 0o400)
    os.link("geno.vcf.gz", "backup")
    count += len(reader.read_all())
    assert [(count,)] == con.execute("SELECT count(*) FROM read_genotypes('geno.vcf.gz')").fetchall()


def test_a_text_file_that_grows_while_it_is_read(con, study, monkeypatch):
    from duckfdr.loaders import files

    def append():
        with open("cov.txt", "a") as file:
            file.write("\n" * (os.path.getsize("cov.txt") < 10_000))

    monkeypatch.setattr(files, "stop_point", append)
    refused(con, "FROM read_covariates('cov.txt')", "'cov.txt' changed while it was being read")


def test_a_tile_that_is_computed_twice_counts_its_variants(con, study, caplog, monkeypatch):
    """As on a worker whose first result was withdrawn."""
    sql = "FROM rem_pvalue('geno.vcf.gz', 'expr.bed.gz', min_maf := 0.1, resamples := 20)"
    con.execute("SET threads = 1")
    con.execute(sql).fetchall()
    expected, start = caplog.messages, Rem.start

    def twice(method, tile):
        yield from start(method, tile)
        return (yield from start(method, tile))

    caplog.clear()
    monkeypatch.setattr(Rem, "start", twice)
    con.execute(sql).fetchall()
    assert "below min_maf" in expected[0] and caplog.messages[0] == expected[0]
