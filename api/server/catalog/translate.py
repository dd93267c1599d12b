"""A client's query on pg_catalog, from PostgreSQL's SQL to DuckDB's, by its parse."""

from collections.abc import Collection
from typing import Any

import sqlglot
from sqlglot import exp
from sqlglot.optimizer.normalize_identifiers import normalize_identifiers

from ...tokens import tokens

Node = Any  # of the parse. The name of their base class differs between versions of sqlglot
_VECTORS = {"indkey", "indoption", "indclass", "indcollation", "proargtypes"}  # which count from 0
_NAMED_OIDS = {"regclass", "regtype", "regproc", "regprocedure", "regnamespace"}
_TYPES = {
    "oid": "UINTEGER",
    "oid_": "UINTEGER",
    "name": "VARCHAR",
    "char": "VARCHAR",
    "int2vector": "SMALLINT[]",
    "oidvector": "UINTEGER[]",
    "xid": "UINTEGER",
    "int2": "SMALLINT",
    "int4": "INTEGER",
    "int8": "BIGINT",
    "text": "VARCHAR",
    "bool": "BOOLEAN",
}
_PROCEDURES = {"typinput", "typoutput", "typreceive", "typsend"}
_PLAIN = (exp.Cast, exp.Coalesce, exp.Case, exp.If, exp.Connector, exp.Array, exp.GroupConcat, exp.Explode)
_ONLY_HERE = ("pg_", "current_setting", "to_reg", "set_config", "format_type", "version")
_QUERIES = (exp.Query, exp.Values)


def _call(name: str, *arguments: Node) -> Node:
    return exp.Anonymous(this=name, expressions=list(arguments))


def _name_of(function: Node) -> str:
    return (
        function.name if isinstance(function, exp.Anonymous) else function.sql("postgres").partition("(")[0]
    ).lower()


def _type_name(kind: Node) -> str:
    return kind.sql("postgres").lower().removeprefix("pg_catalog.").replace('"', "")


def _is_about_catalog(query: Node, tables: set[str], functions: set[str], settings: Collection[str]) -> bool:
    own = {table.alias_or_name for table in query.find_all(exp.CTE)}
    named = [
        table
        for table in query.find_all(exp.Table)
        if isinstance(table.this, exp.Identifier) and (table.db or table.name not in own)
    ]
    if not all(table.name in tables and table.db in ("", "pg_catalog") for table in named):
        return False
    sources = [table.this for table in query.find_all(exp.Table) if isinstance(table.this, exp.Func)]
    if any(_name_of(source) not in {*functions, "generate_series", "unnest"} for source in sources):
        return False
    if named or any(_name_of(source) in functions for source in sources):
        return True
    # Without a table, it must ask for nothing but what only the copy knows.
    calls = [call for call in query.find_all(exp.Func) if not isinstance(call, _PLAIN)]
    asked = {call.expressions[0].name.lower() for call in calls if _name_of(call) == "current_setting"}
    is_known = all(_name_of(call) in functions for call in calls) and asked <= set(settings)
    return is_known and any(_name_of(call).startswith(_ONLY_HERE) for call in calls)


def _label(select: exp.Select) -> None:
    """PostgreSQL names a column after its function, or after the column that it casts."""
    for column in select.expressions:
        inner = column
        while isinstance(inner, exp.Cast | exp.Paren | exp.Dot):
            inner = inner.expression if isinstance(inner, exp.Dot) else inner.this
        if inner is not column and isinstance(inner, exp.Column | exp.Identifier) and not column.is_star:
            column.replace(exp.alias_(column.copy(), inner.name, quoted=True))
        elif (
            isinstance(inner, exp.Func)
            and not isinstance(inner, exp.CurrentDate | exp.CurrentTimestamp)
            and _name_of(inner).isidentifier()
        ):
            column.replace(exp.alias_(column.copy(), _name_of(inner), quoted=True))


def _cast(node: exp.Cast) -> Node:
    kind, value = _type_name(node.to), node.this
    if kind in _NAMED_OIDS:
        is_name = (
            value.is_string
            or isinstance(value, exp.Placeholder | exp.DPipe)
            or (isinstance(value, exp.Cast) and value.to.is_type("text"))
        )
        is_shown = isinstance(node.parent, exp.Alias | exp.Select) or (
            isinstance(node.parent, exp.Cast) and _type_name(node.parent.to) in ("text", "name")
        )
        oid = _call(f"to_{kind}", value) if is_name else value
        return _call(f"name_of_{kind}", oid) if is_shown else oid
    stem = kind.removesuffix("[]")
    if stem != kind and value.is_string:  # as in '{r,v}'
        value = exp.Literal.string(f"[{value.name[1:-1]}]")
    return exp.Cast(
        this=value,
        to=exp.DataType.build(_TYPES[stem] + kind[len(stem) :], "duckdb") if stem in _TYPES else node.to,
    )


def _name_its_column(source: Node) -> None:
    """In PostgreSQL the alias of a function with one column names that column too."""
    if (alias := source.args.get("alias")) and not alias.columns:
        alias.set("columns", [alias.this.copy()])


