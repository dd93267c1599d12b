CREATE MACRO _duckfdr_conditions(tbl) AS TABLE
SELECT DISTINCT variant_id::VARCHAR AS variant_id, phenotype_id::VARCHAR AS phenotype_id, chrom::VARCHAR AS chrom,
       pos::BIGINT AS pos
FROM (SELECT variant_id, * EXCLUDE (variant_id) FROM query_table(tbl)
      UNION ALL BY NAME SELECT NULL AS phenotype_id, NULL AS chrom, NULL AS pos WHERE false);

-- stream qtl_scan.qtl_scan: phenotype_id VARCHAR, variant_id VARCHAR, chrom VARCHAR, pos BIGINT,
--   ref VARCHAR, alt VARCHAR, start_distance BIGINT, af DOUBLE, ma_samples INTEGER, ma_count INTEGER,
--   slope DOUBLE, slope_se DOUBLE, r DOUBLE, df INTEGER, z DOUBLE, pval_nominal DOUBLE,
--   neg_log10_p DOUBLE, status VARCHAR, firth BOOLEAN

-- Tests each phenotype against the variants in its window, or against every variant, one row per pair.
-- Example: FROM qtl_scan('geno.vcf.gz', 'expr.bed.gz', covariates := 'cov.txt', max_pvalue := 1e-5)
CREATE MACRO qtl_scan(genotypes, phenotypes, cis_window := 1000000, max_pvalue := 1, family := 'gaussian',
                      $STUDY_OPTIONS,
                      condition_on := NULL, kinship := NULL, donors := NULL, library_sizes := NULL,
                      normalize_within := NULL) AS TABLE
WITH _duckfdr_job AS (
    SELECT _duckfdr_qtl_scan(struct_insert(
        _duckfdr_arguments, cis_window := cis_window, max_pvalue := max_pvalue, family := family,
        library_sizes := (FROM _duckfdr_source(library_sizes, '_duckfdr_as_text')),
        condition_on := (FROM _duckfdr_ids(condition_on, '_duckfdr_conditions')))) AS result
    FROM _duckfdr_related('qtl_scan', $STUDY, kinship, donors)
)
FROM _duckfdr_streamed('qtl_scan', _duckfdr_job);
