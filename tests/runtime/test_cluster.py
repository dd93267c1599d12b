import asyncio
import gc
import os
import signal
import subprocess
import sys
import threading
import time
from pathlib import Path

import duckdb
import pytest
from helpers import command, query, refused, wait_until

import duckfdr
from duckfdr.udfs.runtime import jobs
from duckfdr.udfs.runtime.checkpoint import Checkpoint

STUDY = "'geno.vcf.gz', 'expr.bed.gz', covariates := 'cov.txt', min_maf := 0.1"
SCAN, REM = f"FROM qtl_scan({STUDY})", f"FROM rem_pvalue({STUDY}, resamples := 300)"
SIGNALS, SETS = REM.replace("rem_pvalue", "qtl_signals"), f"FROM fine_map_sets({STUDY})"
LONG = REM.replace("300", "50_000")


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    distributed = pytest.importorskip("distributed")
    options = {
        "host": "127.0.0.1",
        "dashboard_address": None,
        "local_directory": tmp_path_factory.mktemp("dask"),
    }
    with (
        distributed.LocalCluster(n_workers=2, threads_per_worker=1, **options) as local,
        distributed.Client(local, set_as_default=False) as client,
    ):
        yield client


def parts():
    return sorted(Path("saved").glob("*/*.part"))


