-- rows cashr.cashr_lfdr: lfdr DOUBLE, qvalue DOUBLE, lfsr DOUBLE, svalue DOUBLE,
--   posterior_mean DOUBLE, posterior_sd DOUBLE, converged BOOLEAN

-- Adds the columns of ash_lfdr, allowing for noise that is correlated across rows.
-- Example: FROM cashr_lfdr('effects.parquet', beta, se) WHERE qvalue < 0.05
CREATE MACRO cashr_lfdr(tbl, beta, se, per := NULL, null_weight := 10, allow_truncated := false, df := NULL) AS TABLE
FROM _duckfdr_added('cashr_lfdr', tbl, _duckfdr_effects(beta, se, df, _duckfdr_origin), per,
    {'null_weight': null_weight, 'allow_truncated': allow_truncated});

-- table cashr.cashr_fit: pi0 DOUBLE, log_likelihood DOUBLE, objective DOUBLE, converged BOOLEAN,
--   num_rows BIGINT, omega DOUBLE[], weights DOUBLE[], sd DOUBLE[]

-- Returns the prior and the noise that cashr_lfdr fits, with their log-likelihood and convergence.
-- Example: FROM cashr_fit('effects.parquet', beta, se)
CREATE MACRO cashr_fit(tbl, beta, se, per := NULL, null_weight := 10, allow_truncated := false, df := NULL) AS TABLE
WITH _duckfdr_calls AS (
    SELECT * EXCLUDE (_duckfdr_rows), _duckfdr_cashr_fit(
        {'function': 'cashr_fit', 'settings': _duckfdr_settings(), 'rows': _duckfdr_rows,
         'null_weight': null_weight, 'allow_truncated': allow_truncated}) AS _duckfdr_result
    FROM _duckfdr_named_groups('cashr_fit', tbl, _duckfdr_effects(beta, se, df, _duckfdr_origin), per)
)
FROM _duckfdr_fits(_duckfdr_calls);

-- table cashr.ecn_fit: omega DOUBLE[], log_likelihood DOUBLE, objective DOUBLE, converged BOOLEAN,
--   num_rows BIGINT

-- Fits the noise model of cashr to z-scores that are all null.
-- Example: FROM ecn_fit('effects.parquet', (beta - theta) / se)
CREATE MACRO ecn_fit(tbl, z, per := NULL, allow_truncated := false) AS TABLE
WITH _duckfdr_calls AS (
    SELECT * EXCLUDE (_duckfdr_rows), _duckfdr_ecn_fit(
        {'function': 'ecn_fit', 'settings': _duckfdr_settings(), 'rows': _duckfdr_rows,
         'allow_truncated': allow_truncated}) AS _duckfdr_result
    FROM _duckfdr_named_groups('ecn_fit', tbl, {'z': _duckfdr_double(z, _duckfdr_origin)}, per)
)
FROM _duckfdr_fits(_duckfdr_calls);
