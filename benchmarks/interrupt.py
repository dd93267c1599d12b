"""How long Ctrl-C takes to stop long work, from the command line and from Python."""

import gzip
import os
import signal
import subprocess
import threading
import time

from timing import DUCKFDR, SCRATCH, geuvadis

import duckfdr

vcf, bed, _ = geuvadis()
if not (slow := SCRATCH / "unindexed.vcf").exists():  # DOS line ends keep it off the fast path
    text = gzip.decompress(vcf.read_bytes()).replace(b"\n", b"\r\n")
    slow.write_bytes(text + text[text.index(b"\nchr22\t") + 1 :] * 5)
JOBS = {
    "reading an unindexed VCF": f"FROM qtl_scan('{slow}', '{bed}')",
    "a genome-wide scan": f"FROM qtl_scan('{vcf}', '{bed}', NULL)",
    "permutations": f"FROM rem_pvalue('{vcf}', '{bed}', resamples := 1_000_000)",
}
con, out = duckfdr.connect(), SCRATCH / "interrupted.parquet"
for name, sql in JOBS.items():
    with subprocess.Popen([DUCKFDR, sql, "-o", out], stderr=subprocess.DEVNULL) as process:
        time.sleep(4)
        process.send_signal(signal.SIGINT)
        start = time.monotonic()
    command, start = time.monotonic() - start, time.monotonic() + 4
    threading.Timer(4, os.kill, [os.getpid(), signal.SIGINT]).start()
    try:
        con.execute(f"COPY ({sql}) TO '{out}'")
    except (KeyboardInterrupt, Exception):
        assert con.execute("SELECT p_from_z(0)").fetchall() == [(1,)]
    left = [path.name for path in SCRATCH.glob("*interrupted*")]
    print(f"{name}: command {command:.2f} s, Python {time.monotonic() - start:.2f} s, files left: {left}")
