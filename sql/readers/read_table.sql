-- lookup read_table.plan_table: sql VARCHAR
-- stream read_table.text_fields: fields VARCHAR[]

CREATE MACRO _duckfdr_text_rows(paths, fn) AS TABLE
WITH _duckfdr_job AS (
    SELECT _duckfdr_text_fields({'function': fn, 'settings': _duckfdr_settings(), 'path': paths}) AS result
)
FROM _duckfdr_streamed('text_fields', _duckfdr_job);

-- Reads a text table or an Excel workbook as R, Excel or a person saved it.
-- Example: FROM read_table('reports.csv') LIMIT 5
CREATE MACRO read_table(path) AS TABLE
FROM query(_duckfdr_only_row(_duckfdr_plan_table(
    {'function': 'read_table', 'settings': _duckfdr_settings(), 'path': path})).sql);
