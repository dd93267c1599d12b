-- stream ld_representatives.ld_representatives: phenotype_id VARCHAR, block_id BIGINT, variant_id VARCHAR,
--   chrom VARCHAR, pos BIGINT, ref VARCHAR, alt VARCHAR, num_var BIGINT, slope DOUBLE, slope_se DOUBLE,
--   z DOUBLE, pval_nominal DOUBLE, selection_z DOUBLE, block_name VARCHAR, status VARCHAR

-- Picks one variant for each block on a share of the samples, and gives its z from the rest.
-- Example: FROM ld_representatives('geno.vcf.gz', 'traits.txt')
CREATE MACRO ld_representatives(genotypes, phenotypes, rho := 0.5, split := 0.2, prune := 0.2, family := 'auto',
                                seed := 1, covariates := NULL, min_maf := 0, variants := NULL,
                                normalize := false, blocks := NULL, max_distance := 1000000,
                                robust := true, shuffle_samples := NULL, samples := NULL, phenotype_ids := NULL,
                                covariate_ids := NULL, region := NULL, pass_only := false, dosage_field := 'auto',
                                normalize_within := NULL) AS TABLE
WITH _duckfdr_job AS (
    SELECT _duckfdr_ld_representatives(struct_insert(
        _duckfdr_arguments, rho := rho, split := split, prune := prune, family := family, seed := seed,
        max_distance := max_distance, blocks := (FROM _duckfdr_source(blocks, '_duckfdr_as_text')))) AS result
    FROM _duckfdr_study('ld_representatives', $STUDY)
)
FROM _duckfdr_streamed('ld_representatives', _duckfdr_job);
