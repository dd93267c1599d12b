-- Private macros that the public functions are built from. docs/architecture.md shows how they fit.
-- Private names begin with _duckfdr_, so that no column or table of the user's can capture one.

-- Once a connection has moved on to another query, what the last one left can go. udfs/runtime/queries.py unpacks it.
CREATE MACRO _duckfdr_query() AS
((_duckfdr_registration() * 16777216::BIGINT + current_connection_id() % 16777216) * 1048576
 + current_query_id() % 1048576)::BIGINT;

CREATE MACRO _duckfdr_settings() AS {
    'query': _duckfdr_query(),
    'threads': current_setting('threads'), 'external': current_setting('enable_external_access'),
    'directories': current_setting('allowed_directories'), 'paths': current_setting('allowed_paths'),
    'placement': getvariable('_duckfdr_placement')::VARCHAR, 'audience': getvariable('_duckfdr_audience')::VARCHAR
};

CREATE MACRO _duckfdr_given(argument) AS typeof(argument) <> '"NULL"';

CREATE MACRO _duckfdr_refuse(fn, argument, wanted, x) AS
error(fn || ': ' || argument || ' must be ' || wanted || ', but it is ' || x || '.');

-- What stands within a list or tuple, in each way that DuckDB prints one. Each text becomes one quote.
CREATE MACRO _duckfdr_members(name) AS
regexp_extract(regexp_replace(name, '''([^'']|'''')*''', '''', 'g'),
               '^(?:main\.)?(?:(?:list_value|array_value|"row"|struct_pack)\(|\(ARRAY\[)(.*?)\]?\)$', 1);

-- Text within a member's own brackets is no member, as in (tissue, split_part(id, '_', 1)).
CREATE MACRO _duckfdr_has_text(members) AS
regexp_matches(regexp_replace(members, '\(([^()]|\([^()]*\))*\)', '', 'g'), '^([^()]*(, |:= ))?''(, |$)');

-- A name in single quotes is a constant, which would put every row in one group. DuckDB does not fold alias(), so
-- this runs for every row, and the usual case comes first.
CREATE MACRO _duckfdr_unquoted(name) AS
CASE WHEN NOT contains(name, '''') THEN true
     WHEN starts_with(name, '''') THEN error(name || ' is text, not a column; write it without quotes.')
     WHEN _duckfdr_has_text(_duckfdr_members(name)) THEN error(
         'A name in quotes is text, not a column, in a list or tuple too; write the names without quotes, '
         || 'as in (tissue, sex).')
     ELSE true END;

-- Other programs' rounding can leave a p-value just above 1.
CREATE MACRO _duckfdr_probability(fn, argument, x) AS
CASE WHEN x::DOUBLE BETWEEN 0 AND 1 THEN x::DOUBLE WHEN x::DOUBLE BETWEEN 1 AND 1.0000005 THEN 1
     WHEN NOT isnan(x::DOUBLE) THEN _duckfdr_refuse(fn, argument, 'between 0 and 1', x) END;

CREATE MACRO _duckfdr_checked(result) AS
CASE WHEN result.error IS NULL THEN result.rows ELSE error(result.error) END;

-- The lambda makes one call of the UDF serve both of its fields.
CREATE MACRO _duckfdr_only_row(result) AS
list_transform([result], lambda _duckfdr_one: _duckfdr_checked(_duckfdr_one)[1])[1];

-- The rows that a UDF returned, in the column `result` of `calls`.
CREATE MACRO _duckfdr_unpack(calls) AS TABLE
SELECT unnest(_duckfdr_checked(result), max_depth := 2) FROM query_table(calls);

-- scalar ctrl_c.watch_ctrl_c: unused
-- table jobs.poll: job VARCHAR, tiles BIGINT

-- Polls a job, once for each vector of an endless range, until it knows its tiles. Under a recursive CTE, Python
-- would not see Ctrl-C. The answer fills a vector, or DuckDB 1.5 would poll on until it had one.
-- The join makes DuckDB refuse arguments that come from an outer query, under which the range would never end.
CREATE MACRO _duckfdr_planned(calls) AS TABLE
SELECT job, unnest(CASE WHEN tiles IS NOT NULL THEN list_resize([tiles], 2048, tiles) END) AS tiles FROM (
    SELECT job, CASE WHEN tick % 2048 = 0 THEN
        _duckfdr_only_row(_duckfdr_poll({'function': split_part(job, ' ', 1), 'job': job,
                                         'foreground': _duckfdr_watch_ctrl_c(0) = 1})).tiles END AS tiles
    FROM (SELECT (SELECT job FROM _duckfdr_unpack(calls) POSITIONAL JOIN (SELECT 1)) AS job, tick FROM range(1_000_000_000_000) t(tick))
) LIMIT 1;

-- A UDF gets 2,048 rows at a time. Padding gives each tile a call of its own, so that results stream.
CREATE MACRO _duckfdr_ticks(calls) AS TABLE
SELECT job, unnest(list_resize([tile], 2048)) AS tile
FROM (SELECT job, unnest(range(tiles)) AS tile FROM _duckfdr_planned(calls));

-- SQL that is put together from names. A macro's arguments are NULL while it is being created.
CREATE MACRO _duckfdr_run(sql) AS TABLE FROM query(coalesce(sql, 'SELECT NULL'));

-- The rows of the job that the UDF named `udf` has started in `calls`.
CREATE MACRO _duckfdr_streamed(udf, calls) AS TABLE
WITH _duckfdr_tiles AS (
    FROM _duckfdr_run('SELECT _duckfdr_' || udf || '_tile(job, tile) AS result FROM _duckfdr_ticks(' || calls || ')')
)
FROM _duckfdr_unpack(_duckfdr_tiles);

-- lookup source.plan_source: sql VARCHAR

-- One value: a path for the loaders, or the rows that the macro named `reader` makes of a table.
CREATE MACRO _duckfdr_source(source, reader) AS TABLE
FROM query(CASE WHEN source IS NULL THEN 'SELECT NULL::VARCHAR' ELSE _duckfdr_only_row(_duckfdr_plan_source(
    struct_insert(_duckfdr_about('duckfdr', source), reader := reader, plan := NULL::VARCHAR))).sql END);

-- DuckDB also binds a query before it has one, to learn its columns, and current_query() would then be fatal.
CREATE MACRO _duckfdr_is_running() AS current_query_id() < 2 ^ 62;

-- lookup id_argument.plan_ids: sql VARCHAR

-- The same as _duckfdr_source, for an argument that may also be one id or a list of them.
CREATE MACRO _duckfdr_ids(ids, reader) AS TABLE
FROM query(CASE WHEN ids IS NULL THEN 'SELECT NULL::VARCHAR' ELSE _duckfdr_only_row(_duckfdr_plan_ids(struct_insert(
    _duckfdr_about('duckfdr', ids), reader := reader, plan := _duckfdr_plan('duckfdr', ids),
    query := CASE WHEN _duckfdr_is_running() THEN current_query() || coalesce(getvariable('_duckfdr_sql'), '') END
))).sql END);

-- The reader for small side tables, whose columns udfs/runtime/source.py picks by name.
CREATE MACRO _duckfdr_as_text(tbl) AS TABLE SELECT COLUMNS(*)::VARCHAR AS "\0" FROM query_table(tbl);

-- One list of arguments for each value of `per`, which keeps its own name. For functions that return fits.
CREATE MACRO _duckfdr_named_groups(fn, tbl, arguments, per) AS TABLE
SELECT per, list(arguments) AS _duckfdr_rows FROM _duckfdr_table(fn, tbl)
WHERE _duckfdr_unquoted(alias(per)) GROUP BY ALL HAVING count(*) > 0;

-- The rows in the column _duckfdr_result, after `per`. Without `per`, that column is named NULL.
CREATE MACRO _duckfdr_fits(calls) AS TABLE
SELECT COLUMNS(lambda c: c <> 'NULL' AND NOT starts_with(c, '_duckfdr_'))
FROM (SELECT *, unnest(_duckfdr_checked(_duckfdr_result), max_depth := 2) FROM query_table(calls))
ORDER BY ALL;

-- The same for fits that `found` numbers by the rank of `per`, the first column of `keyed`.
CREATE MACRO _duckfdr_by_per(keyed, found) AS TABLE
SELECT COLUMNS(lambda c: c <> 'NULL' AND NOT starts_with(c, '_duckfdr_')) FROM (
    FROM (SELECT #1, dense_rank() OVER (ORDER BY #1) AS _duckfdr_table FROM (SELECT DISTINCT #1 FROM query_table(keyed)))
    JOIN query_table(found) USING (_duckfdr_table) ORDER BY _duckfdr_table
);
