-- stream mt_z_reg_fdr.mt_z_reg_fdr: _duckfdr_row BIGINT, num_var BIGINT, lfdr DOUBLE, qvalue DOUBLE,
--   tissue_lfdr DOUBLE, tissue_qvalue DOUBLE, status VARCHAR
-- stream mt_z_reg_fdr.mt_z_reg_fit: _duckfdr_table BIGINT, tissues VARCHAR[], pi0 DOUBLE, tissue_pi0 DOUBLE[],
--   configurations VARCHAR[], probabilities DOUBLE[], null_cor DOUBLE[][], effect_cov DOUBLE[][],
--   log_likelihood DOUBLE, converged BOOLEAN, num_genes BIGINT

-- A scan of one column, so that too many tissues are refused before any z is held in memory.
CREATE MACRO _duckfdr_mt_allowed(fn, tbl, tissue, per) AS TABLE
SELECT CASE WHEN max(n) > 10 THEN _duckfdr_refuse(fn, 'the number of tissues', 'at most 10', max(n)) ELSE true END
FROM (SELECT count(_duckfdr_tissue) AS n
      FROM (SELECT DISTINCT per AS _duckfdr_per, tissue AS _duckfdr_tissue FROM _duckfdr_peek(fn, tbl))
      GROUP BY _duckfdr_per);

-- per, gene and tissue under their own names, a ticket for their variants, and a number.
CREATE MACRO _duckfdr_mt_cells(fn, tbl, gene, variant, tissue, z, per) AS TABLE
SELECT * EXCLUDE (_duckfdr_variants), _duckfdr_park_each(coalesce(_duckfdr_variants, [])) AS _duckfdr_ticket,
       row_number() OVER () AS _duckfdr_row
FROM (
    SELECT * EXCLUDE (_duckfdr_pair, _duckfdr_named),
           list(_duckfdr_pair) FILTER (_duckfdr_named AND NOT isnan(_duckfdr_pair.z)) AS _duckfdr_variants
    FROM (SELECT per, gene, tissue, {'key': hash(variant), 'z': _duckfdr_double(z, _duckfdr_origin)} AS _duckfdr_pair,
                 gene IS NOT NULL AND variant IS NOT NULL AND tissue IS NOT NULL AS _duckfdr_named
          FROM _duckfdr_table(fn, tbl)
          WHERE _duckfdr_unquoted(alias(per)) AND _duckfdr_unquoted(alias(gene)) AND _duckfdr_unquoted(alias(variant))
                AND _duckfdr_unquoted(alias(tissue)))
    WHERE (FROM _duckfdr_mt_allowed(fn, tbl, tissue, per))
    GROUP BY ALL HAVING count(*) > 0
);

CREATE MACRO _duckfdr_mt_arguments(fn, cells, config_prior, null_weight, null_cor, allow_truncated, effects) AS TABLE
SELECT {'function': fn, 'settings': _duckfdr_settings(), 'config_prior': config_prior, 'null_weight': null_weight,
        'null_cor': null_cor, 'allow_truncated': allow_truncated, 'effects': effects,
        'rows': coalesce(list(_duckfdr_cell), [])} AS _duckfdr_arguments
FROM (SELECT {'table': dense_rank() OVER (ORDER BY per), 'gene': coalesce(gene::VARCHAR, ''),
              'tissue': coalesce(tissue::VARCHAR, ''), 'row': _duckfdr_row, 'ticket': _duckfdr_ticket} AS _duckfdr_cell
      FROM query_table(cells) AS c(per, gene, tissue));

-- Finds the genes that have an eQTL, and in which tissues, from the z-scores of several tissues at once.
-- Example: FROM mt_z_reg_fdr('tissues.parquet', gene, variant, tissue, z) WHERE tissue_qvalue < 0.05
CREATE MACRO mt_z_reg_fdr(tbl, gene, variant, tissue, z, config_prior := 'unstructured', null_weight := 10,
                          null_cor := NULL, per := NULL, allow_truncated := false, effects := 'mixture') AS TABLE
WITH _duckfdr_cells AS MATERIALIZED (FROM _duckfdr_mt_cells('mt_z_reg_fdr', tbl, gene, variant, tissue, z, per)),
_duckfdr_job AS (
    SELECT _duckfdr_mt_z_reg_fdr(_duckfdr_arguments) AS result
    FROM _duckfdr_mt_arguments('mt_z_reg_fdr', _duckfdr_cells, config_prior, null_weight, null_cor, allow_truncated,
                               effects)
),
_duckfdr_found AS (FROM _duckfdr_streamed('mt_z_reg_fdr', _duckfdr_job))
SELECT COLUMNS(lambda c: c <> 'NULL' AND NOT starts_with(c, '_duckfdr_'))
FROM (SELECT * EXCLUDE (num_var, lfdr, qvalue, tissue_lfdr, tissue_qvalue, status),
             num_var, lfdr, qvalue, tissue_lfdr, tissue_qvalue, status
      -- The results lead, so that on a clash DuckDB renames the key.
      FROM (FROM _duckfdr_found JOIN _duckfdr_cells USING (_duckfdr_row)))
ORDER BY ALL;

-- Returns the configuration probabilities and covariances that mt_z_reg_fdr fits.
-- Example: FROM mt_z_reg_fit('tissues.parquet', gene, variant, tissue, z)
CREATE MACRO mt_z_reg_fit(tbl, gene, variant, tissue, z, config_prior := 'unstructured', null_weight := 10,
                          null_cor := NULL, per := NULL, allow_truncated := false, effects := 'mixture') AS TABLE
WITH _duckfdr_cells AS MATERIALIZED (FROM _duckfdr_mt_cells('mt_z_reg_fit', tbl, gene, variant, tissue, z, per)),
_duckfdr_job AS (
    SELECT _duckfdr_mt_z_reg_fit(_duckfdr_arguments) AS result
    FROM _duckfdr_mt_arguments('mt_z_reg_fit', _duckfdr_cells, config_prior, null_weight, null_cor, allow_truncated,
                               effects)
),
_duckfdr_found AS (FROM _duckfdr_streamed('mt_z_reg_fit', _duckfdr_job))
FROM _duckfdr_by_per(_duckfdr_cells, _duckfdr_found);
