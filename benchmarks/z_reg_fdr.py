"""z_reg_fdr against a bare GROUP BY on 45 million rows, and its memory on 450 million (4 GB of disk)."""

import duckdb
from timing import DUCKFDR, SCRATCH, peak_megabytes, race

import duckfdr

con = duckfdr.connect()


def pairs(rows: int) -> str:
    """4,500 variants per gene. In a third of the genes, 300 variants carry a signal."""
    path = SCRATCH / f"pairs{rows}.parquet"
    if not path.exists():
        con.execute(f"""COPY (
            SELECT 'ENSG' || lpad((i // 4500)::VARCHAR, 11, '0') AS gene,
                   sqrt(-2 * ln(1 - random())) * cos(2 * pi() * random())
                       * if(i // 4500 % 3 = 0 AND i % 4500 < 300, 5, 1) AS z
            FROM range({rows}) t(i)) TO '{path}'""")
    return f"'{path}'"


table = pairs(45_000_000)
bare, ours = race(
    lambda: con.execute(f"SELECT gene, max(abs(z)) FROM {table} GROUP BY gene").fetchall(),
    lambda: con.execute(f"FROM z_reg_fdr({table}, gene, z)").fetchall(),
    rounds=9,
)
print(f"DuckDB {duckdb.__version__}: GROUP BY {bare:.2f} s, z_reg_fdr {ours:.2f} s ({ours / bare:.1f} times)")
print(f"450 million rows: {peak_megabytes(DUCKFDR, f'FROM z_reg_fdr({pairs(450_000_000)}, gene, z)'):.0f} MB")
