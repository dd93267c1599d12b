-- Finds the genes that have an eQTL as z_reg_fdr does, from the correlations of common variants.
-- Example: FROM reg_fdr('pairs.parquet', phenotype_id, r, df + 2) WHERE qvalue < 0.05
CREATE MACRO reg_fdr(tbl, gene, r, n, null_weight := 10, prior := NULL, per := NULL,
                     allow_truncated := false, effects := 'mixture') AS TABLE
SELECT COLUMNS(lambda c: NOT starts_with(c, '_duckfdr_'))
FROM _duckfdr_z_genes('reg_fdr', tbl, gene, r, n::DOUBLE, null_weight, prior, per, allow_truncated, effects)
ORDER BY ALL;

-- Returns the parameters, log-likelihood and convergence of the model behind reg_fdr.
-- Example: FROM reg_fit('pairs.parquet', phenotype_id, r, df + 2)
CREATE MACRO reg_fit(tbl, gene, r, n, null_weight := 10, prior := NULL, per := NULL,
                     allow_truncated := false, effects := 'mixture') AS TABLE
FROM _duckfdr_z_fits('reg_fit', tbl, gene, r, n::DOUBLE, null_weight, prior, per, allow_truncated, effects);

CREATE MACRO _duckfdr_odds(argument, p) AS
CASE WHEN p::DOUBLE > 0 AND p::DOUBLE < 1 THEN p::DOUBLE / (1 - p::DOUBLE)
     WHEN NOT isnan(p::DOUBLE) THEN _duckfdr_refuse('inverse_average_lfdr', argument, 'above 0 and below 1', p) END;

CREATE MACRO _duckfdr_odds_against(p) AS CASE WHEN p = 0 THEN 'inf'::DOUBLE ELSE (1 - p) / p END;

CREATE MACRO _duckfdr_evidence(lfdr) AS
_duckfdr_odds_against(_duckfdr_probability('inverse_average_lfdr', 'lfdr', lfdr));

-- Combines the lfdr of a gene's variants into the gene's, by their harmonic mean, adjusted for the priors if given.
-- Example: SELECT inverse_average_lfdr(lfdr, 0.5, 0.9) FROM (VALUES (0.01), (0.9), (0.99)) pairs(lfdr)
CREATE MACRO inverse_average_lfdr(lfdr, pi0_gene := NULL, pi0_pair := NULL) AS
1 / (1 + CASE
    WHEN _duckfdr_given(first(pi0_pair)) AND NOT _duckfdr_given(first(pi0_gene))
        THEN error('inverse_average_lfdr: pi0_pair needs pi0_gene.')
    WHEN _duckfdr_given(first(pi0_pair))
        THEN avg(_duckfdr_evidence(lfdr) * _duckfdr_odds('pi0_pair', pi0_pair) / _duckfdr_odds('pi0_gene', pi0_gene))
    -- With one causal variant among m, the odds of a null pair are m - 1 + m times those of a null gene.
    WHEN _duckfdr_given(first(pi0_gene))
        THEN avg(_duckfdr_evidence(lfdr)) * (count(_duckfdr_evidence(lfdr))
             + (count(_duckfdr_evidence(lfdr)) - 1) / avg(_duckfdr_odds('pi0_gene', pi0_gene)))
    ELSE avg(_duckfdr_evidence(lfdr)) END);
