"""The types of parameters that a client leaves open. DuckDB does not tell them, so their places must."""

from collections.abc import Callable, Iterator
from contextlib import suppress

import duckdb
import sqlglot
from sqlglot import exp

from .. import catalog
from . import types
from .catalog.translate import Node
from .errors import ServerError

Describe = Callable[[str], types.Columns]
_BIGINT, _DOUBLE, _BOOLEAN = 20, 701, 16
_NUMERIC_SCALARS = {"p_from_z", "z_from_p", "neg_log10_p_from_z", "z_from_neg_log10_p", "fisher_z"}
_CHOICES = (exp.Coalesce, exp.Greatest, exp.Least, exp.Nullif)  # their arguments share one type


def _number(node: Node) -> int | None:
    return (
        int(node.name)
        if isinstance(node, exp.Placeholder | exp.Parameter) and node.name.isdecimal()
        else None
    )


def _without_parameters(query: Node) -> str:
    return query.transform(lambda node: exp.Null() if _number(node) else node).sql("duckdb")


def _type_beside(node: Node, other: Node, describe: Describe) -> int:
    """That of `other`, among the tables that the parameter sees."""
    scope, probe = (
        node.find_ancestor(exp.Select, exp.Update, exp.Delete, exp.Insert),
        exp.select(other.copy()),
    )
    if isinstance(scope, exp.Select):
        probe = scope.copy().select(other.copy(), append=False)
        for clause in ("where", "group", "having", "qualify", "order", "limit", "offset", "distinct"):
            probe.set(clause, None)
    elif scope is not None:
        probe = probe.from_((scope.this.this if isinstance(scope.this, exp.Schema) else scope.this).copy())
    root = node.root()
    for table in getattr(root, "ctes", []) if root is not scope else []:
        probe = probe.with_(table.alias, table.this.copy())
    found = describe(_without_parameters(probe))
    return found[node.index or 0 if isinstance(other, exp.Star) else 0].oid


def _type_of_option(call: Node, name: str) -> int:
    macro = catalog.public().get(call.name.lower())
    default = macro.defaults.get(name, "") if macro else ""
    if name in ("k", "df", "threshold", "shuffle_samples", "n_tests", "null_cor") or default[:1].isdecimal():
        return _DOUBLE  # whole numbers may be given as doubles too
    return _BOOLEAN if default in ("true", "false") else 0


def _infer(node: Node, describe: Describe) -> int:
    parent = node.parent
    if isinstance(parent, exp.Cast):
        kind = parent.to.sql("duckdb")
        item = describe(f"SELECT NULL::{kind.removesuffix('[]')}")[0].oid
        return types.ARRAY_OF.get(item, types.TEXT_ARRAY) if kind.endswith("[]") else item
    if isinstance(parent, exp.Paren | exp.Neg):
        return _infer(parent, describe)
    if isinstance(parent, exp.Any | exp.All):
        return types.ARRAY_OF.get(_infer(parent, describe), types.TEXT_ARRAY)
    if isinstance(parent, exp.Limit | exp.Offset):
        return _BIGINT
    if isinstance(parent, exp.PropertyEQ | exp.Kwarg) and parent.parent:
        return _type_of_option(parent.parent, parent.this.name.lower())
    if isinstance(parent, exp.Anonymous):
        return _DOUBLE if parent.name.lower() in _NUMERIC_SCALARS else 0
    if isinstance(parent, _CHOICES):
        others = [other for other in parent.iter_expressions() if not _number(other)]
        return _type_beside(node, others[0], describe) if others else 0
    if isinstance(parent, exp.Binary | exp.In | exp.Between):
        other = parent.expression if node is parent.this else parent.this
        found = _type_beside(node, other, describe) if other and not _number(other) else 0
        # In arithmetic, a driver would cut a fraction down to its neighbour's whole number.
        return found if isinstance(parent, exp.Predicate) else _DOUBLE * (types.TYPES[found].category == "N")
    if isinstance(parent, exp.Tuple) and (insert := node.find_ancestor(exp.Insert)):
        named = insert.this.expressions if isinstance(insert.this, exp.Schema) else []
        return _type_beside(node, exp.column(named[node.index or 0]) if named else exp.Star(), describe)
    return 0


def _places(sql: str) -> Iterator[tuple[int, Node]]:
    """Each use of a parameter, with its number. None, if sqlglot cannot read the statement."""
    with suppress(sqlglot.errors.SqlglotError):
        for node in sqlglot.parse_one(sql, read="duckdb").walk():
            if number := _number(node):
                yield number, node


def _type_at(node: Node, describe: Describe) -> int:
    with suppress(duckdb.Error, IndexError, sqlglot.errors.SqlglotError):
        return _infer(node, describe)
    return 0


def infer(sql: str, describe: Describe) -> dict[int, int]:
    """By the parameters' numbers, for those that it can tell."""
    found: dict[int, int] = {}
    for number, node in _places(sql):
        if not found.get(number):
            found[number] = _type_at(node, describe)
    return found


def _may_need_integer(node: Node, describe: Describe) -> bool:
    parent = node.parent
    if isinstance(parent, exp.Paren | exp.Neg):
        return _may_need_integer(parent, describe)
    if isinstance(parent, exp.Add | exp.Sub):
        other = parent.expression if node is parent.this else parent.this
        with suppress(duckdb.Error, sqlglot.errors.SqlglotError):
            return _type_beside(node, other, describe) == types.DATE
    return isinstance(parent, exp.Func) and not isinstance(
        parent, (exp.Cast, exp.Abs, exp.Case, exp.If, *_CHOICES)
    )


def needing_integers(sql: str, describe: Describe) -> set[int]:
    """The parameters for which DuckDB may refuse a BIGINT, as in round(x, $1) and a date + $1."""
    return {number for number, node in _places(sql) if _may_need_integer(node, describe)}


def with_dimensions(sql: str, depths: dict[int, int], describe: Describe) -> str:
    """In PostgreSQL, text[] has any number of dimensions. DuckDB would turn each inner list into one text."""
    changed = None
    for number, node in list(_places(sql)):
        if number not in depths:
            continue
        if isinstance(node.parent, exp.Cast) and node.parent.to.is_type("array"):
            item = node.parent.to.sql("duckdb").replace("[]", "")
            node.parent.set("to", exp.DataType.build(item + "[]" * depths[number], "duckdb"))
            changed = node.root()
            node = node.parent
        if _type_at(node, describe) in types.ELEMENTS:
            raise ServerError(f"${number} has {depths[number]} dimensions, where DuckDB takes a list of one.")
    return changed.sql("duckdb") if changed else sql


def returning_query(sql: str) -> str | None:
    """A query with the columns that a change returns."""
    with suppress(sqlglot.errors.SqlglotError):
        change = sqlglot.parse_one(sql, read="duckdb")
        if returning := change.args.get("returning"):
            table = change.this.this if isinstance(change.this, exp.Schema) else change.this
            return _without_parameters(exp.select(*returning.expressions).from_(table))
    return None
