CREATE MACRO _duckfdr_kinship_rows(tbl) AS TABLE
SELECT sample_id::VARCHAR AS id, list(other_id::VARCHAR) AS sample_id, list(kinship::DOUBLE) AS value
FROM query_table(tbl) GROUP BY 1;

-- A study's arguments, with those of a mixed model. Two words stand for a kinship from the genotypes.
CREATE MACRO _duckfdr_related(fn, $STUDY, kinship, donors) AS TABLE
SELECT struct_insert(_duckfdr_arguments,
    kinship := (FROM _duckfdr_source(CASE WHEN lower(kinship::VARCHAR) NOT IN ('genotypes', 'loco') THEN kinship END,
                                     '_duckfdr_kinship_rows')),
    kinship_from := (FROM _duckfdr_run(CASE lower(kinship::VARCHAR) WHEN 'genotypes' THEN 'SELECT ''genotypes'''
                                                                    WHEN 'loco' THEN 'SELECT ''loco''' END)),
    donors := (FROM _duckfdr_source(donors, '_duckfdr_as_text'))) AS _duckfdr_arguments
FROM _duckfdr_study(fn, $STUDY);

-- stream kinship.kinship: sample_id VARCHAR, other_id VARCHAR, kinship DOUBLE

-- Estimates how related each two samples are, from their genotypes.
-- Example: FROM kinship('geno.vcf.gz') WHERE sample_id < other_id ORDER BY kinship DESC LIMIT 5
CREATE MACRO kinship(genotypes, method := 'centered', min_maf := 0.01, variants := NULL, samples := NULL,
                     region := NULL, pass_only := false, dosage_field := 'auto') AS TABLE
WITH _duckfdr_job AS (
    SELECT _duckfdr_kinship(struct_insert(_duckfdr_arguments, method := method)) AS result
    FROM _duckfdr_panel('kinship', genotypes, NULL, min_maf, variants, samples, region, pass_only, dosage_field)
)
FROM _duckfdr_streamed('kinship', _duckfdr_job);

-- stream kinship.kinship_fit: phenotype_id VARCHAR, n INTEGER, heritability DOUBLE, heritability_se DOUBLE,
--   genetic_variance DOUBLE, residual_variance DOUBLE, log_likelihood DOUBLE, converged BOOLEAN, status VARCHAR

-- Returns each phenotype's heritability and variance components under a mixed model.
-- Example: FROM kinship_fit('geno.vcf.gz', 'expr.bed.gz', kinship := 'genotypes', covariates := 'cov.txt')
CREATE MACRO kinship_fit(genotypes, phenotypes, kinship := NULL, donors := NULL, $STUDY_OPTIONS,
                         normalize_within := NULL) AS TABLE
WITH _duckfdr_job AS (
    SELECT _duckfdr_kinship_fit(_duckfdr_arguments) AS result
    FROM _duckfdr_related('kinship_fit', $STUDY, kinship, donors)
)
FROM _duckfdr_streamed('kinship_fit', _duckfdr_job) ORDER BY phenotype_id;
