-- lookup read_sumstats.plan_sumstats: sql VARCHAR

-- The SQL that udfs/readers/read_sumstats.py writes calls the private macros here.

CREATE MACRO _duckfdr_fields(file, line, width) AS
list_transform([list_filter(string_split(replace(line, chr(9), ' '), ' '), lambda _duckfdr_field: _duckfdr_field <> '')],
    lambda _duckfdr_all: CASE WHEN len(_duckfdr_all) NOT IN (0, width)
        THEN error('read_sumstats: ''' || file || ''' has a line with ' || len(_duckfdr_all) || ' fields, not '
                   || width || ': ' || line[:80]) ELSE _duckfdr_all END)[1];

-- Only in an id such as chr1_13550_G_A_b38 is the order of the alleles known. A contig's name may have underscores.
CREATE MACRO _duckfdr_gtex_split(id) AS
string_split(CASE WHEN ends_with(id, '_b38') OR ends_with(id, '_b37') THEN id END, '_');

CREATE MACRO _duckfdr_gtex_parts(id) AS
CASE WHEN len(_duckfdr_gtex_split(id)) > 5
     THEN list_prepend(array_to_string(_duckfdr_gtex_split(id)[:-5], '_'), _duckfdr_gtex_split(id)[-4:])
     ELSE _duckfdr_gtex_split(id) END;

CREATE MACRO _duckfdr_place(id) AS
CASE WHEN regexp_full_match(id, '(chr)?([0-9]+|X|Y|MT?)[:_][0-9]+([:_].*)?') THEN regexp_split_to_array(id, '[:_]') END;

CREATE MACRO _duckfdr_place_and_alleles(id) AS
CASE WHEN regexp_full_match(id, '\w+:[0-9]+_[^_/]+/[^_/]+(_.*)?') THEN regexp_split_to_array(id, '[:_/]') END;

-- Of a pair such as G/A.
CREATE MACRO _duckfdr_other(pair, allele) AS
CASE allele WHEN split_part(pair, '/', 1) THEN split_part(pair, '/', 2)
            WHEN split_part(pair, '/', 2) THEN split_part(pair, '/', 1) END;

CREATE MACRO _duckfdr_vcf_field(keys, fields, key) AS string_split(fields, ':')[list_position(string_split(keys, ':'), key)];

CREATE MACRO _duckfdr_word(text) AS CASE WHEN text IN ('', '.', 'NA', '#NA') THEN NULL ELSE text END;

-- 8722 is the typographer's minus. DuckDB 1.5 would turn so long an IN into a join, and lose the order of the rows.
CREATE MACRO _duckfdr_number(file, text) AS
coalesce(TRY_CAST(text AS DOUBLE), TRY_CAST(replace(text, chr(8722), '-') AS DOUBLE),
         CASE WHEN NOT list_contains(['', '.', 'na', 'n/a', '#na', '#n/a', 'null', '<na>'], lower(text))
              THEN error('read_sumstats: ''' || file || ''' has ''' || text[:40] || ''' where a number should be.') END);

-- DuckDB would drop a nullif() on the strength of Parquet's statistics, which overlook NaN.
CREATE MACRO _duckfdr_not_nan(x) AS CASE WHEN NOT isnan(x) THEN x END;

CREATE MACRO _duckfdr_checked_p(p) AS _duckfdr_probability('read_sumstats', 'a p-value', p);

CREATE MACRO _duckfdr_ssf_chrom(chrom) AS CASE chrom WHEN '23' THEN 'X' WHEN '24' THEN 'Y' WHEN '25' THEN 'MT' ELSE chrom END;

CREATE MACRO _duckfdr_neg_log10(x) AS
CASE WHEN x < -1e-6 THEN _duckfdr_refuse('read_sumstats', '-log10 of a p-value', 'at least 0', x) WHEN x < 0 THEN 0 ELSE x END;

-- Below the range of doubles, the mantissa and the exponent are read apart.
CREATE MACRO _duckfdr_neg_log10_of(p, text) AS
CASE WHEN isnan(p) THEN NULL
     WHEN p BETWEEN 1e-300 AND 1 THEN 0 - log10(p)
     WHEN _duckfdr_checked_p(p) = 1 THEN 0
     WHEN p IS NOT NULL THEN 0 - log10(nullif(split_part(lower(text::VARCHAR), 'e', 1)::DOUBLE, 0))
         - coalesce(nullif(split_part(lower(replace(text::VARCHAR, chr(8722), '-')), 'e', 2), '')::DOUBLE, 0) END;

-- A p-value written as 0 has underflowed or been rounded, and z is the best guide to its size.
CREATE MACRO _duckfdr_underflow(z) AS CASE WHEN z IS NULL THEN 'inf'::DOUBLE ELSE neg_log10_p_from_z(z) END;

-- Reads the summary statistics of other tools and consortia, from text or Parquet, into one set of columns.
-- Example: FROM read_sumstats('pairs.parquet') WHERE pvalue < 1e-8
CREATE MACRO read_sumstats(path, format := 'auto', filename := false, columns := NULL, test := NULL) AS TABLE
FROM query(_duckfdr_checked(_duckfdr_plan_sumstats(
    {'function': 'read_sumstats', 'settings': _duckfdr_settings(), 'version': version(), 'path': path,
     'format': format, 'filename': filename, 'columns': columns, 'test': test,
     'query': CASE WHEN _duckfdr_is_running() THEN _duckfdr_query() END}))[1].sql);
