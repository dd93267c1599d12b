-- Tidy study tables, with one row per feature so that its description is handed over once.

CREATE MACRO _duckfdr_annotated(tbl) AS TABLE
FROM query_table(tbl)
UNION ALL BY NAME
SELECT NULL AS chrom, NULL AS pos, NULL AS end_pos, NULL AS ref, NULL AS alt WHERE false;

CREATE MACRO _duckfdr_genotypes(tbl) AS TABLE
SELECT variant_id::VARCHAR AS id, chrom::VARCHAR AS chrom, pos::BIGINT AS pos, ref::VARCHAR AS ref,
       alt::VARCHAR AS alt, list(sample_id::VARCHAR) AS sample_id, list(dosage::DOUBLE) AS value
FROM _duckfdr_annotated(tbl) GROUP BY 1, 2, 3, 4, 5;

CREATE MACRO _duckfdr_phenotypes(tbl) AS TABLE
SELECT phenotype_id::VARCHAR AS id, chrom::VARCHAR AS chrom, pos::BIGINT AS pos, end_pos::BIGINT AS end_pos,
       list(sample_id::VARCHAR) AS sample_id, list(value::DOUBLE) AS value
FROM _duckfdr_annotated(tbl) GROUP BY 1, 2, 3, 4;

CREATE MACRO _duckfdr_covariates(tbl) AS TABLE
SELECT covariate_id::VARCHAR AS id, list(sample_id::VARCHAR) AS sample_id, list(value::VARCHAR) AS value
FROM query_table(tbl) GROUP BY 1;

CREATE MACRO _duckfdr_variants(tbl) AS TABLE SELECT variant_id::VARCHAR AS variant_id FROM query_table(tbl);

-- udfs/runtime/id_argument.py picks the column.
CREATE MACRO _duckfdr_distinct(tbl) AS TABLE SELECT DISTINCT * FROM _duckfdr_as_text(tbl);

-- The arguments that udfs/study/options.py reads. A function adds its own with struct_insert.
CREATE MACRO _duckfdr_study(fn, $STUDY) AS TABLE
SELECT {
    'function': fn, 'settings': _duckfdr_settings(), 'min_maf': min_maf, 'normalize': normalize,
    'robust': robust, 'shuffle_samples': shuffle_samples, 'region': region, 'pass_only': pass_only,
    'dosage_field': dosage_field, 'normalize_within': normalize_within,
    'genotypes': (FROM _duckfdr_source(genotypes, '_duckfdr_genotypes')),
    'phenotypes': (FROM _duckfdr_source(phenotypes, '_duckfdr_phenotypes')),
    'covariates': (FROM _duckfdr_source(covariates, '_duckfdr_covariates')),
    'variants': (FROM _duckfdr_ids(variants, '_duckfdr_variants')),
    'samples': (FROM _duckfdr_ids(samples, '_duckfdr_distinct')),
    'phenotype_ids': (FROM _duckfdr_ids(phenotype_ids, '_duckfdr_distinct')),
    'covariate_ids': (FROM _duckfdr_ids(covariate_ids, '_duckfdr_distinct'))
} AS _duckfdr_arguments;

-- The same for a function that takes genotypes alone.
CREATE MACRO _duckfdr_panel(fn, genotypes, covariates, min_maf, variants, samples, region, pass_only, dosage_field) AS TABLE
FROM _duckfdr_study(fn, genotypes, NULL, covariates, min_maf, variants, false, false, NULL, samples, NULL, NULL, region,
                    pass_only, dosage_field, NULL);
