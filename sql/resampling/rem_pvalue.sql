-- stream rem_pvalue.rem_pvalue: phenotype_id VARCHAR, variant_id VARCHAR, chrom VARCHAR, pos BIGINT,
--   ref VARCHAR, alt VARCHAR, start_distance BIGINT, af DOUBLE, ma_samples INTEGER, ma_count INTEGER,
--   slope DOUBLE, slope_se DOUBLE, r DOUBLE, df INTEGER, z DOUBLE, pval_nominal DOUBLE, neg_log10_p DOUBLE,
--   num_var BIGINT, resamples BIGINT, pval_perm DOUBLE, pval_beta DOUBLE, beta_shape1 DOUBLE,
--   beta_shape2 DOUBLE, true_df DOUBLE, qvalue DOUBLE, pval_nominal_threshold DOUBLE, fwer_threshold DOUBLE,
--   status VARCHAR, neg_log10_pval_beta DOUBLE, group_id VARCHAR, group_size INTEGER

-- Gives each phenotype its lead variant and an exact permutation or bootstrap p-value, with q-values.
-- Example: FROM rem_pvalue('geno.vcf.gz', 'expr.bed.gz', covariates := 'cov.txt') WHERE qvalue < 0.05
CREATE MACRO rem_pvalue(genotypes, phenotypes, cis_window := 1000000, resamples := 10000,
                        resampling := 'permutation', weights := NULL, permute := 'residuals', groups := NULL,
                        max_pvalue := 1, fdr := 0.05, algorithm := 'auto', seed := 1, covariates := NULL,
                        min_maf := 0, variants := NULL, normalize := false, beta := true,
                        robust := true, shuffle_samples := NULL, samples := NULL, phenotype_ids := NULL,
                        covariate_ids := NULL, region := NULL, pass_only := false, dosage_field := 'auto',
                        kinship := NULL, donors := NULL,
                        normalize_within := NULL) AS TABLE
WITH _duckfdr_job AS (
    SELECT _duckfdr_rem_pvalue(struct_insert(
        _duckfdr_arguments, cis_window := cis_window, resamples := resamples, resampling := resampling,
        permute := permute, max_pvalue := max_pvalue, fdr := fdr, algorithm := algorithm, seed := seed,
        beta := beta, weights := (FROM _duckfdr_source(weights, '_duckfdr_as_text')),
        groups := (FROM _duckfdr_source(groups, '_duckfdr_as_text')))) AS result
    FROM _duckfdr_related('rem_pvalue', $STUDY, kinship, donors)
)
FROM _duckfdr_streamed('rem_pvalue', _duckfdr_job);
