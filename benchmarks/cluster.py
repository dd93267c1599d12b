"""rem_pvalue on chr22 in one process and on two Dask workers, and what that projects for GTEx."""

import tempfile

from distributed import LocalCluster
from timing import geuvadis, race

import duckfdr

WORK = 2_742_112 * 358  # pairs times samples
GTEX = 25_000 * 7_000 * 15_201  # genes, variants for each, and samples over all 49 tissues

if __name__ == "__main__":
    vcf, bed, covariates = geuvadis()
    sql = f"FROM rem_pvalue('{vcf}', '{bed}', covariates := '{covariates}', resamples := 10_000)"
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None) as cluster,
        tempfile.TemporaryDirectory() as folder,
    ):
        here, there = race(
            lambda: duckfdr.connect(threads=2).execute(sql).fetchall(),
            lambda: (
                duckfdr.connect(scheduler=cluster, checkpoint=tempfile.mkdtemp(dir=folder))
                .execute(sql)
                .fetchall()
            ),
            rounds=2,
        )
    print(f"Two threads {here:.1f} s; two workers with a checkpoint {there:.1f} s ({there / here:.2f} times)")
    print(f"Projected for GTEx: {2 * there * GTEX / WORK / 3600:.0f} core-hours")
