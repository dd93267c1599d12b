-- scalar scalars.p_from_z: z
-- scalar scalars.neg_log10_p_from_z: z
-- scalar scalars.z_from_log_p: log_p
-- scalar scalars.gamma_tail: shape, x

-- ln(0) is an error in DuckDB.
CREATE MACRO _duckfdr_ln(x) AS CASE WHEN x = 0 THEN '-inf'::DOUBLE ELSE ln(x) END;

CREATE MACRO _duckfdr_sign(x) AS CASE WHEN x::DOUBLE < 0 THEN -1 WHEN NOT isnan(x::DOUBLE) THEN 1 END;

-- Turns a regression t statistic into the uncorrected z of qtl_scan: Fisher's transform of the partial correlation.
-- Example: SELECT fisher_z(slope / slope_se, df) FROM 'pairs.parquet'
CREATE MACRO fisher_z(t, df) AS
CASE WHEN df::DOUBLE < 1 THEN _duckfdr_refuse('fisher_z', 'df', 'at least 1', df)
     WHEN df::DOUBLE = 'inf'::DOUBLE THEN nullif(t::DOUBLE, 'nan'::DOUBLE)
     ELSE nullif(sqrt(df::DOUBLE - 1) * asinh(t::DOUBLE / sqrt(df::DOUBLE)), 'nan'::DOUBLE) END;

-- Returns the two-sided p-value of a z-score.
-- Example: SELECT p_from_z(1.96)
CREATE MACRO p_from_z(z) AS _duckfdr_p_from_z(z::DOUBLE);

-- Returns -log10 of the two-sided p-value of a z-score, which stays finite where the p-value underflows.
-- Example: SELECT neg_log10_p_from_z(60)
CREATE MACRO neg_log10_p_from_z(z) AS _duckfdr_neg_log10_p_from_z(z::DOUBLE);

-- Returns the z-score of a two-sided p-value, negative when sign is.
-- Example: SELECT z_from_p(pval_nominal, sign := slope) FROM 'pairs.parquet'
CREATE MACRO z_from_p(p, sign := 1) AS
_duckfdr_sign(sign) * _duckfdr_z_from_log_p(_duckfdr_ln(_duckfdr_probability('z_from_p', 'p', p)));

-- Returns the z-score of -log10 of a two-sided p-value, negative when sign is.
-- Example: SELECT z_from_neg_log10_p(400, sign := -1)
CREATE MACRO z_from_neg_log10_p(x, sign := 1) AS
_duckfdr_sign(sign) * _duckfdr_z_from_log_p(-ln(10) *
    CASE WHEN x::DOUBLE < 0 THEN _duckfdr_refuse('z_from_neg_log10_p', 'x', 'at least 0', x) ELSE x::DOUBLE END);
