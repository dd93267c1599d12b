CREATE MACRO _duckfdr_controlled(beta, se, df, is_control, origin) AS
struct_insert(_duckfdr_effects(beta, se, df, origin), is_control := is_control::BOOLEAN::DOUBLE);

-- rows biashr.biashr_lfdr: lfdr DOUBLE, qvalue DOUBLE, lfsr DOUBLE, svalue DOUBLE,
--   posterior_mean DOUBLE, posterior_sd DOUBLE, converged BOOLEAN

-- Adds the columns of ash_lfdr to target rows, allowing for a bias that is learnt from control rows.
-- Example: FROM biashr_lfdr('effects.parquet', beta, se, is_control) WHERE qvalue < 0.05
CREATE MACRO biashr_lfdr(tbl, beta, se, is_control, per := NULL, null_weight := 11,
                         control_null_weight := 1, allow_truncated := false, df := NULL) AS TABLE
FROM _duckfdr_added('biashr_lfdr', tbl, _duckfdr_controlled(beta, se, df, is_control, _duckfdr_origin), per,
    {'null_weight': null_weight, 'control_null_weight': control_null_weight, 'allow_truncated': allow_truncated});

-- table biashr.biashr_fit: pi0 DOUBLE, omega0 DOUBLE, log_likelihood DOUBLE, log_likelihood_ratio DOUBLE,
--   converged BOOLEAN, num_rows BIGINT, num_controls BIGINT, weights DOUBLE[], sd DOUBLE[],
--   control_weights DOUBLE[], control_sd DOUBLE[]

-- Returns the two priors that biashr_lfdr fits, with their log-likelihood and convergence.
-- Example: FROM biashr_fit('effects.parquet', beta, se, is_control)
CREATE MACRO biashr_fit(tbl, beta, se, is_control, per := NULL, null_weight := 11,
                        control_null_weight := 1, allow_truncated := false, df := NULL) AS TABLE
WITH _duckfdr_calls AS (
    SELECT * EXCLUDE (_duckfdr_rows), _duckfdr_biashr_fit(
        {'function': 'biashr_fit', 'settings': _duckfdr_settings(), 'rows': _duckfdr_rows,
         'null_weight': null_weight, 'control_null_weight': control_null_weight, 'allow_truncated': allow_truncated}) AS _duckfdr_result
    FROM _duckfdr_named_groups('biashr_fit', tbl, _duckfdr_controlled(beta, se, df, is_control, _duckfdr_origin), per)
)
FROM _duckfdr_fits(_duckfdr_calls);

-- table biashr.biashr_enrichment: gene_set VARCHAR, size BIGINT, score DOUBLE, pi0 DOUBLE, pvalue DOUBLE,
--   qvalue DOUBLE, status VARCHAR

-- Scores gene sets by how much stronger their effects are than those of all other genes, one row per set.
-- Example: FROM biashr_enrichment('effects.parquet', gene, beta, se, 'sets.gmt') ORDER BY score DESC
CREATE MACRO biashr_enrichment(tbl, gene, beta, se, gene_sets, per := NULL, resamples := 10000, seed := 1,
                               null_weight := 11, allow_truncated := false, df := NULL) AS TABLE
WITH _duckfdr_sets AS (SELECT (FROM _duckfdr_source(gene_sets, '_duckfdr_as_text')) AS _duckfdr_sets),
_duckfdr_calls AS (
    SELECT * EXCLUDE (_duckfdr_rows, _duckfdr_sets), _duckfdr_biashr_enrichment(
        {'function': 'biashr_enrichment', 'settings': _duckfdr_settings(), 'rows': _duckfdr_rows,
         'gene_sets': _duckfdr_sets, 'resamples': resamples, 'seed': seed, 'null_weight': null_weight,
         'allow_truncated': allow_truncated}) AS _duckfdr_result
    FROM _duckfdr_named_groups('biashr_enrichment', tbl,
        struct_insert(_duckfdr_effects(beta, se, df, _duckfdr_origin), gene := gene::VARCHAR), per), _duckfdr_sets
)
FROM _duckfdr_fits(_duckfdr_calls);