def _table(node: exp.Table) -> Node:
    node.set("db", None)
    if isinstance(node.this, exp.Func) and _name_of(node.this) == "pg_partition_ancestors":
        node.set("this", _call("unnest", exp.Array(expressions=node.this.expressions)))
    if isinstance(node.this, exp.Func) and _name_of(node.this) == "generate_series":
        _name_its_column(node)
    return node


def _operator(node: exp.Operator) -> Node:
    sign = node.args["operator"].removeprefix("pg_catalog.")
    if sign in ("~", "!~"):
        found = exp.RegexpLike(this=node.this, expression=node.expression)
        return found if sign == "~" else exp.Not(this=found)
    return sqlglot.parse_one(f"a {sign} b", read="postgres").transform(
        lambda own: {"a": node.this, "b": node.expression}[own.name] if isinstance(own, exp.Column) else own,
        copy=False,
    )


def _rewritten(node: Node, functions: set[str]) -> Node:
    if isinstance(node, exp.Table):
        return _table(node)
    if isinstance(node, exp.Unnest) and len(node.expressions) == 1 and not node.args.get("offset"):
        _name_its_column(node)
    if isinstance(node, exp.Cast):
        return _cast(node)
    if isinstance(node, exp.Collate):
        return node.this
    if isinstance(node, exp.Operator):
        return _operator(node)
    if isinstance(node, exp.Parameter):
        return exp.Placeholder(this=node.name)
    if (
        isinstance(node, exp.Dot)
        and isinstance(node.expression, exp.Func)
        and node.this.name in ("pg_catalog", "information_schema")
    ):
        return _rewritten(node.expression, functions)
    if isinstance(node, exp.Column) and node.args.get("db"):
        node.set("db", None)
    if isinstance(node, exp.Bracket) and node.this.name in _VECTORS:
        [index] = node.expressions  # sqlglot has already taken 1 from a number
        return _call(
            "list_extract",
            node.this,
            exp.paren(index) + (2 if index.is_number or index.is_type(*exp.DataType.INTEGER_TYPES) else 1),
        )
    if isinstance(node, exp.NEQ | exp.EQ) and node.this.name in _PROCEDURES and node.expression.is_number:
        node.set("expression", exp.Literal.string("-"))  # these hold names here, where 0 means none
    if isinstance(node, exp.EQ) and {node.this.name, node.expression.name} & _PROCEDURES:
        for column in (own for own in (node.this, node.expression) if own.name == "oid"):
            column.set("this", exp.to_identifier("proname"))
    if isinstance(node, exp.Anonymous) and _name_of(node) == "json_build_object":
        return _call("json_object", *node.expressions)
    if isinstance(node, exp.Func) and _name_of(node) in functions:
        return _call(
            _name_of(node),
            *(node.expressions if isinstance(node, exp.Anonymous) else node.iter_expressions()),
        )
    return node


def _parsable(sql: str) -> str:
    """sqlglot takes oid[] for a subscript."""
    data, found = sql.encode(), tokens(sql)
    for (at, word), (_, opening), (_, closing) in reversed(list(zip(found, found[1:], found[2:]))):
        if (word, opening, closing) == ("oid", "[", "]"):
            data = data[:at] + b"oid_" + data[at + 3 :]
    return data.decode()


def _show_vectors(query: Node) -> None:
    """A client gets them as numbers between spaces."""
    for column in query.selects if isinstance(query, exp.Select) else []:
        if isinstance(inner := column.unalias(), exp.Column) and inner.name in _VECTORS - {"proargtypes"}:
            text = _call("array_to_string", inner.copy(), exp.Literal.string(" "))
            column.replace(exp.alias_(text, column.alias_or_name, quoted=True))


def _order_attributes(query: Node) -> None:
    """PostgreSQL happens to list a table's columns in their order, and R's dbListFields relies on that."""
    if not isinstance(query, exp.Select) or any(map(query.args.get, ("order", "group", "distinct"))):
        return
    is_plain = all(isinstance(column.unalias(), exp.Column) for column in query.selects)
    for table in query.find_all(exp.Table) if is_plain else []:
        if table.name == "pg_attribute" and table.parent_select is query:
            query.order_by(exp.column("attnum", table.alias_or_name), copy=False)


def translate(sql: str, tables: set[str], functions: set[str], settings: Collection[str]) -> str | None:
    try:
        query = normalize_identifiers(sqlglot.parse_one(_parsable(sql), read="postgres"), "postgres")
        if (
            not isinstance(query, _QUERIES)
            or query.find(exp.DML, exp.Copy, exp.Into)
            or not _is_about_catalog(query, tables, functions, settings)
        ):
            return None
        for select in reversed(list(query.find_all(exp.Select))):
            _label(select)
        for node in reversed(list(query.walk())):  # children first
            if node is not query and (new := _rewritten(node, functions)) is not node:
                node.replace(new)
        _show_vectors(query)
        _order_attributes(query)
        return query.sql("duckdb", identify=True, unsupported_level=sqlglot.ErrorLevel.IGNORE)
    except sqlglot.errors.SqlglotError:
        return None
