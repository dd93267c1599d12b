CREATE MACRO _duckfdr_effects(beta, se, df, origin) AS
{'beta': _duckfdr_double(beta, origin), 'se': _duckfdr_double(se, origin),
 'df': CASE WHEN _duckfdr_given(df) THEN _duckfdr_double(df, origin) ELSE 'inf' END};

-- rows ash.ash_lfdr: lfdr DOUBLE, qvalue DOUBLE, lfsr DOUBLE, svalue DOUBLE,
--   posterior_mean DOUBLE, posterior_sd DOUBLE, converged BOOLEAN

-- Adds local false discovery and false sign rates, and shrunken effects, by adaptive shrinkage.
-- Example: FROM ash_lfdr('effects.parquet', beta, se) WHERE qvalue < 0.05
CREATE MACRO ash_lfdr(tbl, beta, se, mixture := 'normal', per := NULL, null_weight := 10,
                      allow_truncated := false, df := NULL) AS TABLE
FROM _duckfdr_added('ash_lfdr', tbl, _duckfdr_effects(beta, se, df, _duckfdr_origin), per,
    {'mixture': mixture, 'null_weight': null_weight, 'allow_truncated': allow_truncated});

-- table ash.ash_fit: pi0 DOUBLE, log_likelihood DOUBLE, converged BOOLEAN, num_rows BIGINT,
--   weights DOUBLE[], sd DOUBLE[], lower DOUBLE[], upper DOUBLE[]

-- Returns the prior that ash_lfdr fits, with its log-likelihood and convergence.
-- Example: FROM ash_fit('effects.parquet', beta, se)
CREATE MACRO ash_fit(tbl, beta, se, mixture := 'normal', per := NULL, null_weight := 10,
                     allow_truncated := false, df := NULL) AS TABLE
WITH _duckfdr_calls AS (
    SELECT * EXCLUDE (_duckfdr_rows), _duckfdr_ash_fit(
        {'function': 'ash_fit', 'settings': _duckfdr_settings(), 'rows': _duckfdr_rows,
         'mixture': mixture, 'null_weight': null_weight, 'allow_truncated': allow_truncated}) AS _duckfdr_result
    FROM _duckfdr_named_groups('ash_fit', tbl, _duckfdr_effects(beta, se, df, _duckfdr_origin), per)
)
FROM _duckfdr_fits(_duckfdr_calls);

-- rows ash.ash_diagnostics: marginal_cdf DOUBLE, plotting_position DOUBLE,
--   band_lower DOUBLE, band_upper DOUBLE, ks_statistic DOUBLE, ks_pvalue DOUBLE, converged BOOLEAN

-- Adds each row's marginal CDF under the ash fit, which is uniform if the model holds, with a test of that.
-- Example: FROM ash_diagnostics('effects.parquet', beta, se) WHERE marginal_cdf BETWEEN band_lower AND band_upper
CREATE MACRO ash_diagnostics(tbl, beta, se, mixture := 'normal', per := NULL, null_weight := 10,
                             allow_truncated := false, alpha := 0.01, df := NULL) AS TABLE
FROM _duckfdr_added('ash_diagnostics', tbl, _duckfdr_effects(beta, se, df, _duckfdr_origin), per,
    {'mixture': mixture, 'null_weight': null_weight, 'allow_truncated': allow_truncated, 'alpha': alpha});

-- rows ash.oracle_lfdr: lfdr DOUBLE, qvalue DOUBLE

-- Adds the lfdr that knowing the distribution of the true effects theta would give, as a yardstick in simulations.
-- Example: FROM oracle_lfdr('effects.parquet', beta, se, theta)
CREATE MACRO oracle_lfdr(tbl, beta, se, theta, per := NULL) AS TABLE
FROM _duckfdr_added('oracle_lfdr', tbl,
    struct_insert(_duckfdr_effects(beta, se, NULL, _duckfdr_origin), theta := _duckfdr_double(theta, _duckfdr_origin)), per, {'unused': true});
