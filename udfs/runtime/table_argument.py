"""The SQL that reads a table argument, which is the name of a table or a path."""

import glob
import json
import os
import re
from typing import NamedTuple

from ...loaders.access import Access, is_allowed
from ...support.errors import DuckfdrError
from ...support.sql_text import identifier, literal
from .call import Call, Columns

_NAME = re.compile(r'("([^"]|"")+"|[^./*?"\\]+)(\.("([^"]|"")+"|[^./*?"\\]+)){0,2}')
_NAME_PART = re.compile(r'"((?:[^"]|"")+)"|([^."]+)')
_OURS = re.compile(r".*\.(txt|tsv|csv|gz|bgz|zst|bz2|xz|xlsx|xls|ods|pq)", re.IGNORECASE | re.DOTALL)
_STUDY_FILES = re.compile(
    r".*\.(tab|bed|vcf|bcf|pgen|bgen|cov|pheno|gmt|gct|traw|fam|psam|id|rel|grm|king|bin|sp|gtf|gff3?"
    r"|kin0|mtx|sf|htseq|h5ad|rds)",
    re.IGNORECASE,
)
_PARQUET = re.compile(r".*\.parquet(\?.*)?", re.IGNORECASE | re.DOTALL)
_DUCKDBS = re.compile(
    r"[a-z0-9]+://.*|.*\.((nd)?jsonl?(\.gz|\.zst)?|db|ddb|duckdb|sqlite|arrows?|avro|vortex)", re.IGNORECASE
)


class Relation(NamedTuple):
    sql: str
    origin: str  # names it in messages
    repeatable: bool = False  # a second read gives the same rows in the same order
    one_shot: bool = False  # a second read may give none
    if_hidden: str = "false"  # SQL that is true if a CTE hides the table that was judged repeatable


def _is_path(name: str, access: Access) -> bool:
    if "." in name and is_allowed(name, access) and os.path.lexists(os.path.expanduser(name)):
        return True
    return not _NAME.fullmatch(name) or any(kind.fullmatch(name) for kind in (_OURS, _PARQUET, _DUCKDBS))


def names_file(name: str, access: Access) -> bool:
    """For an argument of a study, which knows more endings than a table does."""
    return _is_path(name, access) or bool(_STUDY_FILES.fullmatch(name))


def _quoted_parts(name: str) -> list[str]:
    return [identifier(quoted.replace('""', '"') or bare) for quoted, bare in _NAME_PART.findall(name)]


def _file(name: str, call: Call) -> Relation:
    local = os.path.expanduser(name)
    exists = is_allowed(local, call.access) and os.path.exists(local)
    if _PARQUET.fullmatch(name):
        return Relation(
            f"FROM read_parquet({literal(glob.escape(name) if exists else name)})", f"'{name}'", True
        )
    is_pipe = exists and not os.path.isfile(local) and not os.path.isdir(local)
    if _DUCKDBS.fullmatch(name) or is_pipe or (not exists and call.value("search_path")):
        return Relation(f"FROM {literal(name)}", f"'{name}'", one_shot=is_pipe)
    from ..readers.read_table import table_sql

    sql, repeatable = table_sql([name], call)
    return Relation(sql, f"'{name}'", repeatable)


def _is_stored_table(plan: str) -> bool:
    """Whether DuckDB's plan is a bare scan of its own storage. A generated column might call random()."""
    [top] = json.loads(plan).get("plans") or [{}]
    [scan] = top.get("children") or [{}]
    is_bare = scan.get("type") == "LOGICAL_GET" and "BOUND_FUNCTION" not in plan
    return (
        is_bare and "table" in scan.get("function_data", {}) and "main" not in map(str.lower, scan["names"])
    )


def _table(name: str, plan: str) -> Relation:
    parts = _quoted_parts(name)
    found = Relation(
        f"FROM {'.'.join(parts)}",
        f"the table {name}",
        repeatable=_is_stored_table(plan),
        one_shot="process-local" in plan or "arrow_scan" in plan,
    )
    if not found.repeatable or len(parts) > 1:
        return found
    # The plan was made without the query's CTEs. Only a stored table answers to main.name; else the outer row does.
    inner = f"SELECT typeof(any_value(main.{parts[0]})) FROM {parts[0]} WHERE false"
    return found._replace(
        if_hidden=f"(SELECT coalesce(({inner}), '') NOT LIKE 'STRUCT%' FROM (SELECT 1 AS {parts[0]}) main)"
    )


def relation(name: object, call: Call) -> Relation:
    if isinstance(name, list) and name and all(isinstance(one, str) for one in name):
        parts = [relation(one, call) for one in name]
        return Relation(" UNION ALL ".join(f"({part.sql})" for part in parts), parts[0].origin, one_shot=True)
    if not isinstance(name, str) or not name:
        raise DuckfdrError("its table must be the name of a table, or a path in single quotes")
    return _file(name, call) if _is_path(name, call.access) else _table(name, call.value("plan") or "{}")


def probe_table(call: Call) -> Columns:
    """The query whose plan says how a table is stored."""
    name = call.value("name")
    is_table = isinstance(name, str) and not _is_path(name, call.access)
    return {"sql": f"FROM {'.'.join(_quoted_parts(name))}" if is_table else "SELECT 1"}


def plan_argument(call: Call) -> Columns:
    """The macros in sql/runtime/tables.sql say what each use is for."""
    found = relation(call.value("name"), call)
    rows = f"SELECT *, {literal(found.origin)} AS _duckfdr_origin FROM ({found.sql})"

    def numbered(condition: str) -> str:
        return (
            f"SELECT *, (row_number() OVER () - 1)::INTEGER AS _duckfdr_row FROM ({rows} WHERE {condition})"
        )

    # A window keeps the rows on one thread, and so in order.
    def in_order(sql: str) -> str:
        return f"FROM ({sql}) QUALIFY row_number() OVER () > 0"

    if not found.repeatable:
        held, again = numbered("true"), in_order("FROM _duckfdr_held")
    elif found.if_hidden == "false":
        held, again = "SELECT NULL", numbered("true")
    else:
        held = numbered(found.if_hidden)
        again = f"{in_order('FROM _duckfdr_held')} UNION ALL {numbered('NOT ' + found.if_hidden)}"
    uses = {"read": rows, "peek": rows + " LIMIT 0" * found.one_shot, "hold": held, "number": again}
    return {"sql": uses[call.value("use")]}
