"""The memory and threads that previews of a scan leave behind: 20,000 genes by 500 samples, with a LIMIT."""

import os
import time
from pathlib import Path

from timing import SCRATCH

import duckfdr
from duckfdr.api.cli.simulate import write_study

PREVIEWS = 50


def resident_megabytes() -> float:
    [line] = [line for line in Path("/proc/self/status").read_text().splitlines() if line.startswith("VmRSS")]
    return int(line.split()[1]) * 1024 / 1e6


def report(moment: str) -> None:
    threads = len(os.listdir("/proc/self/task"))
    print(f"  {moment}: {resident_megabytes():.0f} MB, {threads} threads", flush=True)


folder = SCRATCH / "previews"
if not (folder / "gwas.tsv").exists():
    folder.mkdir(exist_ok=True)
    write_study(folder, samples=500, chromosomes=20, variants=4000, genes=1000)
scan = f"FROM qtl_scan('{folder}/geno.vcf.gz', '{folder}/expr.bed.gz', covariates := '{folder}/cov.txt')"
ways = {
    "a LIMIT": lambda con: con.execute(scan + " LIMIT 5").fetchall(),
    "show()": lambda con: str(con.sql(scan)),
    "a LIMIT on a new cursor": lambda con: con.cursor().execute(scan + " LIMIT 5").fetchall(),
}
for name, preview in ways.items():
    print(name)
    con = duckfdr.connect()
    report("at the start")
    start = time.monotonic()
    preview(con)
    report("after the first")
    most = 0.0
    for _ in range(PREVIEWS - 1):
        preview(con)
        most = max(most, resident_megabytes())
    report(f"after {PREVIEWS}, in {time.monotonic() - start:.0f} s, with at most {most:.0f} MB")
    con.close()
    report("after close()")
