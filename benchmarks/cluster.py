"""rem_pvalue on chr22 in one process and on two Dask workers, and what that projects for GTEx."""

import tempfile

import dask
from distributed import LocalCluster
from timing import geuvadis, race

import duckfdr

WORK = 2_742_112 * 358  # pairs times samples
GTEX = 25_000 * 7_000 * 15_201  # genes, variants for each, and samples over all 49 tissues

if __name__ == "__main__":
    vcf, bed, covariates = geuvadis()
    sql = f"FROM rem_pvalue('{vcf}', '{bed}', covariates := '{covariates}', resamples := 10_000)"
    [here] = race(lambda: duckfdr.connect(threads=2).execute(sql).fetchall(), rounds=1)
    # By default Dask has workers hand freed memory back at once, and every array is then faulted in afresh.
    dask.config.set({"distributed.nanny.pre-spawn-environ.MALLOC_TRIM_THRESHOLD_": None})
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None) as cluster,
        tempfile.TemporaryDirectory() as folder,
    ):
        connections = (duckfdr.connect(scheduler=cluster, checkpoint=f"{folder}/{i}") for i in range(2))
        [there] = race(lambda: next(connections).execute(sql).fetchall(), rounds=1)
    print(f"Two threads {here:.1f} s; two workers with a checkpoint {there:.1f} s ({there / here:.2f} times)")
    print(f"Projected for GTEx: {2 * there * GTEX / WORK / 3600:.0f} core-hours")
