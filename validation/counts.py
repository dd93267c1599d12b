"""The tail of the negative binomial scan on OneK1K's pseudobulk counts, with the donors shuffled."""

import numpy as np
from checks import between, ratio_of, shown
from simulations import SHARED, Bench, simulation

DATA = SHARED / "real/onek1k"
LEVELS = (0.05, 1e-2, 1e-3, 1e-4, 1e-5)
FACTOR = 1.5  # the accuracy that qtl_scan's page promises


@simulation(DATA)
def shuffled_donors(bench: Bench):
    bench.con.execute(f"CREATE TABLE sizes AS FROM library_sizes('{DATA}/sum-pheno-n100.bed', 'total')")
    hits = ", ".join(f"count(*) FILTER (pval_nominal <= {level})" for level in LEVELS)
    sql = f"""SELECT count(z), {hits}
        FROM qtl_scan('{DATA}/chr22-n100.bed', '{DATA}/sum-pheno-n100.bed', NULL,
            covariates := '{DATA}/cov-n100.tsv', family := 'negative_binomial', library_sizes := sizes,
            shuffle_samples := ?, robust := ?)"""
    for robust, shuffles in ((True, 10), (False, 4)):
        seeds = bench.rng.integers(10**6, size=shuffles).tolist()
        tests, *counts = np.transpose([bench.con.execute(sql, [seed, robust]).fetchone() for seed in seeds])
        for level, count in zip(LEVELS, counts):
            claim = f"qtl_scan, negative binomial: null p ≤ {level:g}, over that"
            ratio = ratio_of(count, tests * level)
            if robust:
                yield between(claim, "OneK1K, 100 donors", ratio, 1 / FACTOR, FACTOR)
            else:
                yield shown(claim, "OneK1K, 100 donors, robust := false", ratio)
