"""read_sumstats against read_csv, each loading every column of five million rows of text into a table."""

from timing import SCRATCH, race

import duckfdr

con = duckfdr.connect()
MEASURES = (
    "round(random(), 5) AS {}, random()::FLOAT AS {}, (random() - 0.5)::FLOAT AS {}, random()::FLOAT AS {}"
)
LAYOUTS = {
    "gtex.txt": "'ENSG' || (10000000000 + i // 4500) AS gene_id, 'chr1_' || (i * 30) || '_A_G_b38' AS variant_id, "
    "i % 4500 AS tss_distance, i % 90 AS ma_samples, i % 99 AS ma_count, "
    + MEASURES.format("maf", "pval_nominal", "slope", "slope_se"),
    "ssf.txt": "i % 22 + 1 AS chromosome, i * 30 AS base_pair_location, 'G' AS effect_allele, 'A' AS other_allele, "
    "'rs' || i AS rsid, " + MEASURES.format("effect_allele_frequency", "p_value", "beta", "standard_error"),
}
for name, columns in LAYOUTS.items():
    if not (path := SCRATCH / name).exists():
        con.execute(f"COPY (SELECT {columns} FROM range(5_000_000) t(i)) TO '{path}' (DELIMITER '\t')")
    plain, ours = race(
        *(
            lambda reader=reader, path=path: con.execute(
                f"CREATE OR REPLACE TABLE t AS FROM {reader}('{path}')"
            )
            for reader in ("read_csv", "read_sumstats")
        )
    )
    print(f"{name}: read_csv {plain:.2f} s, read_sumstats {ours:.2f} s ({ours / plain:.2f} times)")
