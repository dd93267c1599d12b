"""read_sumstats: the SQL that scans each kind of file with DuckDB's readers, and gives it the common columns."""

import glob
import re
from itertools import groupby

from ...loaders import partitions
from ...loaders.files import find_files
from ...loaders.sumstats.describe import FOLDER, Description, Dialect, describe
from ...loaders.sumstats.layouts import LAYOUTS
from ...loaders.sumstats.mapping import NAMES, Request
from ...support.errors import few, note_once
from ...support.sql_text import identifier, literal
from ..runtime import Call, Columns, refuse
from .sumstats_columns import TEXT, result_columns

_ID_PARTS = {
    **dict.fromkeys(("gtex", "tensorqtl", "fastqtl"), "_duckfdr_gtex_parts({})"),
    "neale": "string_split({}, ':')",
}
_WHOLE_NUMBER = re.compile(r"0|[1-9][0-9]{0,17}")
_GWAS_VCF = {
    "beta": "ES",
    "se": "SE",
    "neg_log10_p": "LP",
    "af": "AF",
    "n": "SS",
    "second_n": "NS",
    "z": "EZ",
}


def _scan_text(
    files: list[str], dialect: Dialect, roles: dict[str, str], texts: set[str]
) -> tuple[str, dict[str, str]]:
    """The table, and the expression for each role's raw value. Names in the file never enter the SQL."""
    paths = literal([glob.escape(path) for path in files])
    options = (
        f"auto_detect = false, header = false, skip = {dialect.skip}, filename = '_duckfdr_file', "
        f"hive_partitioning = false, encoding = '{dialect.encoding}', compression = '{dialect.compression}'"
    )
    raw = {role: f"trim(f[{int(column[1:]) + 1}], '\"')" for role, column in roles.items()}
    if dialect.encoding is None:
        own = (
            f"SELECT {literal(path)} AS _duckfdr_file, fields AS f "
            f"FROM _duckfdr_text_rows({literal([path])}, 'read_sumstats')"
            for path in files
        )
        table = f"({' UNION ALL '.join(own)})"
    elif dialect.delimiter is None:
        lines = f"read_csv({paths}, {options}, columns = {{line: 'VARCHAR'}}, delim = chr(1), quote = '', escape = '')"
        table = (
            f"(SELECT _duckfdr_file, _duckfdr_fields(_duckfdr_file, line, {dialect.width}) AS f FROM {lines})"
        )
    else:
        types = dict.fromkeys((f"c{i}" for i in range(dialect.width)), "VARCHAR")
        if dialect.plain:  # the scanner converts faster than SQL does
            types |= {c: "BIGINT" if r == "pos" else "DOUBLE" for r, c in roles.items()}
            types |= {c: "VARCHAR" for r, c in roles.items() if r in texts}
            options += f", nullstr = {literal(list(dialect.missing))}"
        listed = ", ".join(f"{column}: '{kind}'" for column, kind in types.items())
        options += (
            f", columns = {{{listed}}}, delim = {literal(dialect.delimiter)}, quote = '\"', escape = '\"'"
        )
        table = f"read_csv({paths}, {options})"
        raw = {role: f"trim({column})" if dialect.spaced else column for role, column in roles.items()}
    for role in raw.keys() - TEXT if dialect.decimal_comma else ():
        raw[role] = f"replace({raw[role]}, ',', '.')"
    return table, raw


def _typed(found: Description, raw: dict[str, str]) -> dict[str, str]:
    """Each role as text or as a double. phenotype_id is never missing: there are genes named nan."""
    loose = found.dialect is not None and not found.dialect.plain
    if found.layout == "saige":  # a set's ultra-rare variants are pooled, and have no place
        placed = raw.keys() & {"chrom", "pos", "effect_allele", "other_allele"}
        raw = raw | {role: f"nullif({raw[role]}::VARCHAR, 'UR')" for role in placed}
    number = "_duckfdr_number(_duckfdr_file, {})" if loose else "{}::DOUBLE"
    value = {role: f"{x}::VARCHAR" if role in TEXT else number.format(x) for role, x in raw.items()}
    for role in value.keys() & {"variant_id", "chrom", "effect_allele", "other_allele"} if loose else ():
        value[role] = f"_duckfdr_word({raw[role]})"
    if found.chrom_as_float:
        value["chrom"] = f"regexp_replace({value['chrom']}, '[.]0$', '')"
    if "pos" in raw:
        value["pos"] = f"{value['pos']}::BIGINT" if loose else raw["pos"]
    if "p" in raw:
        value["p"] = f"_duckfdr_number(_duckfdr_file, {raw['p']})" if found.dialect else value["p"]
        value["p_text"] = raw["p"]  # 1e-400 is not a double
    parts = "_duckfdr_place({})" if found.place_in_id else _ID_PARTS.get(found.layout)
    if "id_with_alleles" in raw:
        parts = "_duckfdr_place_and_alleles({})"
    if parts and "variant_id" in raw:
        value["id_parts"] = parts.format(f"{raw['variant_id']}::VARCHAR")
    for role, key in _GWAS_VCF.items() if "values" in raw else ():
        value[role] = (
            f"_duckfdr_number(_duckfdr_file, _duckfdr_vcf_field({raw['keys']}, {raw['values']}, '{key}'))"
        )
    return value


