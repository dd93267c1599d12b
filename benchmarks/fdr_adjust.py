"""fdr_adjust on a large Parquet file, beside DuckDB ranking the same p-values. Takes a number of rows."""

import sys

from timing import DUCKFDR, SCRATCH, peak_megabytes, race, run

ROWS = int(sys.argv[1]) if len(sys.argv) > 1 else 45_000_000
PAIRS = SCRATCH / f"pvalues-{ROWS}.parquet"
# A tenth of the tests are signals, which gives BH's q-values millions of distinct values.
MAKE = f"""
    SELECT 'ENSG' || lpad((i // 2250)::VARCHAR, 11, '0') AS gene,
           'chr1_' || i // 45 + i % 2250 || '_A_G_b38' AS variant,
           pow(random(), if(random() < 0.1, 12, 1)) AS p, random() - 0.5 AS beta, 0.1 + random() / 5 AS se
    FROM range({ROWS}) t(i)"""
OURS = f"SELECT count(*), max(COLUMNS(*)) FROM fdr_adjust('{PAIRS}', p) WHERE qvalue < 0.05"
RANKS = f"SELECT sum(p * rank) FROM (SELECT p, row_number() OVER (ORDER BY p) AS rank FROM '{PAIRS}')"

if not PAIRS.exists():
    run(DUCKFDR, MAKE, "-o", PAIRS)
print(f"{ROWS:,} rows: {peak_megabytes(DUCKFDR, OURS):,.0f} MB")
ours, ranks = race(lambda: run(DUCKFDR, OURS), lambda: run(DUCKFDR, RANKS), rounds=3)
print(f"fdr_adjust {ours:.1f} s, row_number {ranks:.1f} s: {ours / ranks:.2f} times as long")
