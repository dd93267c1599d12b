-- The rows, with what says which variant each one is. Our results have ref and alt, and read_sumstats' the others.
CREATE MACRO _duckfdr_with_sites(rows_) AS TABLE
SELECT *, {
    'variant_id': variant_id::VARCHAR, 'chrom': chrom::VARCHAR, 'pos': pos::DOUBLE, 'af': af::DOUBLE,
    'effect': coalesce(effect_allele::VARCHAR, alt::VARCHAR),
    'other': CASE WHEN effect_allele IS NULL THEN ref::VARCHAR WHEN other_allele IS NOT NULL THEN other_allele::VARCHAR
                  WHEN upper(effect_allele::VARCHAR) = upper(alt::VARCHAR) THEN ref::VARCHAR
                  WHEN upper(effect_allele::VARCHAR) = upper(ref::VARCHAR) THEN alt::VARCHAR END,
    'ref': ref::VARCHAR
} AS _duckfdr_site FROM (
    FROM query_table(rows_) UNION ALL BY NAME
    SELECT NULL AS variant_id, NULL AS chrom, NULL AS pos, NULL AS effect_allele, NULL AS other_allele, NULL AS alt,
           NULL AS ref, NULL AS af WHERE false
);

-- lookup match_alleles.plan_reference: sql VARCHAR

CREATE MACRO _duckfdr_reference(reference) AS TABLE
WITH _duckfdr_given_rows AS (
    FROM query(CASE WHEN reference IS NULL THEN 'SELECT NULL'
                    ELSE _duckfdr_only_row(_duckfdr_plan_reference(_duckfdr_about('match_alleles', reference))).sql END)
)
SELECT coalesce(list(site), []) FROM (
    SELECT {'variant_id': site.variant_id, 'chrom': site.chrom, 'pos': site.pos, 'effect': site.effect,
            'other': site.other, 'ref': site.ref, 'af': min(site.af)} AS site
    FROM (SELECT _duckfdr_site AS site FROM _duckfdr_with_sites(_duckfdr_given_rows))
    GROUP BY site.variant_id, site.chrom, site.pos, site.effect, site.other, site.ref
);

-- rows match_alleles.match_alleles: _duckfdr_id VARCHAR, _duckfdr_effect VARCHAR, _duckfdr_other VARCHAR,
--   _duckfdr_sign INTEGER, allele_match VARCHAR

-- Each pattern also takes a column of ours, since it must match something.
CREATE MACRO _duckfdr_turned(matched) AS TABLE
SELECT COLUMNS(lambda c: NOT regexp_full_match(c, '(?i)_duckfdr_(id|effect|other|sign|spare)|(original_)?variant_id|'
           || 'allele_match|effect_allele|alt|other_allele|ref|af|beta|z|slope|slope_g|r|posterior_mean')),
       _duckfdr_id AS variant_id,
       coalesce(_duckfdr_effect, COLUMNS('(?i)^(effect_allele|alt|_duckfdr_effect)$')::VARCHAR) AS "\0",
       coalesce(_duckfdr_other, COLUMNS('(?i)^(other_allele|ref|_duckfdr_other)$')::VARCHAR) AS "\0",
       (1 - _duckfdr_sign) // 2 + _duckfdr_sign * COLUMNS('(?i)^(af|_duckfdr_spare)$')::DOUBLE AS "\0",
       _duckfdr_sign * COLUMNS('(?i)^(beta|z|slope|slope_g|r|posterior_mean|_duckfdr_sign)$')::DOUBLE AS "\0",
       COLUMNS('(?i)^(variant_id|_duckfdr_id)$') AS "original_\0", allele_match
FROM (SELECT *, 0 AS _duckfdr_spare, 0 AS _duckfdr_kept FROM query_table(matched));

-- Turns each row's effect to the allele that another study counts, and gives it that study's variant_id.
-- Example: FROM match_alleles('gwas.tsv', 'geno.vcf.gz') WHERE allele_match <> 'absent'
CREATE MACRO match_alleles(tbl, reference) AS TABLE
WITH _duckfdr_held AS MATERIALIZED (FROM _duckfdr_hold('match_alleles', tbl)),
_duckfdr_own AS (FROM _duckfdr_numbered('match_alleles', tbl)),
_duckfdr_input AS (FROM _duckfdr_with_sites(_duckfdr_own)),
_duckfdr_sites AS (FROM _duckfdr_reference(reference)),
_duckfdr_matched AS (
    FROM _duckfdr_attach('match_alleles', tbl, _duckfdr_input, _duckfdr_site, NULL, {'reference': (FROM _duckfdr_sites)})
)
SELECT COLUMNS(lambda c: NOT contains(c, '_duckfdr_')) FROM _duckfdr_turned(_duckfdr_matched);
