CREATE MACRO _duckfdr_is_list(x) AS typeof(x) = 'VARCHAR' OR typeof(x) LIKE '%[]';

-- A side's rows, whether they are ours or from an lbf_variable file of the eQTL Catalogue.
CREATE MACRO _duckfdr_signal_rows(fn, tbl, locus) AS TABLE
WITH _duckfdr_padded AS (
    FROM _duckfdr_table(fn, tbl) UNION ALL BY NAME
    SELECT NULL AS log_bf, NULL AS locus_id, NULL AS phenotype_id, NULL AS pip, NULL AS posterior_mean,
           NULL AS lbf_variable1, NULL AS molecular_trait_id, NULL AS variant
    WHERE false
)
SELECT coalesce(locus::VARCHAR, locus_id::VARCHAR, phenotype_id::VARCHAR, molecular_trait_id::VARCHAR, '') AS locus_name,
       NOT _duckfdr_is_list(log_bf) AS is_catalogue,
       CASE WHEN NOT _duckfdr_is_list(log_bf) THEN {
           'variant_id': variant::VARCHAR, 'af': NULL,
           'chrom': split_part(variant::VARCHAR, '_', 1),
           'pos': TRY_CAST(split_part(variant::VARCHAR, '_', 2) AS DOUBLE),
           'effect': nullif(split_part(variant::VARCHAR, '_', 4), ''),
           'other': nullif(split_part(variant::VARCHAR, '_', 3), ''),
           'ref': nullif(split_part(variant::VARCHAR, '_', 3), '')
       } ELSE _duckfdr_site END AS _duckfdr_place,
       CASE WHEN _duckfdr_is_list(log_bf) THEN log_bf::DOUBLE[]
            WHEN variant IS NOT NULL AND (len(_duckfdr_lbf) > 1 OR lbf_variable1 IS NOT NULL) THEN _duckfdr_lbf
            ELSE error(fn || ': each table must be a result of fine_map or fine_map_sumstats, with the list log_bf, '
                       || 'or an lbf_variable file of the eQTL Catalogue.') END AS _duckfdr_log_bf,
       posterior_mean::DOUBLE / pip::DOUBLE AS _duckfdr_size
FROM (
    SELECT *, list_value(UNPACK(COLUMNS('(?i)^lbf_variable[0-9]+$')::DOUBLE)) AS _duckfdr_lbf
    FROM _duckfdr_with_sites(_duckfdr_padded)
);

-- One value: each distinct variant once, and each locus that has a set, with its variants by their hash.
CREATE MACRO _duckfdr_signals(fn, tbl, locus) AS TABLE
WITH _duckfdr_with_sets AS MATERIALIZED (
    SELECT *, hash(site.variant_id, site.chrom, site.pos, site.effect, site.other, site.ref) AS site_hash
    FROM _duckfdr_signal_rows(fn, tbl, locus) t(locus_name, is_catalogue, site, log_bf, size) WHERE len(log_bf) > 0
),
_duckfdr_distinct AS (
    SELECT site_hash, site.variant_id, site.chrom, site.pos, site.effect, site.other, site.ref, min(site.af) AS af
    FROM _duckfdr_with_sets GROUP BY ALL
),
_duckfdr_by_locus AS (
    SELECT locus_name, bool_or(is_catalogue) AS is_catalogue,
           list({'site_hash': site_hash, 'log_bf': log_bf, 'size': size}) AS variants
    FROM _duckfdr_with_sets GROUP BY locus_name
)
SELECT {'function': fn, 'sites': (SELECT list(_duckfdr_distinct) FROM _duckfdr_distinct),
        'loci': (SELECT list(_duckfdr_by_locus) FROM _duckfdr_by_locus)};

CREATE MACRO _duckfdr_two_sides(fn, "left", "right", p1, p2, min_overlap, left_locus, right_locus) AS TABLE
SELECT {
    'function': fn, 'settings': _duckfdr_settings(), 'p1': p1, 'p2': p2, 'min_overlap': min_overlap,
    'left': (FROM _duckfdr_signals(fn, "left", left_locus)), 'right': (FROM _duckfdr_signals(fn, "right", right_locus))
} AS _duckfdr_arguments;

-- stream coloc_signals.coloc_signals: left_locus VARCHAR, left_set INTEGER, left_lead VARCHAR, right_locus VARCHAR,
--   right_set INTEGER, right_lead VARCHAR, num_var BIGINT, h0 DOUBLE, h1 DOUBLE, h2 DOUBLE, h3 DOUBLE, h4 DOUBLE,
--   lfdr DOUBLE, qvalue DOUBLE, chrom VARCHAR, pos BIGINT, effect_allele VARCHAR, direction INTEGER, ratio DOUBLE

-- Tests each pair of credible sets from two fine-mapped tables for a shared causal variant, with q-values.
-- Example: WITH e AS (FROM fine_map('geno.vcf.gz', 'expr.bed.gz', covariates := 'cov.txt')), g AS (FROM fine_map_sumstats('gwas.tsv', locus, beta / se, n, 'geno.vcf.gz')) FROM coloc_signals(e, g)
CREATE MACRO coloc_signals("left", "right", p1 := 1e-4, p2 := 1e-4, p12 := 5e-6, min_overlap := 0.5,
                           left_locus := NULL, right_locus := NULL, prior := 'auto', details := false) AS TABLE
WITH _duckfdr_job AS (
    SELECT _duckfdr_coloc_signals(struct_insert(_duckfdr_arguments, p12 := p12, prior := prior, details := details)) AS result
    FROM _duckfdr_two_sides('coloc_signals', "left", "right", p1, p2, min_overlap, left_locus, right_locus)
)
SELECT COLUMNS(lambda c: TRY_CAST(details AS BOOLEAN) IS TRUE
                         OR c NOT IN ('chrom', 'pos', 'effect_allele', 'direction', 'ratio'))
FROM _duckfdr_streamed('coloc_signals', _duckfdr_job);

-- stream coloc_signals.coloc_signals_fit: num_pairs BIGINT, shared DOUBLE, distinct_anywhere DOUBLE,
--   distinct_in_ld DOUBLE, distinct_in_tight_ld DOUBLE, log_likelihood DOUBLE, converged BOOLEAN

-- Returns the prior that coloc_signals learns: the share of pairs that are one variant, or distinct ones in LD.
-- Example: WITH e AS (FROM fine_map('geno.vcf.gz', 'expr.bed.gz', covariates := 'cov.txt')), g AS (FROM fine_map_sumstats('gwas.tsv', locus, beta / se, n, 'geno.vcf.gz')) FROM coloc_signals_fit(e, g)
CREATE MACRO coloc_signals_fit("left", "right", p1 := 1e-4, p2 := 1e-4, min_overlap := 0.5, left_locus := NULL,
                               right_locus := NULL) AS TABLE
WITH _duckfdr_job AS (
    SELECT _duckfdr_coloc_signals_fit(_duckfdr_arguments) AS result
    FROM _duckfdr_two_sides('coloc_signals_fit', "left", "right", p1, p2, min_overlap, left_locus, right_locus)
)
FROM _duckfdr_streamed('coloc_signals_fit', _duckfdr_job);
