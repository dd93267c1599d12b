"""reg_fdr against z_reg_fdr on 4.5 million pairs, and mt_z_reg_fdr on the same number in each of nine tissues."""

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from timing import DUCKFDR, SCRATCH, peak_megabytes, race, seconds

import duckfdr

GENES, VARIANTS, TISSUES, N = 10_000, 450, 9, 83
con, rng = duckfdr.connect(), np.random.default_rng(1)
one, nine = SCRATCH / "reg.parquet", SCRATCH / "tissues.parquet"
gene = pa.array([f"ENSG{i:011d}" for i in range(GENES)]).take(np.repeat(np.arange(GENES), VARIANTS))
active = (rng.random((GENES, 1)) < 0.7) & (rng.random((GENES, TISSUES)) < 0.7)
effects = active * rng.normal(rng.normal(0, 4, (GENES, 1)), 3, active.shape)
tables = []
for k in range(TISSUES):
    z = (rng.normal(size=(GENES, VARIANTS)) + effects[:, k, None] * 0.8 ** np.arange(VARIANTS)).ravel()
    tables.append(
        pa.table({"gene": gene, "variant": np.arange(len(z)), "tissue": np.full(len(z), k), "z": z})
    )
pq.write_table(tables[-1].append_column("r", [np.tanh(z / np.sqrt(N - 3))]), one)
pq.write_table(pa.concat_tables(tables), nine)

plain, exact = race(
    lambda: con.execute(f"FROM z_reg_fdr('{one}', gene, z)").fetchall(),
    lambda: con.execute(f"FROM reg_fdr('{one}', gene, r, {N})").fetchall(),
    rounds=9,
)
print(f"z_reg_fdr {plain:.2f} s, reg_fdr {exact:.2f} s ({exact / plain:.1f} times)")
for prior in ("unstructured", "per_tissue"):
    sql, peak = f"FROM mt_z_reg_fdr('{nine}', gene, variant, tissue, z, config_prior := '{prior}')", []
    time = seconds(lambda sql=sql, peak=peak: peak.append(peak_megabytes(DUCKFDR, sql)))
    print(f"mt_z_reg_fdr, {prior}: {time:.0f} s, {peak[0]:.0f} MB")
