"""`duckfdr compile`: run every function on a tiny study, so that its kernels are in the cache."""

import logging
import tempfile
from contextlib import chdir
from pathlib import Path

import duckdb

from .simulate import write_study, write_summaries

_STUDY = "'{}', '{}', covariates := 'cov.txt'"
# Kernels are compiled for each type of genotype, and some only for skewed phenotypes or missing values.
_SCANS = [
    "qtl_scan({}, max_pvalue := 0.5)",
    "rem_pvalue({}, resamples := 200, normalize := true)",
    "rem_pvalue({}, resamples := 200, resampling := 'shared')",
    "rem_pvalue({}, resamples := 200, algorithm := 'matmul')",
    "qtl_signals({}, resamples := 200, threshold := 0.5)",
    "fine_map({})",
    "rem_pvalue({}, resamples := 200, kinship := 'genotypes')",
    "interaction_pvalue({}, context := 'cov.txt', context_ids := ['PC1'], resamples := 20)",
    "interaction_scan({}, context := 'cov.txt', context_ids := ['PC1'], donors := pairs)",
    "qtl_scan({}, family := 'negative_binomial', library_sizes := sizes)",
    "gwas_block_pvalue({}, phenotype_ids := ['gene00001'])",
    "ld_representatives({}, phenotype_ids := ['gene00001'])",
]
_OTHERS = [
    "FROM qtl_scan('geno.vcf.gz', 'traits.txt', NULL, family := 'binomial')",
    "FROM rem_pvalue('geno.vcf.gz', 'expr.bed.gz', resamples := 20, algorithm := 'bounds')",
    "FROM fdr_adjust('pairs.parquet', pval_nominal, 'holm')",
    "FROM z_reg_fdr('pairs.parquet', phenotype_id, z, effects := 'normal')",
    "FROM reg_fdr('pairs.parquet', phenotype_id, r, df + 2, effects := 'normal')",
    "FROM ash_lfdr('effects.parquet', beta, se, mixture := 'uniform')",
    "FROM ash_lfdr('effects.parquet', beta, se, df := 5)",
    "SELECT rank_cover(i % 3, sin(i)), rank_cover(i, sin(i), method := 'hybrid') FROM range(5000) t(i) GROUP BY i < 6",
]


def _write_dosages(con: duckdb.DuckDBPyConnection) -> None:
    con.execute("""
        CREATE TEMP TABLE calls AS FROM read_genotypes('geno.vcf.gz');
        CREATE TEMP TABLE sizes AS SELECT DISTINCT sample_id, 1 AS library_size FROM calls;
        CREATE TEMP TABLE pairs AS SELECT sample_id, sample_id AS donor_id FROM sizes;
        CREATE TEMP TABLE tidy AS SELECT * REPLACE (if(hash(variant_id, sample_id) % 9 = 0, 0.25, dosage) AS dosage)
            FROM calls;
        CREATE TEMP TABLE skewed AS SELECT * REPLACE (exp(value) AS value) FROM read_phenotypes('expr.bed.gz')
            WHERE hash(phenotype_id, sample_id) % 40 > 0""")
    samples = con.execute(
        "SELECT string_agg(DISTINCT sample_id, '\t' ORDER BY sample_id) FROM calls"
    ).fetchall()[0][0]
    records = con.execute("""
        SELECT concat_ws('\t', chrom, pos, variant_id, 'A\tG\t.\t.\t.\tGT:DS',
                         string_agg(if(dosage = 2, './.:.', '0/1:' || dosage), '\t' ORDER BY sample_id))
        FROM tidy GROUP BY chrom, pos, variant_id""").fetchall()
    header = f"##fileformat=VCFv4.2\n#CHROM\tPOS\tID\tREF\tALT\tQUAL\tFILTER\tINFO\tFORMAT\t{samples}"
    Path("dosages.vcf").write_text("\n".join([header, *(record for (record,) in records), ""]))


def compile_all(con: duckdb.DuckDBPyConnection) -> None:
    logging.disable(logging.WARNING)
    print("Compiling every function's kernels. That takes a minute or two the first time.", flush=True)
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        write_study(Path(), samples=150, chromosomes=1, variants=300, genes=12)
        write_summaries(Path())
        con.execute(f"COPY (FROM qtl_scan({_STUDY.format('geno.vcf.gz', 'expr.bed.gz')})) TO 'pairs.parquet'")
        _write_dosages(con)
        queries = [
            example for (example,) in con.execute("SELECT example FROM duckfdr_functions()").fetchall()
        ]
        for genotypes in ("geno.vcf.gz", "dosages.vcf", "tidy"):
            queries += ["FROM " + scan.format(_STUDY.format(genotypes, "skewed")) for scan in _SCANS]
        for query in [*queries, *_OTHERS]:
            con.execute(query).fetchall()
    print("Done. They are in NUMBA_CACHE_DIR, or else beside the package.")
