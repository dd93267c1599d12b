-- effect z_reg_fdr.park_bins: edge, s0, s1, s2, s3, s4
-- table z_reg_fdr.z_reg_fit: num_var BIGINT, log_bf DOUBLE, lfdr DOUBLE, qvalue DOUBLE,
--   pi0 DOUBLE, sigma DOUBLE, status VARCHAR, _duckfdr_log_likelihood DOUBLE, _duckfdr_weight DOUBLE,
--   _duckfdr_effects DOUBLE[][]

CREATE MACRO _duckfdr_prior(fn, prior) AS
CASE WHEN prior::DOUBLE >= 0 AND isfinite(prior::DOUBLE) THEN prior::DOUBLE
     WHEN NOT isnan(prior::DOUBLE) THEN _duckfdr_refuse(fn, 'prior', 'finite and at least 0', prior) END;

-- Without a prior this folds to x when the query is bound, and costs nothing.
CREATE MACRO _duckfdr_weigh(x, w, prior) AS CASE WHEN _duckfdr_given(prior) THEN w * x ELSE x END;

-- z^2, or with a sample size n the likelihood ratio statistic of the correlation z.
CREATE MACRO _duckfdr_chi_square(fn, z, n) AS
CASE WHEN NOT _duckfdr_given(n) THEN z * z
     WHEN z * z < 1 AND n::DOUBLE BETWEEN 4 AND 8e6 THEN -round(n::DOUBLE) * ln(1 - z * z)
     WHEN isnan(z) OR isnan(n::DOUBLE) THEN NULL
     WHEN n::DOUBLE NOT BETWEEN 4 AND 8e6 THEN _duckfdr_refuse(fn, 'n', 'between 4 and 8,000,000', n)
     WHEN abs(z) > 1 THEN _duckfdr_refuse(fn, 'r', 'between -1 and 1', z)
     ELSE n::DOUBLE * z * z * 'inf'::DOUBLE END;

-- One key holds both the bin and n, since a second key would slow the aggregate.
CREATE MACRO _duckfdr_bin(x, n) AS
CASE WHEN _duckfdr_given(n) THEN floor(x) + round(n::DOUBLE) * 2 ^ 30 ELSE floor(x) END;

-- Power sums within unit bins of z^2, which is all that kernels/egenes/z_reg_fdr.py needs of the pairs.
-- The gene and per columns keep their own names. Without `per` its column is named NULL, and is dropped.
CREATE MACRO _duckfdr_z_bins(fn, tbl, gene, z, n, prior, per) AS TABLE
SELECT COLUMNS(lambda c: c <> 'NULL' AND NOT starts_with(c, '_duckfdr_')), _duckfdr_edge,
       count(*) AS _duckfdr_n,
       CASE WHEN _duckfdr_given(first(_duckfdr_prior)) THEN sum(_duckfdr_w) ELSE count(*) END AS _duckfdr_s0,
       sum(_duckfdr_weigh(_duckfdr_d, _duckfdr_w, _duckfdr_prior)) AS _duckfdr_s1,
       sum(_duckfdr_weigh(_duckfdr_dd, _duckfdr_w, _duckfdr_prior)) AS _duckfdr_s2,
       sum(_duckfdr_weigh(_duckfdr_dd * _duckfdr_d, _duckfdr_w, _duckfdr_prior)) AS _duckfdr_s3,
       sum(_duckfdr_weigh(_duckfdr_dd * _duckfdr_dd, _duckfdr_w, _duckfdr_prior)) AS _duckfdr_s4
