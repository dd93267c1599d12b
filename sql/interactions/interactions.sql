CREATE MACRO _duckfdr_in_context(fn, $STUDY, context, context_ids, donors) AS TABLE
SELECT struct_insert(_duckfdr_arguments,
    context := (FROM _duckfdr_ids(context, '_duckfdr_covariates')),
    context_ids := (FROM _duckfdr_ids(context_ids, '_duckfdr_distinct')),
    donors := (FROM _duckfdr_source(donors, '_duckfdr_as_text'))) AS _duckfdr_arguments
FROM _duckfdr_study(fn, $STUDY);

-- stream interaction_scan.interaction_scan: phenotype_id VARCHAR, variant_id VARCHAR, chrom VARCHAR, pos BIGINT,
--   ref VARCHAR, alt VARCHAR, start_distance BIGINT, af DOUBLE, ma_samples INTEGER, ma_count INTEGER,
--   context VARCHAR, slope_g DOUBLE, slope_context DOUBLE, slope DOUBLE, slope_se DOUBLE, df INTEGER, z DOUBLE,
--   pval_nominal DOUBLE, neg_log10_p DOUBLE, pval_joint DOUBLE, status VARCHAR

-- Tests whether each variant's effect on a phenotype depends on a context, such as treatment or cell type.
-- Example: FROM interaction_scan('geno.vcf.gz', 'expr.bed.gz', 'cov.txt', context_ids := ['PC1'], covariates := 'cov.txt', max_pvalue := 0.01)
CREATE MACRO interaction_scan(genotypes, phenotypes, context, cis_window := 1000000, max_pvalue := 1,
                              context_ids := NULL, min_context_maf := 0.05, cross_covariates := false,
                              donors := NULL, $STUDY_OPTIONS,
                              normalize_within := NULL) AS TABLE
WITH _duckfdr_job AS (
    SELECT _duckfdr_interaction_scan(struct_insert(
        _duckfdr_arguments, cis_window := cis_window, max_pvalue := max_pvalue, min_context_maf := min_context_maf,
        cross_covariates := cross_covariates)) AS result
    FROM _duckfdr_in_context('interaction_scan', $STUDY, context, context_ids, donors)
)
FROM _duckfdr_streamed('interaction_scan', _duckfdr_job);

-- stream interaction_pvalue.interaction_pvalue: phenotype_id VARCHAR, variant_id VARCHAR, chrom VARCHAR, pos BIGINT,
--   ref VARCHAR, alt VARCHAR, start_distance BIGINT, af DOUBLE, ma_samples INTEGER, ma_count INTEGER,
--   context VARCHAR, slope_g DOUBLE, slope_context DOUBLE, slope DOUBLE, slope_se DOUBLE, df INTEGER, z DOUBLE,
--   pval_nominal DOUBLE, num_var BIGINT, pval_perm DOUBLE, pval_beta DOUBLE, qvalue DOUBLE,
--   pval_nominal_threshold DOUBLE, status VARCHAR, neg_log10_pval_beta DOUBLE

-- Gives each phenotype its strongest interaction with a context, a resampling p-value and a q-value.
-- Example: FROM interaction_pvalue('geno.vcf.gz', 'expr.bed.gz', 'cov.txt', context_ids := ['PC1'], covariates := 'cov.txt')
CREATE MACRO interaction_pvalue(genotypes, phenotypes, context, cis_window := 1000000, resamples := 1000, fdr := 0.05,
                                seed := 1, context_ids := NULL, min_context_maf := 0.05, cross_covariates := false,
                                donors := NULL, $STUDY_OPTIONS,
                                normalize_within := NULL) AS TABLE
WITH _duckfdr_job AS (
    SELECT _duckfdr_interaction_pvalue(struct_insert(
        _duckfdr_arguments, cis_window := cis_window, resamples := resamples, fdr := fdr, seed := seed,
        min_context_maf := min_context_maf, cross_covariates := cross_covariates)) AS result
    FROM _duckfdr_in_context('interaction_pvalue', $STUDY, context, context_ids, donors)
)
FROM _duckfdr_streamed('interaction_pvalue', _duckfdr_job);
