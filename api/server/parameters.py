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
_DOUBLE = 701
_BOOLEAN = 16
_NUMERIC_SCALARS = {"p_from_z", "z_from_p", "neg_log10_p_from_z", "z_from_neg_log10_p", "fisher_z"}
_ARITHMETIC = (exp.Add, exp.Sub, exp.Mul, exp.Div, exp.IntDiv, exp.Mod, exp.Pow)
_SCOPES = (exp.Select, exp.Update, exp.Delete, exp.Insert)
_CHOICES = (exp.Coalesce, exp.Greatest, exp.Least, exp.Nullif)  # their arguments share one type


def _number(node: Node) -> int | None:
    return (
        int(node.name)
        if isinstance(node, exp.Placeholder | exp.Parameter) and node.name.isdecimal()
        else None
    )


def _without_parameters(query: Node) -> str:
    return query.transform(lambda node: exp.Null() if _number(node) else node).sql("duckdb")


def _tables_of(change: Node) -> list[Node]:
    target = change.this.this if isinstance(change.this, exp.Schema) else change.this
    joined = (child.this for child in change.iter_expressions() if isinstance(child, exp.From))
    return [target, *joined]


def _probes(node: Node, other: Node) -> Iterator[Node]:
    """Queries for `other`, among the tables of each statement around the parameter, from the nearest."""
    scope = node.find_ancestor(*_SCOPES)
    if scope is None:
        yield exp.select(other.copy())
    while scope is not None:
        if isinstance(scope, exp.Select):
            probe = scope.copy()
            for clause in ("where", "group", "having", "qualify", "order", "limit", "offset", "distinct"):
                probe.set(clause, None)
            yield probe.select(other.copy(), append=False)
            for named in (column for column in scope.expressions if column.alias == other.name != ""):
                yield probe.select(named.this.copy(), append=False)
        else:
            yield from (exp.select(other.copy()).from_(table.copy()) for table in _tables_of(scope))
        scope = scope.find_ancestor(*_SCOPES)


def _type_beside(node: Node, other: Node, describe: Describe) -> int:
    """That of `other`, or 0."""
    for probe in _probes(node, other):
        own = {table.alias for table in probe.ctes}
        for table in (table for table in getattr(node.root(), "ctes", []) if table.alias not in own):
            probe = probe.with_(table.alias, table.this.copy())
        with suppress(duckdb.Error):
            return describe(_without_parameters(probe))[0].oid
    return 0


def _type_inserted(node: Node, insert: Node, describe: Describe) -> int:
    """That of the column which the parameter fills."""
    named = insert.this.expressions if isinstance(insert.this, exp.Schema) else []
    columns: list[Node] = [exp.column(name.copy()) for name in named]
    columns = columns or [exp.Star()]
    probe = exp.select(*columns).from_(_tables_of(insert)[0].copy())
    return describe(probe.sql("duckdb"))[node.index or 0].oid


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
        return types.BIGINT
    if isinstance(parent, exp.PropertyEQ | exp.Kwarg) and parent.parent:
        return _type_of_option(parent.parent, parent.this.name.lower())
    if isinstance(parent, exp.Anonymous):
        return _DOUBLE if parent.name.lower() in _NUMERIC_SCALARS else 0
    if isinstance(parent, _CHOICES):
        others = [other for other in parent.iter_expressions() if not _number(other)]
        return _type_beside(node, others[0], describe) if others else 0
    is_comparison = isinstance(parent, exp.Binary) and isinstance(parent, exp.Predicate)
    if is_comparison or isinstance(parent, (exp.In, exp.Between, *_ARITHMETIC)):
        other = parent.expression if node is parent.this else parent.this
        found = _type_beside(node, other, describe) if other and not _number(other) else 0
        if isinstance(parent, exp.Predicate):
            return found
        # In arithmetic, a driver would cut a fraction down to its neighbour's whole number.
        return _DOUBLE if types.TYPES[found].category == "N" else 0
    insert = node.find_ancestor(exp.Insert)
    is_selected = isinstance(parent, exp.Select) and parent.parent is insert and not parent.is_star
    if insert and (isinstance(parent, exp.Tuple) or is_selected):
        return _type_inserted(node, insert, describe)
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
            table = _tables_of(change)[0]
            return _without_parameters(exp.select(*returning.expressions).from_(table))
    return None