FROM (
    SELECT *, _duckfdr_square - floor(_duckfdr_square) AS _duckfdr_d, _duckfdr_d * _duckfdr_d AS _duckfdr_dd,
           CASE WHEN NOT _duckfdr_given(_duckfdr_prior) THEN _duckfdr_bin(_duckfdr_square, _duckfdr_size)
                WHEN _duckfdr_w IS NOT NULL THEN _duckfdr_bin(_duckfdr_square, _duckfdr_size) END AS _duckfdr_edge
    FROM (
        SELECT *, _duckfdr_chi_square(fn, _duckfdr_z, _duckfdr_size) AS _duckfdr_square
        FROM (SELECT gene, per, _duckfdr_double(z, _duckfdr_origin) AS _duckfdr_z, prior AS _duckfdr_prior,
                     _duckfdr_prior(fn, prior) AS _duckfdr_w, n AS _duckfdr_size FROM _duckfdr_table(fn, tbl))
    )
)
GROUP BY ALL;

CREATE MACRO _duckfdr_z_genes(fn, tbl, gene, z, n, null_weight, prior, per, allow_truncated, effects) AS TABLE
-- The results are unpacked first, so that on a clash it is the gene or per column that DuckDB renames.
SELECT * EXCLUDE (num_var, log_bf, lfdr, qvalue, pi0, sigma, status,
                  _duckfdr_log_likelihood, _duckfdr_weight, _duckfdr_effects),
       num_var, log_bf, lfdr, qvalue, pi0, sigma, status, _duckfdr_log_likelihood, _duckfdr_weight, _duckfdr_effects
