-- table pleiotropy_lfdr.pleiotropy_lfdr: _duckfdr_row INTEGER, lfdr DOUBLE, qvalue DOUBLE, converged BOOLEAN

-- Adds the local false discovery rate of z, given the same variant's z in a study of a related trait.
-- Example: FROM pleiotropy_lfdr('effects.parquet', beta / se, z_aux) WHERE qvalue < 0.05
CREATE MACRO pleiotropy_lfdr(tbl, z, z_aux, null_cor := NULL, per := NULL, null_weight := 10,
                             free_covariances := false, allow_truncated := false) AS TABLE
WITH _duckfdr_input AS MATERIALIZED (FROM _duckfdr_numbered(tbl)),
_duckfdr_calls AS (
    SELECT _duckfdr_pleiotropy_lfdr(
        {'function': 'pleiotropy_lfdr', 'rows': _duckfdr_rows, 'null_cor': null_cor, 'null_weight': null_weight,
         'free_covariances': free_covariances, 'allow_truncated': allow_truncated}) AS result
    FROM _duckfdr_groups(_duckfdr_input, {'z': z::DOUBLE, 'z_aux': z_aux::DOUBLE}, per)
)
FROM _duckfdr_attach(_duckfdr_input, _duckfdr_calls, ['lfdr', 'qvalue', 'converged']);

-- table pleiotropy_lfdr.pleiotropy_fit: pi00 DOUBLE, pi01 DOUBLE, pi10 DOUBLE, pi11 DOUBLE, sigma1 DOUBLE,
--   sigma2 DOUBLE, sigma00 DOUBLE, sigma01 DOUBLE, sigma10 DOUBLE, sigma11 DOUBLE, log_likelihood DOUBLE,
--   converged BOOLEAN, num_rows BIGINT

-- Returns the mixture that pleiotropy_lfdr fits, with its log-likelihood and convergence.
-- Example: FROM pleiotropy_fit('effects.parquet', beta / se, z_aux)
CREATE MACRO pleiotropy_fit(tbl, z, z_aux, null_cor := NULL, per := NULL, null_weight := 10,
                            free_covariances := false, allow_truncated := false) AS TABLE
WITH _duckfdr_calls AS (
    SELECT * EXCLUDE (_duckfdr_rows), _duckfdr_pleiotropy_fit(
        {'function': 'pleiotropy_fit', 'rows': _duckfdr_rows, 'null_cor': null_cor, 'null_weight': null_weight,
         'free_covariances': free_covariances, 'allow_truncated': allow_truncated}) AS _duckfdr_result
    FROM _duckfdr_named_groups(tbl, {'z': z::DOUBLE, 'z_aux': z_aux::DOUBLE}, per)
)
FROM _duckfdr_fits(_duckfdr_calls);
