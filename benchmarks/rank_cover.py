"""rank_cover against R's energy::dcor.test (Debian's r-cran-energy), and on one very large group."""

import subprocess
from functools import partial

from timing import DUCKFDR, peak_megabytes, seconds

import duckfdr

con = duckfdr.connect()


def fetch(sql: str, seed: int) -> None:
    con.execute(sql, [seed]).fetchall()


con.execute("CREATE TABLE t AS SELECT range // 200 AS g, random() AS x, random() AS y FROM range(2_000_000)")
con.execute("SELECT rank_cover(x, y), rank_cover(x, y, method := 'hybrid') FROM t WHERE g = 0").fetchall()
script = (
    "x <- runif(200); cat(system.time(for (i in 1:100) energy::dcor.test(x, runif(200), R = 999))[[3]] / 100)"
)
theirs = float(subprocess.check_output(["Rscript", "-e", script]))
print(f"dcor.test, 999 permutations: {theirs * 1e3:.0f} ms per group")
for name, group, method in [
    ("200 rows", "g", "rank_cover"),
    ("200 rows", "g", "hybrid"),
    ("many sizes", "g", "rank_cover"),
]:
    where = "WHERE hash(x) % 200 <= g % 200" if name == "many sizes" else ""
    # A new seed each time, so that the null is simulated again.
    sql = f"SELECT rank_cover(x, y, method := '{method}', seed := ?).pvalue FROM t {where} GROUP BY {group}"
    time = sorted(seconds(partial(fetch, sql, len(name) + seed)) for seed in (10, 100, 1000))[1]
    print(
        f"10,000 groups of {name}, {method}: {time:.2f} s ({theirs * 10_000 / time:.0f} times faster per group)"
    )
peaks: list[float] = []
time = seconds(
    lambda: peaks.append(peak_megabytes(DUCKFDR, "SELECT rank_cover(random(), random()) FROM range(1000000)"))
)
print(f"One group of a million rows: {time:.1f} s, {peaks[0]:.0f} MB")
