CREATE MACRO _duckfdr_susie(fn, $STUDY, cis_window, max_signals, coverage, min_abs_corr, as_susier) AS TABLE
SELECT struct_insert(_duckfdr_arguments, cis_window := cis_window, max_signals := max_signals, coverage := coverage,
                     min_abs_corr := min_abs_corr, as_susier := as_susier) AS _duckfdr_arguments
FROM _duckfdr_study(fn, $STUDY);

-- stream fine_map.fine_map: phenotype_id VARCHAR, variant_id VARCHAR, chrom VARCHAR, pos BIGINT, ref VARCHAR,
--   alt VARCHAR, start_distance BIGINT, af DOUBLE, ma_samples INTEGER, ma_count INTEGER, z DOUBLE, pip DOUBLE,
--   credible_set INTEGER, posterior_mean DOUBLE, posterior_sd DOUBLE, log_bf DOUBLE[], status VARCHAR

-- Gives each variant near a phenotype its chance of being causal, and its credible set, by SuSiE.
-- Example: FROM fine_map('geno.vcf.gz', 'expr.bed.gz', covariates := 'cov.txt') WHERE credible_set IS NOT NULL
CREATE MACRO fine_map(genotypes, phenotypes, cis_window := 1000000, max_signals := 10, coverage := 0.95,
                      min_abs_corr := 0.5, as_susier := false, $STUDY_OPTIONS,
                      normalize_within := NULL) AS TABLE
WITH _duckfdr_job AS (
    SELECT _duckfdr_fine_map(_duckfdr_arguments) AS result
    FROM _duckfdr_susie('fine_map', $STUDY, cis_window, max_signals, coverage, min_abs_corr, as_susier)
)
FROM _duckfdr_streamed('fine_map', _duckfdr_job);

-- stream fine_map.fine_map_sets: phenotype_id VARCHAR, credible_set INTEGER, size INTEGER, variant_id VARCHAR,
--   chrom VARCHAR, pos BIGINT, ref VARCHAR, alt VARCHAR, start_distance BIGINT, af DOUBLE, ma_samples INTEGER,
--   ma_count INTEGER, z DOUBLE, pip DOUBLE, posterior_mean DOUBLE, posterior_sd DOUBLE, log_bf DOUBLE,
--   coverage DOUBLE, min_abs_corr DOUBLE, mean_abs_corr DOUBLE, start_pos BIGINT, end_pos BIGINT,
--   variant_ids VARCHAR[], status VARCHAR

-- Returns the credible sets of fine_map, one row for each, with its likeliest variant.
-- Example: FROM fine_map_sets('geno.vcf.gz', 'expr.bed.gz', covariates := 'cov.txt')
CREATE MACRO fine_map_sets(genotypes, phenotypes, cis_window := 1000000, max_signals := 10, coverage := 0.95,
                           min_abs_corr := 0.5, as_susier := false, $STUDY_OPTIONS,
                           normalize_within := NULL) AS TABLE
WITH _duckfdr_job AS (
    SELECT _duckfdr_fine_map_sets(_duckfdr_arguments) AS result
    FROM _duckfdr_susie('fine_map_sets', $STUDY, cis_window, max_signals, coverage, min_abs_corr, as_susier)
)
FROM _duckfdr_streamed('fine_map_sets', _duckfdr_job);

-- stream fine_map.fine_map_fit: phenotype_id VARCHAR, num_var BIGINT, num_sets INTEGER, residual_variance DOUBLE,
--   elbo DOUBLE, iterations INTEGER, converged BOOLEAN, skewed BOOLEAN, status VARCHAR

-- Returns the model that fine_map fits to each phenotype, with its convergence.
-- Example: FROM fine_map_fit('geno.vcf.gz', 'expr.bed.gz', covariates := 'cov.txt')
CREATE MACRO fine_map_fit(genotypes, phenotypes, cis_window := 1000000, max_signals := 10, coverage := 0.95,
                          min_abs_corr := 0.5, as_susier := false, $STUDY_OPTIONS,
                          normalize_within := NULL) AS TABLE
WITH _duckfdr_job AS (
    SELECT _duckfdr_fine_map_fit(_duckfdr_arguments) AS result
    FROM _duckfdr_susie('fine_map_fit', $STUDY, cis_window, max_signals, coverage, min_abs_corr, as_susier)
)
FROM _duckfdr_streamed('fine_map_fit', _duckfdr_job);
