import gc
import re
import sys
from concurrent.futures import ThreadPoolExecutor

import duckdb
import pytest
from helpers import ROOT, command
from threadpoolctl import threadpool_info

import duckfdr
from duckfdr.udfs.runtime import jobs, stash

SCAN = "qtl_scan('geno.vcf.gz', 'expr.bed.gz', covariates := 'cov.txt')"
EGENES = f"WITH pairs AS (FROM {SCAN}) FROM z_reg_fdr(pairs, phenotype_id, z) WHERE qvalue < 0.05"


@pytest.fixture
def con():
    with duckfdr.connect() as connection:
        yield connection


@pytest.mark.parametrize("read_only", [False, True])
def test_a_database_file_is_left_as_it_was(study, read_only):
    with duckdb.connect("my.db") as plain:
        plain.execute("CREATE TABLE pairs AS FROM 'pairs.parquet'")
    before = (study / "my.db").read_bytes()
    with duckfdr.connect(study / "my.db", read_only=read_only) as con:
        found = con.execute("FROM z_reg_fdr(pairs, phenotype_id, z) WHERE qvalue < 0.05").fetchall()
        assert found and duckfdr.register(con.cursor()).execute(EGENES).fetchall() == found
    assert (study / "my.db").read_bytes() == before


def test_cursors_and_threads(con, study):
    blas = [library["num_threads"] for library in threadpool_info()]
    expected = con.execute(EGENES).fetchall()
    with ThreadPoolExecutor(6) as pool:
        assert list(pool.map(lambda _: con.cursor().execute(EGENES).fetchall(), range(12))) == [expected] * 12
    assert [library["num_threads"] for library in threadpool_info()][: len(blas)] == blas


def test_register_twice_and_inside_a_transaction():
    con = duckdb.connect()
    con.execute("BEGIN; CREATE TABLE t AS SELECT 0.5 AS p")
    assert duckfdr.register(duckfdr.register(con)) is con
    assert con.execute("SELECT qvalue FROM fdr_adjust(t, p)").fetchall() == [(0.5,)]
    con.execute("COMMIT; ATTACH ':memory:' AS other; USE other")
    assert con.execute("SELECT qvalue FROM fdr_adjust(memory.t, p)").fetchall() == [(0.5,)]


def test_functions_outlive_the_connection_that_registered_them(here):
    first, second = duckfdr.connect("my.db"), duckfdr.connect("my.db")
    first.close()
    del first
    gc.collect()
    assert second.execute("SELECT p_from_z(0)").fetchall() == [(1,)]


def test_parameters_and_views(con, study):
    sql = "SELECT count(*) FROM qtl_scan(?, ?, cis_window := ?)"
    [(count,)] = con.execute(sql, ["geno.vcf.gz", "expr.bed.gz", 1000000]).fetchall()
    con.execute(f"CREATE VIEW v AS FROM {SCAN}")
    assert con.execute("SELECT count(*) FROM v UNION ALL SELECT count(*) FROM v").fetchall() == [(count,)] * 2


def test_work_is_done_once_and_then_freed(con, study, monkeypatch):
    from duckfdr.kernels.egenes import effect_mixture

    calls, before = [], (set(jobs._jobs), set(stash._chunks))
    for module, name in ((effect_mixture, "fit"), (jobs, "start")):
        original = getattr(module, name)
        monkeypatch.setattr(module, name, lambda *a, f=original, name=name: calls.append(name) or f(*a))
    con.execute(EGENES + " AND lfdr < 0.5 AND pi0 > 0").fetchall()
    assert calls == ["start", "fit"]
    assert set(jobs._jobs) <= before[0] and set(stash._chunks) <= before[1]


def test_a_limit_stops_the_scan_early(con, study, monkeypatch):
    taken, take = [], jobs.take
    monkeypatch.setattr(jobs, "take", lambda *a: taken.append(a) or take(*a))
    assert len(con.execute("FROM qtl_scan('geno.vcf.gz', 'expr.bed.gz', NULL) LIMIT 3").fetchall()) == 3
    assert len(taken) == 1


def test_connecting_loads_no_kernel():
    code = "import sys, duckfdr; duckfdr.connect(); print({'numba', 'scipy', 'cyvcf2'} & set(sys.modules))"
    assert command(sys.executable, "-c", code).stdout == "set()\n"


def test_many_scans_in_one_query_and_one_with_no_rows(con, here, monkeypatch):
    monkeypatch.setattr(jobs, "_MAX_JOBS", 2)
    polls, poll = [], jobs.Job.poll
    monkeypatch.setattr(jobs.Job, "poll", lambda job: polls.append(found := poll(job)) or found)
    (here / "some.txt").write_text("id a b\ng 1 2\n")
    (here / "none.txt").write_text("id a b\n")
    sql = " UNION ALL ".join(f"FROM read_phenotypes('{name}.txt')" for name in ["some", "none"] * 4)
    assert len(con.execute(sql).fetchall()) == 8 and polls.count(1) <= 16


def test_no_two_macros_share_a_name():
    source = "".join(path.read_text() for path in (ROOT / "sql").rglob("*.sql"))
    names = re.findall(r"CREATE MACRO (\w+)", source)
    assert len(names) == len(set(names)) > 100
