-- table fdr_adjust.fdr_adjust: _duckfdr_row INTEGER, qvalue DOUBLE, pi0 DOUBLE

-- Adds q-values to p-values, by Benjamini-Hochberg ('bh'), 'by', 'holm', 'bonferroni' or 'storey'.
-- Example: FROM fdr_adjust('pairs.parquet', pval_nominal, method := 'storey') WHERE qvalue < 0.05
CREATE MACRO fdr_adjust(tbl, p, method := 'bh', n_tests := NULL, per := NULL) AS TABLE
WITH _duckfdr_input AS MATERIALIZED (FROM _duckfdr_numbered(tbl)),
_duckfdr_calls AS (
    SELECT _duckfdr_fdr_adjust(
        {'function': 'fdr_adjust', 'method': method, 'n_tests': n_tests, 'query': epoch_us(now()),
         'rows': _duckfdr_rows}) AS result
    FROM _duckfdr_groups(_duckfdr_input, {'p': p::DOUBLE}, per)
)
FROM _duckfdr_attach(_duckfdr_input, _duckfdr_calls, ['qvalue', 'pi0']);

-- table fdr_adjust.lfdr_qvalue: _duckfdr_row INTEGER, qvalue DOUBLE

-- Adds q-values to local false discovery rates: the running mean of the sorted lfdr.
-- Example: WITH t AS (SELECT unnest([0.01, 0.2, 0.9]) AS lfdr) FROM lfdr_qvalue(t, lfdr)
CREATE MACRO lfdr_qvalue(tbl, lfdr, per := NULL) AS TABLE
WITH _duckfdr_input AS MATERIALIZED (FROM _duckfdr_numbered(tbl)),
_duckfdr_calls AS (
    SELECT _duckfdr_lfdr_qvalue({'function': 'lfdr_qvalue', 'rows': _duckfdr_rows}) AS result
    FROM _duckfdr_groups(_duckfdr_input, {'lfdr': lfdr::DOUBLE}, per)
)
FROM _duckfdr_attach(_duckfdr_input, _duckfdr_calls, ['qvalue']);
