-- stream gwas_block_pvalue.gwas_block_pvalue: phenotype_id VARCHAR, block_id BIGINT, chrom VARCHAR,
--   start_pos BIGINT, end_pos BIGINT, num_var BIGINT, variant_ids VARCHAR[], lead_variant_id VARCHAR,
--   z DOUBLE, pvalue DOUBLE, qvalue DOUBLE, neg_log10_p DOUBLE, selected_variant_ids VARCHAR[],
--   sigma DOUBLE, block_name VARCHAR, status VARCHAR

-- Tests each block of linked variants given the signals outside it, so that the FDR counts loci.
-- Example: FROM gwas_block_pvalue('geno.vcf.gz', 'traits.txt', covariates := 'cov.txt') WHERE qvalue < 0.1
CREATE MACRO gwas_block_pvalue(genotypes, phenotypes, rho := 0.5, seed := 1, covariates := NULL, min_maf := 0,
                               variants := NULL, normalize := false, causal := NULL, blocks := NULL,
                               max_distance := 1000000, select_pvalue := NULL,
                               robust := true, shuffle_samples := NULL, samples := NULL, phenotype_ids := NULL,
                               covariate_ids := NULL, region := NULL, pass_only := false, dosage_field := 'auto',
                               normalize_within := NULL) AS TABLE
WITH _duckfdr_job AS (
    SELECT _duckfdr_gwas_block_pvalue(struct_insert(
        _duckfdr_arguments, rho := rho, seed := seed, max_distance := max_distance, select_pvalue := select_pvalue,
        causal := (FROM _duckfdr_source(causal, '_duckfdr_as_text')),
        blocks := (FROM _duckfdr_source(blocks, '_duckfdr_as_text')))) AS result
    FROM _duckfdr_study('gwas_block_pvalue', $STUDY)
)
FROM _duckfdr_streamed('gwas_block_pvalue', _duckfdr_job);
