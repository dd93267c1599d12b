-- rows fdr_adjust.fdr_adjust: qvalue DOUBLE, pi0 DOUBLE

-- The UDF gets n_tests as a number for each row, and could not tell these from 1 or from NULL.
CREATE MACRO _duckfdr_is_count(n_tests) AS
CASE WHEN typeof(n_tests) = 'BOOLEAN' OR regexp_matches(typeof(n_tests), '^STRUCT|]$')
          OR isnan(TRY_CAST(n_tests AS DOUBLE))
     THEN _duckfdr_refuse('fdr_adjust', 'n_tests', 'a number', n_tests::VARCHAR) ELSE true END;

-- Adds q-values to p-values, by Benjamini-Hochberg ('bh'), 'by', 'holm', 'bonferroni' or 'storey'.
-- Example: FROM fdr_adjust('pairs.parquet', p_from_z(z), method := 'storey') WHERE qvalue < 0.05
CREATE MACRO fdr_adjust(tbl, p, method := 'bh', n_tests := NULL, per := NULL) AS TABLE
SELECT * REPLACE (CASE WHEN qvalue IS NOT NULL THEN pi0 END AS pi0)
FROM _duckfdr_added('fdr_adjust', tbl,
    {'p': CASE WHEN _duckfdr_is_count(n_tests) THEN _duckfdr_double(p, _duckfdr_origin) END, 'n_tests': n_tests},
    per, {'method': method});

-- rows fdr_adjust.lfdr_qvalue: qvalue DOUBLE

-- Adds q-values to local false discovery rates: the running mean of the sorted lfdr.
-- Example: WITH t AS (SELECT unnest([0.01, 0.2, 0.9]) AS lfdr) FROM lfdr_qvalue(t, lfdr)
CREATE MACRO lfdr_qvalue(tbl, lfdr, per := NULL) AS TABLE
FROM _duckfdr_added('lfdr_qvalue', tbl, {'lfdr': _duckfdr_double(lfdr, _duckfdr_origin)}, per, {'unused': true});