def _partition(key: str) -> str:
    """From the file's name, so that DuckDB can skip the files that a filter rules out."""
    pattern = f"^(?:.*/)?{re.escape(key)}=([^/=]*)/"
    text = f"url_decode(regexp_extract(_duckfdr_file, {literal(pattern)}, 1))"
    return f"CASE WHEN NOT list_contains({literal(['', *partitions.NULLS])}, {text}) THEN {text} END"


def _further_columns(files: list[str], used: set[str], is_parquet: bool) -> dict[str, str]:
    """The partitions that play no role. Each is a number if all its values are.

    Text often lies in a folder that is named for a run's setting, so there a partition needs several values.
    """
    values: dict[str, set[str]] = {}
    for path in files:
        for key, value in partitions.partitions(path).items():
            values.setdefault(key, set()).add(value)
    taken = {*NAMES, "filename"} - {"odds_ratio"}
    return {
        key: _partition(key) + "::BIGINT" * all(map(_WHOLE_NUMBER.fullmatch, own - set(partitions.NULLS)))
        for key, own in values.items()
        if FOLDER + key not in used and key.lower() not in taken and (is_parquet or len(own) > 1)
    }


def _scan(found: Description, roles: dict[str, str], files: list[str]) -> tuple[str, dict[str, str]]:
    """The table, and the expression for each role's raw value."""
    keys = {role: name.removeprefix(FOLDER) for role, name in roles.items() if name.startswith(FOLDER)}
    own = {role: name for role, name in roles.items() if role not in keys}
    if found.dialect is None:
        paths = literal([glob.escape(path) for path in files])
        table = f"read_parquet({paths}, filename = '_duckfdr_file', hive_partitioning = false, union_by_name = true)"
        raw = {role: f"t.{identifier(name)}" for role, name in own.items()}
    else:
        texts = {*TEXT, "p", "pos"} if found.layout == "saige" else {*TEXT, "p"}
        table, raw = _scan_text(files, found.dialect, own, texts)
    return table, raw | {role: _partition(key) for role, key in keys.items()}


def _wanted_rows(found: Description, roles: dict[str, str], raw: dict[str, str]) -> str:
    if found.test is not None:
        return f"{raw['test']} = {literal(found.test)}"
    if found.dialect is None:
        return "true"
    # Not a spreadsheet's empty rows, nor blank lines among padded ones.
    own = [role for role, name in roles.items() if not name.startswith(FOLDER)]
    telling = [role for role in ("variant_id", "pos", "p", "phenotype_id") if role in own] or own
    is_filled = "IS NOT NULL" if found.dialect.plain else "> ''"
    return " OR ".join(f"{raw[role]} {is_filled}" for role in telling)


def _listed(columns: dict[str, str]) -> str:
    return ", ".join(f"{value} AS {identifier(name)}" for name, value in columns.items())


def _select(
    found: Description, trait: str | None, roles: dict[str, str], files: list[str], further: dict[str, str]
) -> str:
    table, raw = _scan(found, roles, files)
    typed = _typed(found, raw) | ({"phenotype_id": literal(trait)} if trait else {})
    columns = result_columns(found, list(typed)) | further
    rows = f"SELECT _duckfdr_file, {_listed(typed)} FROM {table} t WHERE {_wanted_rows(found, roles, raw)}"
    return f"SELECT {'DISTINCT ' * ('repeated_by' in roles)}{_listed(columns)} FROM ({rows}) t"


def _request(call: Call) -> Request:
    given, test = call.value("columns") or {}, call.value("test")
    is_map = isinstance(given, list) and all(isinstance(pair, tuple) for pair in given)
    columns = (
        {str(name).lower(): x for name, x in dict(given).items()}
        if is_map or isinstance(given, dict)
        else None
    )
    if columns is None or not all(name in NAMES and isinstance(x, str | None) for name, x in columns.items()):
        raise refuse(
            "columns", f"like {{'beta': 'b', 'pvalue': 'P_LR'}}, with names among {', '.join(NAMES)}", given
        )
    if not isinstance(test, str | None):
        raise refuse("test", "a value of the TEST column", test)
    layout = call.choice("format", ["auto", *LAYOUTS, "generic"])
    return Request(layout, tuple((NAMES[name], x) for name, x in columns.items()), test)


def plan_sumstats(call: Call) -> Columns:
    request = _request(call)
    files = find_files(call.paths("path"), call.access)
    is_old = call.value("version").startswith("v1.")
    described = {path: describe(path, request, check_gzip=is_old) for path in files}
    used = {name for found in described.values() for _, roles in found.traits for _, name in roles}
    further = {"filename": "_duckfdr_file"} if call.flag("filename") else {}
    further |= _further_columns(files, used, is_parquet=described[files[0]].dialect is None)
    selects = []
    notes: dict[str, list[str]] = {}
    for found, group in groupby(files, described.__getitem__):
        own = list(group)
        selects += [_select(found, trait, dict(roles), own, further) for trait, roles in found.traits]
        for message in found.notes:
            notes.setdefault(message, []).extend(f"'{path}'" for path in own)
    for message, paths in notes.items() if "query" in call else ():
        note_once(message.replace("{}", few(paths, 1), 1), call.value("query"))
    return {"sql": " UNION ALL ".join(selects)}
