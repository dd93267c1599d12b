-- How a function reads its argument `tbl`, and how it adds columns to the rows.

-- lookup table_argument.probe_table: sql VARCHAR
-- lookup table_argument.plan_argument: sql VARCHAR

CREATE MACRO _duckfdr_about(fn, tbl) AS {
    'function': fn, 'settings': _duckfdr_settings(), 'name': tbl, 'search_path': current_setting('file_search_path')
};

-- DuckDB's plan for reading a table, which shows whether that can be done twice.
CREATE MACRO _duckfdr_plan(fn, tbl) AS
json_serialize_plan(_duckfdr_probe_table(_duckfdr_about(fn, tbl)).rows[1].sql)::VARCHAR;

CREATE MACRO _duckfdr_use(fn, tbl, use) AS TABLE
FROM query(CASE WHEN tbl IS NULL THEN 'SELECT NULL' ELSE _duckfdr_only_row(_duckfdr_plan_argument(struct_insert(
    _duckfdr_about(fn, tbl), use := use, plan := CASE WHEN use <> 'read' THEN _duckfdr_plan(fn, tbl) END))).sql END);

-- The rows, and the column _duckfdr_origin, which names the table in messages.
CREATE MACRO _duckfdr_table(fn, tbl) AS TABLE FROM _duckfdr_use(fn, tbl, 'read');

-- The rows for a check before the real read, or none if that could use them up.
CREATE MACRO _duckfdr_peek(fn, tbl) AS TABLE FROM _duckfdr_use(fn, tbl, 'peek');

-- What the CTE _duckfdr_held must hold: the rows of a table that cannot be read twice.
CREATE MACRO _duckfdr_hold(fn, tbl) AS TABLE FROM _duckfdr_use(fn, tbl, 'hold');

-- The rows in order, with their number in _duckfdr_row, from the table itself or from _duckfdr_held.
CREATE MACRO _duckfdr_numbered(fn, tbl) AS TABLE FROM _duckfdr_use(fn, tbl, 'number');

-- A column argument as a number. Unless it is text, this folds to a cast.
CREATE MACRO _duckfdr_double(x, origin) AS
CASE WHEN typeof(x) <> 'VARCHAR' THEN x::DOUBLE
     ELSE coalesce(TRY_CAST(x AS DOUBLE), CASE WHEN x IS NOT NULL THEN error(
         'There is ''' || x || ''' in ' || alias(x) || ' of ' || origin || ', where a number should be.') END) END;

-- vector rows.open_arguments: query
-- vector rows.park_arguments: ticket, arguments
-- vector stash.park_each: values

-- The first pass. It parks the arguments a vector at a time, and the numbers of the rows of each value of `per`.
CREATE MACRO _duckfdr_parked(input, arguments, per) AS TABLE
SELECT {'ticket': max(ticket), 'groups': list(CASE WHEN members IS NOT NULL THEN _duckfdr_park_each(members) END)}
    AS _duckfdr_rows
FROM (
    SELECT max(ticket) AS ticket, list(_duckfdr_row) FILTER (_duckfdr_given(_duckfdr_per)) AS members
    FROM (
        SELECT _duckfdr_row, _duckfdr_per, _duckfdr_park_arguments(
            (SELECT _duckfdr_open_arguments(_duckfdr_query())),
            struct_insert(_duckfdr_arguments, _duckfdr_row := _duckfdr_row)) AS ticket
        FROM (SELECT _duckfdr_row, arguments AS _duckfdr_arguments, per AS _duckfdr_per
              FROM query_table(input) WHERE _duckfdr_unquoted(alias(per)))
    )
    -- Without `per`, one row will do. The test reads the ticket, so that it cannot be made before the UDF.
    WHERE _duckfdr_given(_duckfdr_per) OR _duckfdr_row = 0 OR ticket IS NULL
    GROUP BY _duckfdr_per
);

-- The rows of `tbl`, with the columns that the UDF `fn` returns for the numbered rows of `input`.
CREATE MACRO _duckfdr_attach(fn, tbl, input, arguments, per, options) AS TABLE
WITH _duckfdr_call AS (
    SELECT struct_insert(options, function := fn, settings := _duckfdr_settings(), rows := _duckfdr_rows)
        AS arguments_
    FROM _duckfdr_parked(input, arguments, per)
),
_duckfdr_job AS (FROM _duckfdr_run('SELECT _duckfdr_' || fn || '(arguments_) AS result FROM _duckfdr_call')),
_duckfdr_second_pass AS (
    FROM _duckfdr_numbered(fn, tbl), (SELECT max(ticket) AS _duckfdr_ticket FROM _duckfdr_streamed(fn, _duckfdr_job))
)
SELECT COLUMNS(lambda c: NOT starts_with(c, '_duckfdr_') AND NOT list_contains(_duckfdr_added_columns(fn), lower(c))),
       unnest(_duckfdr_results)
FROM _duckfdr_run('SELECT *, _duckfdr_' || fn || '_at(_duckfdr_ticket, _duckfdr_row) AS _duckfdr_results '
                  || 'FROM _duckfdr_second_pass');

-- The same, where the arguments are expressions on `tbl` itself.
CREATE MACRO _duckfdr_added(fn, tbl, arguments, per, options) AS TABLE
WITH _duckfdr_held AS MATERIALIZED (FROM _duckfdr_hold(fn, tbl)), _duckfdr_input AS (FROM _duckfdr_numbered(fn, tbl))
FROM _duckfdr_attach(fn, tbl, _duckfdr_input, arguments, per, options);
