"""qtl_scan as a whole process: against QTLtools, with ten times the chromosomes, and start-up time."""

from functools import partial

from timing import DUCKFDR, SCRATCH, geuvadis, peak_megabytes, race, run

from duckfdr.api.cli.simulate import write_study


def scan(vcf: object, bed: object, covariates: object) -> str:
    return f"FROM qtl_scan('{vcf}', '{bed}', covariates := '{covariates}')"


def simulated(name: str, **shape: int) -> str:
    folder = SCRATCH / name
    if not folder.exists():
        folder.mkdir()
        write_study(folder, **shape)
    return scan(folder / "geno.vcf.gz", folder / "expr.bed.gz", folder / "cov.txt")


vcf, bed, cov = geuvadis()
out = SCRATCH / "pairs.parquet"
ours, copy, theirs = race(
    partial(run, DUCKFDR, scan(vcf, bed, cov), "-o", out),
    partial(run, DUCKFDR, f"COPY ({scan(vcf, bed, cov)}) TO '{out}'"),
    partial(
        run,
        "QTLtools",
        "cis",
        "--vcf",
        vcf,
        "--bed",
        bed,
        "--cov",
        cov,
        "--nominal",
        1,
        "--out",
        SCRATCH / "qtl",
    ),
)
print(
    f"chr22 to Parquet: QTLtools {theirs:.2f} s, -o {ours:.2f} s ({theirs / ours:.1f} times faster), ", end=""
)
print(f"COPY {copy:.2f} s ({theirs / copy:.1f} times faster)")

for count in (1, 10):
    sql = simulated(f"chromosomes{count}", chromosomes=count, samples=358, variants=80_000, genes=2700)
    [time] = race(partial(run, DUCKFDR, sql, "-o", out), rounds=1)
    print(f"{count} chromosomes: {time:.1f} s, {peak_megabytes(DUCKFDR, sql, '-o', out):.0f} MB")

small = simulated("small", chromosomes=1, variants=1000, genes=20)
egenes = f"WITH pairs AS ({small}) FROM z_reg_fdr(pairs, phenotype_id, z)"
bare, query = race(partial(run, DUCKFDR, "SELECT 1"), partial(run, DUCKFDR, egenes))
print(f"Start-up: SELECT 1 {bare:.2f} s; a small VCF to eGenes {query:.2f} s")
