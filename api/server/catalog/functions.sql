-- PostgreSQL's functions on its catalogue. They look things up in variables, which tables.sql sets, since a subquery
-- cannot stand everywhere that a function can.

CREATE MACRO lookup(what, id) AS getvariable(what)[id::VARCHAR];
CREATE MACRO quote_ident(name) AS
CASE WHEN regexp_full_match(name, '[a-z_][a-z0-9_]*') THEN name ELSE '"' || replace(name, '"', '""') || '"' END;
CREATE MACRO quoted_names(names) AS array_to_string(list_transform(names, lambda one: quote_ident(one)), ', ');

CREATE MACRO version() AS 'PostgreSQL 14.0 (duckfdr on DuckDB ' || system.main.version() || ')';
CREATE MACRO current_setting(name) AS lookup('settings', lower(name)), (name, missing_ok) AS lookup('settings', lower(name));
CREATE MACRO set_config(name, value, is_local) AS
if(lower(name) = 'timezone', error('Change the time zone by SET TIME ZONE.'), value::VARCHAR);
CREATE MACRO current_database() AS getvariable('database');
CREATE MACRO current_schema() AS getvariable('schema');
CREATE MACRO current_schemas(implicit) AS if(implicit, ['pg_temp_1', 'pg_catalog', getvariable('schema')], [getvariable('schema')]);
CREATE MACRO pg_get_userbyid(id) AS 'duckfdr';
CREATE MACRO pg_backend_pid() AS 0;
CREATE MACRO pg_client_encoding() AS 'UTF8';
CREATE MACRO pg_encoding_to_char(id) AS 'UTF8';
CREATE MACRO pg_is_in_recovery() AS false;
CREATE MACRO pg_advisory_unlock_all() AS '';
CREATE MACRO pg_my_temp_schema() AS 12::UINTEGER;
CREATE MACRO pg_is_other_temp_schema(id) AS false;
-- There is one user, who sees everything.
CREATE MACRO pg_has_role(role, what) AS true, (who, role, what) AS true;
CREATE MACRO has_table_privilege(id, what) AS true, (who, id, what) AS true;
CREATE MACRO has_any_column_privilege(id, what) AS true, (who, id, what) AS true;

CREATE MACRO to_regclass(name) AS coalesce(try_cast(name AS UINTEGER), lookup('relation_ids', replace(name, '"', '')));
CREATE MACRO to_regtype(name) AS coalesce(try_cast(name AS UINTEGER), lookup('type_ids', replace(name, 'pg_catalog.', '')));
CREATE MACRO to_regnamespace(name) AS lookup('schema_ids', replace(name, '"', ''));
CREATE MACRO to_regproc(name) AS replace(name, 'pg_catalog.', '');
CREATE MACRO name_of_regclass(id) AS lookup('relation_names', id);
CREATE MACRO name_of_regtype(id) AS coalesce(lookup('type_names', id), '-');
CREATE MACRO name_of_regnamespace(id) AS lookup('schema_names', id);
CREATE MACRO name_of_regproc(name) AS name;
CREATE MACRO format_type(id, modifier) AS lookup('type_names', id) ||
    if(modifier::INTEGER > 0, '(' || (modifier::INTEGER - 4) // 65536 || ',' || (modifier::INTEGER - 4) % 65536 || ')', '');

CREATE MACRO pg_table_is_visible(id) AS coalesce(lookup('visible', id), false);
CREATE MACRO obj_description(id) AS lookup('comments', id || '.0'), (id, kind) AS lookup('comments', id || '.0');
CREATE MACRO col_description(id, number) AS lookup('comments', id || '.' || number);
CREATE MACRO pg_get_expr(text, id) AS text, (text, id, pretty) AS text;
CREATE MACRO pg_get_viewdef(id) AS lookup('definitions', id), (id, pretty) AS lookup('definitions', id);
CREATE MACRO pg_get_constraintdef(id) AS lookup('definitions', id), (id, pretty) AS lookup('definitions', id);
CREATE MACRO pg_get_indexdef(id) AS lookup('definitions', id),
    (id, number, pretty) AS if(number = 0, lookup('definitions', id), lookup('index_columns', id)[number::BIGINT]);
CREATE MACRO pg_get_function_arguments(id) AS lookup('definitions', id);
CREATE MACRO pg_get_function_identity_arguments(id) AS lookup('definitions', id);
CREATE MACRO pg_get_function_result(id) AS lookup('results', id);
CREATE MACRO pg_get_keywords() AS TABLE
SELECT keyword_name AS word, upper(keyword_category[1]) AS catcode, keyword_category AS catdesc FROM duckdb_keywords();

-- What DuckDB does not have, or does not tell.
CREATE MACRO pg_get_serial_sequence(name, column_name) AS NULL::VARCHAR;
CREATE MACRO pg_get_partkeydef(id) AS NULL::VARCHAR;
CREATE MACRO pg_get_triggerdef(id) AS NULL::VARCHAR, (id, pretty) AS NULL::VARCHAR;
CREATE MACRO pg_get_ruledef(id) AS NULL::VARCHAR, (id, pretty) AS NULL::VARCHAR;
CREATE MACRO pg_get_statisticsobjdef_columns(id) AS NULL::VARCHAR;
CREATE MACRO pg_tablespace_location(id) AS '';
CREATE MACRO pg_stat_get_numscans(id) AS NULL::BIGINT;
CREATE MACRO pg_table_size(id) AS NULL::BIGINT;
CREATE MACRO pg_relation_size(id) AS NULL::BIGINT;
CREATE MACRO pg_total_relation_size(id) AS NULL::BIGINT;
CREATE MACRO pg_database_size(id) AS NULL::BIGINT;
CREATE MACRO pg_relation_is_publishable(id) AS false;
CREATE MACRO pg_partition_ancestors(id) AS id::UINTEGER;

CREATE MACRO array_upper(items, dimension) AS nullif(len(items), 0);
CREATE MACRO array_lower(items, dimension) AS if(len(items) > 0, 1, NULL);
CREATE MACRO _pg_expandarray(items) AS unnest(list_transform(items, lambda item, place: {'x': item, 'n': place}));
