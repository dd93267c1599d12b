"""What the benchmarks share. Rivals take turns, so that a busy spell of the machine slows both."""

import os
import statistics
import subprocess
import sys
import tarfile
import time
from collections.abc import Callable
from pathlib import Path

SCRATCH = Path(os.environ.get("DUCKFDR_SCRATCH", Path(__file__).resolve().parent.parent / "scratch"))
SCRATCH.mkdir(exist_ok=True)
DUCKFDR = str(Path(sys.executable).with_name("duckfdr"))


def seconds(job: Callable[[], object]) -> float:
    start = time.perf_counter()
    job()
    return time.perf_counter() - start


def race(*jobs: Callable[[], object], rounds: int = 5) -> list[float]:
    """Each job's median time, after one round to warm up."""
    times = [[seconds(job) for job in jobs] for _ in range(rounds + 1)][1:]
    return [statistics.median(column) for column in zip(*times)]


def run(*command: object) -> None:
    subprocess.run(list(map(str, command)), check=True, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)


def peak_megabytes(*command: object) -> float:
    """Measured by GNU time: a child of this process would inherit our own peak."""
    timed = ["/usr/bin/time", "-f", "%M", *map(str, command)]
    done = subprocess.run(timed, check=True, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True)
    return int(done.stderr.split()[-1]) * 1024 / 1e6


def geuvadis() -> tuple[Path, Path, Path]:
    """The genotypes, phenotypes and covariates in Debian's qtltools-example."""
    names = ("genotypes.chr22.vcf.gz", "genes.50percent.chr22.bed.gz", "genes.covariates.pc50.txt.gz")
    if not (SCRATCH / names[0]).exists():
        listing = subprocess.check_output(["dpkg", "-L", "qtltools-example"], text=True).split()
        with tarfile.open(next(path for path in listing if path.endswith(".tar.xz"))) as archive:
            archive.extractall(SCRATCH, filter="data")
    return SCRATCH / names[0], SCRATCH / names[1], SCRATCH / names[2]
