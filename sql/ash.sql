CREATE MACRO _duckfdr_posterior_columns() AS
['lfdr', 'qvalue', 'lfsr', 'svalue', 'posterior_mean', 'posterior_sd', 'converged'];

-- table ash.ash_lfdr: _duckfdr_row INTEGER, lfdr DOUBLE, qvalue DOUBLE, lfsr DOUBLE, svalue DOUBLE,
--   posterior_mean DOUBLE, posterior_sd DOUBLE, converged BOOLEAN

-- Adds local false discovery and false sign rates, and shrunken effects, by adaptive shrinkage.
-- Example: FROM ash_lfdr('effects.parquet', beta, se) WHERE qvalue < 0.05
CREATE MACRO ash_lfdr(tbl, beta, se, mixture := 'normal', per := NULL, null_weight := 10,
                      allow_truncated := false) AS TABLE
WITH _duckfdr_input AS MATERIALIZED (FROM _duckfdr_numbered(tbl)),
_duckfdr_calls AS (
    SELECT _duckfdr_ash_lfdr(
        {'function': 'ash_lfdr', 'settings': _duckfdr_settings(), 'rows': _duckfdr_rows,
         'mixture': mixture, 'null_weight': null_weight, 'allow_truncated': allow_truncated}) AS result
    FROM _duckfdr_groups(_duckfdr_input, {'beta': beta::DOUBLE, 'se': se::DOUBLE}, per)
)
FROM _duckfdr_attach(_duckfdr_input, _duckfdr_calls, _duckfdr_posterior_columns());

-- table ash.ash_fit: pi0 DOUBLE, log_likelihood DOUBLE, converged BOOLEAN, num_rows BIGINT,
--   weights DOUBLE[], sd DOUBLE[], lower DOUBLE[], upper DOUBLE[]

-- Returns the prior that ash_lfdr fits, with its log-likelihood and convergence.
-- Example: FROM ash_fit('effects.parquet', beta, se)
CREATE MACRO ash_fit(tbl, beta, se, mixture := 'normal', per := NULL, null_weight := 10,
                     allow_truncated := false) AS TABLE
WITH _duckfdr_calls AS (
    SELECT * EXCLUDE (_duckfdr_rows), _duckfdr_ash_fit(
        {'function': 'ash_fit', 'settings': _duckfdr_settings(), 'rows': _duckfdr_rows,
         'mixture': mixture, 'null_weight': null_weight, 'allow_truncated': allow_truncated}) AS _duckfdr_result
    FROM _duckfdr_named_groups(tbl, {'beta': beta::DOUBLE, 'se': se::DOUBLE}, per)
)
FROM _duckfdr_fits(_duckfdr_calls);

-- table ash.ash_diagnostics: _duckfdr_row INTEGER, marginal_cdf DOUBLE, plotting_position DOUBLE,
--   band_lower DOUBLE, band_upper DOUBLE, ks_statistic DOUBLE, ks_pvalue DOUBLE, converged BOOLEAN

-- Adds each row's marginal CDF under the ash fit, which is uniform if the model holds, with a test of that.
-- Example: FROM ash_diagnostics('effects.parquet', beta, se) WHERE marginal_cdf BETWEEN band_lower AND band_upper
CREATE MACRO ash_diagnostics(tbl, beta, se, mixture := 'normal', per := NULL, null_weight := 10,
                             allow_truncated := false, alpha := 0.01) AS TABLE
WITH _duckfdr_input AS MATERIALIZED (FROM _duckfdr_numbered(tbl)),
_duckfdr_calls AS (
    SELECT _duckfdr_ash_diagnostics(
        {'function': 'ash_diagnostics', 'settings': _duckfdr_settings(), 'rows': _duckfdr_rows,
         'mixture': mixture, 'null_weight': null_weight, 'allow_truncated': allow_truncated, 'alpha': alpha}) AS result
    FROM _duckfdr_groups(_duckfdr_input, {'beta': beta::DOUBLE, 'se': se::DOUBLE}, per)
)
FROM _duckfdr_attach(_duckfdr_input, _duckfdr_calls, [
    'marginal_cdf', 'plotting_position', 'band_lower', 'band_upper', 'ks_statistic', 'ks_pvalue', 'converged']);

-- table ash.oracle_lfdr: _duckfdr_row INTEGER, lfdr DOUBLE, qvalue DOUBLE

-- Adds the lfdr that knowing the distribution of the true effects theta would give, as a yardstick in simulations.
-- Example: FROM oracle_lfdr('effects.parquet', beta, se, theta)
CREATE MACRO oracle_lfdr(tbl, beta, se, theta, per := NULL) AS TABLE
WITH _duckfdr_input AS MATERIALIZED (FROM _duckfdr_numbered(tbl)),
_duckfdr_calls AS (
    SELECT _duckfdr_oracle_lfdr(
        {'function': 'oracle_lfdr', 'settings': _duckfdr_settings(), 'rows': _duckfdr_rows}) AS result
    FROM _duckfdr_groups(_duckfdr_input, {'beta': beta::DOUBLE, 'se': se::DOUBLE, 'theta': theta::DOUBLE}, per)
)
FROM _duckfdr_attach(_duckfdr_input, _duckfdr_calls, ['lfdr', 'qvalue']);
