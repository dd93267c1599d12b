-- stream qtl_signals.qtl_signals: phenotype_id VARCHAR, variant_id VARCHAR, chrom VARCHAR, pos BIGINT,
--   ref VARCHAR, alt VARCHAR, start_distance BIGINT, af DOUBLE, ma_samples INTEGER, ma_count INTEGER,
--   slope DOUBLE, slope_se DOUBLE, r DOUBLE, df INTEGER, z DOUBLE, pval_nominal DOUBLE, neg_log10_p DOUBLE,
--   num_var BIGINT, resamples BIGINT, pval_perm DOUBLE, pval_beta DOUBLE, beta_shape1 DOUBLE,
--   beta_shape2 DOUBLE, true_df DOUBLE, qvalue DOUBLE, pval_nominal_threshold DOUBLE, fwer_threshold DOUBLE,
--   status VARCHAR, neg_log10_pval_beta DOUBLE, group_id VARCHAR, group_size INTEGER, rank INTEGER

-- Finds each eGene's independent signals, by forward and backward conditional passes.
-- Example: FROM qtl_signals('geno.vcf.gz', 'expr.bed.gz', covariates := 'cov.txt', resamples := 1000)
CREATE MACRO qtl_signals(genotypes, phenotypes, cis_window := 1000000, resamples := 10000,
                         resampling := 'permutation', weights := NULL, permute := 'residuals', groups := NULL,
                         fdr := 0.05, algorithm := 'auto', seed := 1, max_signals := 10, threshold := NULL,
                         $STUDY_OPTIONS, kinship := NULL, donors := NULL,
                         normalize_within := NULL) AS TABLE
WITH _duckfdr_job AS (
    SELECT _duckfdr_qtl_signals(struct_insert(
        _duckfdr_arguments, cis_window := cis_window, resamples := resamples, resampling := resampling,
        permute := permute, max_pvalue := 1, fdr := fdr, algorithm := algorithm, seed := seed, beta := true,
        max_signals := max_signals, threshold := threshold,
        weights := (FROM _duckfdr_source(weights, '_duckfdr_as_text')),
        groups := (FROM _duckfdr_source(groups, '_duckfdr_as_text')))) AS result
    FROM _duckfdr_related('qtl_signals', $STUDY, kinship, donors)
)
FROM _duckfdr_streamed('qtl_signals', _duckfdr_job);