@pytest.mark.parametrize(
    "sql",
    [
        SCAN,
        REM,
        f"FROM qtl_scan({STUDY}, cis_window := NULL, max_pvalue := 1e-3)",
        REM.replace("'cov.txt'", "c").replace("geno.vcf.gz", "gen*.gz"),
        REM.replace("300", "300, resampling := 'shared'"),
        SIGNALS,
        SETS,
        REM.replace("300", "300, kinship := 'loco'"),
        f"FROM interaction_pvalue({STUDY}, context := c, context_ids := ['PC1'])",
    ],
)
def test_workers_give_the_same_rows_and_notes(con, cluster, study, caplog, sql):
    remote = duckfdr.connect(scheduler=cluster)
    for one in (con, remote):
        one.execute("CREATE TABLE c AS FROM read_covariates('cov.txt')")
    before = sum(cluster.run(lambda dask_worker: dask_worker.state.executed_count).values())
    assert remote.execute(sql).fetchall() == con.execute(sql).fetchall()
    assert sum(cluster.run(lambda dask_worker: dask_worker.state.executed_count).values()) > before + 1
    notes = [record.message for record in caplog.records if record.name == "duckfdr"]
    assert notes and notes[: len(notes) // 2] == notes[len(notes) // 2 :]


def test_the_command_line(con, cluster, study):
    done = command("duckfdr", "--scheduler", cluster.scheduler.address, REM, "-o", "out.parquet")
    assert done.returncode == 0 and query(con, "FROM 'out.parquet'").equals(query(con, REM))


@pytest.mark.parametrize("sql", [SCAN, REM])
def test_a_finished_query_leaves_nothing_on_the_workers(cluster, study, sql):
    gc.disable()
    try:
        assert duckfdr.connect(scheduler=cluster).execute(sql).fetchall()
        wait_until(lambda: not cluster.cluster.scheduler.tasks)
    finally:
        gc.enable()


def test_parts_arrive_over_a_slow_network(con, cluster, study, monkeypatch):
    handlers, calls = cluster.cluster.scheduler.handlers, []
    gather = handlers["gather"]

    async def slowly(keys, serializers=None):
        calls.append(keys)
        assert len(calls) < 20
        await asyncio.sleep(0.3)
        return await gather(keys, serializers)

    monkeypatch.setitem(handlers, "gather", slowly)
    assert duckfdr.connect(scheduler=cluster).execute(SCAN).fetchall() == con.execute(SCAN).fetchall()
    assert calls


def test_an_interrupted_query_frees_the_cluster(cluster, study):
    remote, tasks = duckfdr.connect(scheduler=cluster), cluster.cluster.scheduler.tasks
    before, forever = set(jobs._jobs), REM.replace("300", "100_000_000")

    threading.Thread(target=lambda: (wait_until(lambda: len(tasks) > 4), remote.interrupt())).start()
    with pytest.raises(duckdb.InterruptException):
        remote.execute(forever).fetchall()
    [name] = set(jobs._jobs) - before
    try:
        wait_until(lambda: len(tasks) <= 3)  # the request, and a part on each worker
    finally:
        jobs.abandon(jobs._jobs[name].query.registration)  # as Ctrl-C does
    wait_until(lambda: not any(cluster.run(lambda dask_worker: len(dask_worker.state.executing)).values()))
    assert len(remote.execute(REM).fetchall()) == 80


def test_a_worker_killed_in_mid_run(con, cluster, study):
    pids, killed = cluster.run(os.getpid), []

    def kill():
        while not (parts() and (busy := [worker for worker, tasks in cluster.processing().items() if tasks])):
            time.sleep(0.01)
        os.kill(pids[busy[0]], signal.SIGKILL)
        killed.append(len(parts()))

    threading.Thread(target=kill, daemon=True).start()
    found = duckfdr.connect(scheduler=cluster, checkpoint="saved").execute(LONG).fetchall()
    assert found == con.execute(LONG).fetchall() and killed[0] < len(parts())


def test_a_killed_run_resumes(con, study):
    arguments = ["--checkpoint", "saved", "--threads", "1", LONG, "-o", "out.parquet"]
    with subprocess.Popen([sys.executable, "-m", "duckfdr", *arguments]) as process:
        while not parts() and process.poll() is None:
            time.sleep(0.01)
        process.kill()
    kept = {path: path.stat().st_mtime_ns for path in parts()}
    done = command("duckfdr", *arguments)
    assert f"Resuming rem_pvalue: {len(kept)} of {len(parts())} parts" in done.stderr and len(kept) < len(
        parts()
    )
    assert kept == {path: path.stat().st_mtime_ns for path in kept}
    assert query(con, "FROM 'out.parquet'").equals(query(con, LONG))


@pytest.mark.parametrize(
    "sql", [SCAN, REM, SETS, f"FROM interaction_scan({STUDY}, context := 'cov.txt', cis_window := 9e5)"]
)
def test_only_missing_and_damaged_parts_are_redone(con, study, monkeypatch, sql):
    kept, expected = duckfdr.connect(checkpoint="saved"), con.execute(sql).fetchall()
    assert kept.execute(sql).fetchall() == expected
    first, second, third, *rest = parts()
    first.unlink()
    second.write_bytes(second.read_bytes()[:-1])
    third.write_bytes(rest[0].read_bytes())
    saved, save = [], Checkpoint.save
    monkeypatch.setattr(Checkpoint, "save", lambda *a: saved.append(a[1]) or save(*a))
    assert kept.execute(sql).fetchall() == expected
    assert sorted(saved) == sorted(int(path.stem) for path in (first, second, third))
    first.parent.chmod(0o777)
    refused(kept, sql, "writable by no one else")


def test_other_inputs_or_options_never_share_a_checkpoint(study):
    kept = duckfdr.connect(checkpoint="saved")

    def is_new(sql):
        before = len(parts())
        kept.execute(sql).fetchall()
        return len(parts()) > before

    assert is_new(REM) and not is_new(REM) and is_new(REM.replace("300", "300, seed := 2"))
    before = os.stat("cov.txt")
    Path("cov.txt").write_text(Path("cov.txt").read_text().replace("0.1", "0.2"))
    os.utime("cov.txt", ns=(before.st_atime_ns, before.st_mtime_ns))
    assert is_new(REM)
    table = "WITH c AS (SELECT * REPLACE (value + {} AS value) FROM read_covariates('cov.txt') ORDER BY {}) "
    sql = table + REM.replace("'cov.txt'", "c")
    assert is_new(sql.format(0, 1)) and not is_new(sql.format(0, 3)) and is_new(sql.format(1e-9, 1))


def test_a_file_replaced_while_it_is_read_leaves_no_part(study, monkeypatch):
    opened = Checkpoint.open
    monkeypatch.setattr(Checkpoint, "open", lambda *a: (os.utime("cov.txt", (1, 1)), opened(*a)))
    refused(duckfdr.connect(checkpoint="saved"), SCAN, "'cov.txt' changed while it was being read")
    assert not parts()


def test_both_passes_of_qtl_signals_resume(con, study, monkeypatch):
    kept, expected = duckfdr.connect(checkpoint="saved"), con.execute(SIGNALS).fetchall()
    assert kept.execute(SIGNALS).fetchall() == expected and len({path.parent for path in parts()}) == 2
    monkeypatch.setattr(Checkpoint, "save", None)
    assert kept.execute(SIGNALS).fetchall() == expected