FROM (SELECT unnest(_duckfdr_checked(_duckfdr_result), max_depth := 2), unnest(_duckfdr_keys, max_depth := 2)
FROM (
    SELECT list(_duckfdr_key) AS _duckfdr_keys,
           _duckfdr_z_reg_fit({'function': fn, 'settings': _duckfdr_settings(), 'null_weight': null_weight,
                               'allow_truncated': allow_truncated, 'effects': effects,
                               'exact': starts_with(fn, 'reg'),
                               'rows': list(struct_insert(_duckfdr_gene, named := _duckfdr_named))})
               AS _duckfdr_result
    FROM (
        -- Column 2 is per, or the NULL that follows the gene when there is no per.
        SELECT struct_pack(*COLUMNS(lambda c: c <> '_duckfdr_gene')) AS _duckfdr_key, #2 AS _duckfdr_per,
               _duckfdr_unquoted(alias(#1)) AND _duckfdr_unquoted(alias(#2)) AND #1 IS NOT NULL AS _duckfdr_named,
               _duckfdr_gene
        FROM (
            SELECT COLUMNS(lambda c: NOT starts_with(c, '_duckfdr_')), NULL AS _duckfdr_none, {
                'num_var': sum(if(NOT isnan(_duckfdr_edge), _duckfdr_n, 0))::BIGINT,
                'num_small': sum(if(_duckfdr_edge % 2 ^ 30 = 0, _duckfdr_n, 0))::BIGINT,
                'bins': list(_duckfdr_park_bins(_duckfdr_edge, _duckfdr_s0, _duckfdr_s1, _duckfdr_s2,
                                                _duckfdr_s3, _duckfdr_s4))
            } AS _duckfdr_gene
            FROM _duckfdr_z_bins(fn, tbl, gene, z, n, prior, per) GROUP BY ALL
        )
    ) GROUP BY _duckfdr_per
));

-- Finds the genes that have an eQTL from the z-scores of all their variants, one row per gene.
-- Example: FROM z_reg_fdr('pairs.parquet', phenotype_id, z) WHERE qvalue < 0.05
CREATE MACRO z_reg_fdr(tbl, gene, z, null_weight := 10, prior := NULL, per := NULL,
                       allow_truncated := false, effects := 'mixture') AS TABLE
SELECT COLUMNS(lambda c: NOT starts_with(c, '_duckfdr_'))
FROM _duckfdr_z_genes('z_reg_fdr', tbl, gene, z, NULL, null_weight, prior, per, allow_truncated, effects)
ORDER BY ALL;

CREATE MACRO _duckfdr_z_fits(fn, tbl, gene, z, n, null_weight, prior, per, allow_truncated, effects) AS TABLE
SELECT COLUMNS(lambda c: NOT starts_with(c, '_duckfdr_')) FROM (
    SELECT t.* EXCLUDE (_duckfdr_gene, num_var, log_bf, lfdr, qvalue, pi0, sigma, status,
                        _duckfdr_log_likelihood, _duckfdr_weight, _duckfdr_effects),
           max(t.pi0) AS pi0, max(t.sigma) AS sigma, max(t._duckfdr_log_likelihood) AS log_likelihood,
           bool_or(t.status = 'ok') AS converged, count(t.lfdr) AS num_genes
    FROM _duckfdr_z_genes(fn, tbl, gene, z, n, null_weight, prior, per, allow_truncated, effects) AS t(_duckfdr_gene)
    GROUP BY ALL
) ORDER BY ALL;

-- Returns the parameters, log-likelihood and convergence of the model behind z_reg_fdr.
-- Example: FROM z_reg_fit('pairs.parquet', phenotype_id, z)
CREATE MACRO z_reg_fit(tbl, gene, z, null_weight := 10, prior := NULL, per := NULL,
                       allow_truncated := false, effects := 'mixture') AS TABLE
FROM _duckfdr_z_fits('z_reg_fit', tbl, gene, z, NULL, null_weight, prior, per, allow_truncated, effects);

-- rows z_reg_fdr.z_reg_variants: pip DOUBLE

-- Adds to each pair the chance, under the model of z_reg_fdr, that this variant is its gene's causal one.
-- Example: FROM z_reg_variants('pairs.parquet', phenotype_id, z) WHERE pip > 0.5
CREATE MACRO z_reg_variants(tbl, gene, z, null_weight := 10, prior := NULL, per := NULL,
                            allow_truncated := false, effects := 'mixture') AS TABLE
WITH _duckfdr_held AS MATERIALIZED (FROM _duckfdr_hold('z_reg_variants', tbl)),
_duckfdr_pairs AS MATERIALIZED (
    SELECT _duckfdr_row, gene AS _duckfdr_g, per AS _duckfdr_k, _duckfdr_double(z, _duckfdr_origin) AS _duckfdr_x,
           CASE WHEN _duckfdr_given(prior) THEN prior::DOUBLE ELSE 1 END AS _duckfdr_weight
    FROM _duckfdr_numbered('z_reg_variants', tbl)
    WHERE _duckfdr_unquoted(alias(gene)) AND _duckfdr_unquoted(alias(per))
),
_duckfdr_named_pairs AS (SELECT _duckfdr_g AS g, _duckfdr_k AS k, _duckfdr_x AS x, _duckfdr_weight AS w FROM _duckfdr_pairs),
_duckfdr_genes AS MATERIALIZED (
    SELECT *, dense_rank() OVER (ORDER BY k) - 1 AS model
    FROM _duckfdr_z_genes('z_reg_variants', _duckfdr_named_pairs, g, x, NULL, null_weight, w, k, allow_truncated,
                          effects) AS r(g, k)
),
_duckfdr_models AS (SELECT model, any_value(_duckfdr_effects) AS _duckfdr_effects FROM _duckfdr_genes GROUP BY model),
-- A pair's pip is its own Bayes factor times exp(log_scale).
_duckfdr_scaled AS (
    SELECT _duckfdr_row, _duckfdr_x, r.model,
           CASE WHEN NOT isnan(l._duckfdr_weight + r.lfdr) THEN
               _duckfdr_ln((1 - r.lfdr) * l._duckfdr_weight / r._duckfdr_weight) - r.log_bf
           END AS log_scale
    FROM _duckfdr_pairs l JOIN _duckfdr_genes r
        ON _duckfdr_g IS NOT DISTINCT FROM r.g AND _duckfdr_k IS NOT DISTINCT FROM r.k
)
FROM _duckfdr_attach('z_reg_variants', tbl, _duckfdr_scaled, {'z': _duckfdr_x, 'log_scale': log_scale, 'model': model},
    NULL, {'models': (SELECT list(_duckfdr_effects ORDER BY model) FROM _duckfdr_models)});
