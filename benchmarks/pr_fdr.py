"""pr_fdr on a table of drug, event and count, against a NumPy loop over a sample of its cells."""

import sys

import numpy as np
from scipy.special import gammaln
from timing import DUCKFDR, SCRATCH, peak_megabytes, run, seconds

import duckfdr
from duckfdr.kernels.safety.pr_fdr import grid

SAMPLE, ORDERINGS = 20_000, 10
con, out, log_psi = duckfdr.connect(), SCRATCH / "faers.parquet", grid(1)[0]
command, peak = (DUCKFDR, f"FROM pr_fdr('{sys.argv[1]}', drug, event, count)", "-o", out), []
run(*command)
ours = seconds(lambda: peak.append(peak_megabytes(*command)))
margins = "reports, sum(reports) OVER (PARTITION BY drug), sum(reports) OVER (PARTITION BY event), sum(reports) OVER ()"
cells = con.execute(f"FROM (SELECT {margins} FROM '{out}') USING SAMPLE {SAMPLE} (reservoir, 1)").fetchall()
[(total,)] = con.execute(f"SELECT count(*) FROM '{out}'").fetchall()


def loop() -> None:
    """Each cell's likelihood is computed only once, which flatters the loop: it would need 6 GB to keep them."""
    rows = []
    for x, a, b, n in cells:
        y = np.arange(min(a, b) + 1)[:, None]
        terms = (
            y * log_psi
            - gammaln(y + 1)
            - gammaln(a - y + 1)
            - gammaln(b - y + 1)
            - gammaln(n - a - b + y + 1)
        )
        terms = np.exp(terms - terms.max(axis=0))
        rows.append(terms[x] / terms.sum(axis=0))
    for _ in range(ORDERINGS):
        g = np.full(len(log_psi), 1 / len(log_psi))
        for i, f in enumerate(rows):
            w = (i + 2) ** -0.67
            g = (1 - w) * g + w * f * g / (f @ g)


theirs = seconds(loop) * total / SAMPLE
print(f"{total:,} cells: {ours:.1f} s, {peak[0]:.0f} MB; the loop {theirs:.0f} s ({theirs / ours:.0f} times)")
