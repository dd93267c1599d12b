"""sqlglot's translation to DuckDB, mended where it would fail on our functions or change a number."""

import sqlglot
from sqlglot import exp

from .. import catalog

# What a bare NUMERIC means. DuckDB's has three decimals, and Postgres's has no limit.
_NUMERIC = {"postgres": "DOUBLE", "bigquery": "DECIMAL(38, 9)", "spark": "DECIMAL(10, 0)"}
# Of a bigint these are no integers in Postgres, as they are in DuckDB.
_WIDENING = {"sum", "round", "floor", "ceil", "trunc", "sign", "extract"}
_ARITHMETIC = {"add", "sub", "mul", "div", "mod"}
_WRAPPERS = {
    "paren",
    "neg",
    "abs",
    "coalesce",
    "nullif",
    "filter",
    "window",
}  # these have their first part's type


def _is_ours(node: object) -> bool:
    return isinstance(node, exp.Anonymous) and any(m.name == node.name.lower() for m in catalog.macros())


def _is_widened(node: exp.Expression) -> bool:
    parts = [node.this, node.expression] if node.key in _ARITHMETIC else [node.this] * (node.key in _WRAPPERS)
    return node.key in _WIDENING or any(map(_is_widened, parts))


def _mended(node: exp.Expression, dialect: str) -> exp.Expression:
    """Snowflake wraps a table function in TABLE(), and reads a struct's field as if it were JSON. Postgres
    divides integers to an integer."""
    if isinstance(node, exp.TableFromRows) and _is_ours(node.this):
        return exp.Table(this=node.this, alias=node.args.get("alias"))
    if isinstance(node, exp.JSONExtract) and _is_ours(node.this):
        return exp.Dot(this=node.this, expression=exp.to_identifier(node.expression.expressions[-1].name))
    if isinstance(node, exp.Div) and node.args.get("typed"):  # DuckDB's // rounds only between integers
        kind = exp.Div if dialect == "postgres" and _is_widened(node) else exp.IntDiv
        return kind(this=node.this, expression=node.expression)
    if isinstance(node, exp.DataType) and not node.expressions:
        if node.is_type("bigdecimal"):
            return exp.DataType.build("DOUBLE")
        if node.is_type("decimal") and dialect in _NUMERIC:
            return exp.DataType.build(_NUMERIC[dialect])
    return node


def transpile(sql: str, dialect: str) -> str:
    tree = sqlglot.parse_one(sql, dialect)
    for node in reversed(list(tree.find_all(exp.TableFromRows, exp.JSONExtract, exp.Div, exp.DataType))):
        node.replace(_mended(node, dialect))
    return tree.sql("duckdb", unsupported_level=sqlglot.ErrorLevel.RAISE)
