"""read_sumstats: the SQL that scans each kind of file with DuckDB's readers, and gives it the common columns."""

import glob
from itertools import groupby

from sqlglot import exp

from ...loaders.files import find_files
from ...loaders.sumstats.describe import Description, Dialect, describe
from ...loaders.sumstats.layouts import LAYOUTS
from ...loaders.tables.text_scan import literal
from ..runtime import Call, Columns

_TEXT = (
    "phenotype_id",
    "variant_id",
    "chrom",
    "effect_allele",
    "other_allele",
    "ref",
    "alt",
    "test",
    "repeated_by",
)
_WITH_GTEX_IDS = ("gtex", "tensorqtl", "fastqtl")


def _scan_text(paths: str, dialect: Dialect, roles: dict[str, str]) -> tuple[str, dict[str, str]]:
    """The table, and the expression for each role's raw value. Names in the file never enter the SQL."""
    options = (
        f"auto_detect = false, header = false, skip = {dialect.skip}, filename = '_duckfdr_file', "
        f"hive_partitioning = false, encoding = '{dialect.encoding}', compression = '{dialect.compression}'"
    )
    if dialect.delimiter is None:
        lines = f"read_csv({paths}, {options}, columns = {{line: 'VARCHAR'}}, delim = chr(1), quote = '', escape = '')"
        table = (
            f"(SELECT _duckfdr_file, _duckfdr_fields(_duckfdr_file, line, {dialect.width}) AS f FROM {lines})"
        )
        raw = {role: f"trim(f[{int(column[1:]) + 1}], '\"')" for role, column in roles.items()}
    else:
        types = dict.fromkeys((f"c{i}" for i in range(dialect.width)), "VARCHAR")
        if dialect.plain:  # the scanner converts faster than SQL does
            types |= {
                c: "BIGINT" if r == "pos" else "DOUBLE" for r, c in roles.items() if r not in (*_TEXT, "p")
            }
            options += f", nullstr = {literal(list(dialect.missing))}"
        listed = ", ".join(f"{column}: '{kind}'" for column, kind in types.items())
        options += (
            f", columns = {{{listed}}}, delim = {literal(dialect.delimiter)}, quote = '\"', escape = '\"'"
        )
        table = f"read_csv({paths}, {options})"
        raw = {role: f"trim({column})" if dialect.spaced else column for role, column in roles.items()}
    for role in raw.keys() - set(_TEXT) if dialect.decimal_comma else ():
        raw[role] = f"replace({raw[role]}, ',', '.')"
    return table, raw


def _typed(found: Description, raw: dict[str, str]) -> dict[str, str]:
    """Each role as text or as a double. phenotype_id is never missing: there are genes named nan."""
    loose = found.dialect is not None and not found.dialect.plain
    number = "_duckfdr_number(_duckfdr_file, {})" if loose else "{}::DOUBLE"
    value = {role: f"{x}::VARCHAR" if role in _TEXT else number.format(x) for role, x in raw.items()}
    for role in value.keys() & {"variant_id", "other_allele"} if loose else ():
        value[role] = f"_duckfdr_word({raw[role]})"
    if found.chrom_as_float:
        value["chrom"] = f"regexp_replace({value['chrom']}, '[.]0$', '')"
    if "pos" in raw and not loose:
        value["pos"] = raw["pos"]
    if "p" in raw:
        value["p"] = f"_duckfdr_number(_duckfdr_file, {raw['p']})" if found.dialect else value["p"]
        value["p_text"] = raw["p"]  # 1e-400 is not a double
    if found.layout in _WITH_GTEX_IDS:
        value["id_parts"] = f"_duckfdr_gtex_parts({raw['variant_id']}::VARCHAR)"
    return value


def _columns(found: Description, roles: list[str]) -> dict[str, str]:
    def first(*choices: str) -> str:
        """The first value that is not NULL, of the formulas whose roles are all present."""
        usable = []
        for formula in choices:
            try:
                usable.append(formula.format(**value))
            except KeyError:
                continue
        return f"coalesce({', '.join(usable)})" if len(usable) > 1 else [*usable, "NULL"][0]

    plain = ("p_text", "id_parts", "pos", *_TEXT)
    value = {role: f"t.{role}" if role in plain else f"_duckfdr_not_nan(t.{role})" for role in roles}
    if "p" in value:
        value["p"] = "_duckfdr_checked_p(t.p)"
    if "log10_p" in value:
        value["neg_log10_p"] = f"(0 - {value['log10_p']})"
    if "neg_log10_p" in value:
        value["neg_log10_p"] = f"_duckfdr_neg_log10({value['neg_log10_p']})"
    if "id_parts" in value:
        for part, role in enumerate(("chrom", "pos", "other_allele", "effect_allele"), 1):
            value.setdefault(role, f"t.id_parts[{part}]")
    if found.layout == "gwas_ssf":
        value["chrom"] = f"_duckfdr_ssf_chrom({value['chrom']})"
    for role in {"effect_allele", "other_allele"} & value.keys() if found.layout == "metal" else ():
        value[role] = f"upper({value[role]})"
    value["beta"] = first("{beta}", "CASE WHEN {ratio} > 0 THEN ln({ratio}) END") + "::DOUBLE"
    value["other_allele"] = first("{other_allele}", "if({effect_allele} = {ref}, {alt}, {ref})")
    value["stated"] = first("{neg_log10_p}", "_duckfdr_neg_log10_of(t.p, {p_text})") + "::DOUBLE"
    value["ratio_z"] = first("{z}", "CASE WHEN {se} > 0 THEN {beta} / {se} END") + "::DOUBLE"
    from_p = "z_from_neg_log10_p({stated}, 0.5 - signbit({beta})::INTEGER)"
    place = "{chrom} || ':' || concat_ws(':', {pos}::BIGINT, {other_allele}, {effect_allele})"
    return {
        "phenotype_id": first("{phenotype_id}") + "::VARCHAR",
        "variant_id": first("{variant_id}", *[place] * ("id_parts" not in value)) + "::VARCHAR",
        "chrom": first("{chrom}") + "::VARCHAR",
        "pos": first("{pos}") + "::BIGINT",
        "effect_allele": first("{effect_allele}") + "::VARCHAR",
        "other_allele": value["other_allele"] + "::VARCHAR",
        "af": first("{af}", "{allele_count} / nullif({allele_total}, 0)") + "::DOUBLE",
        "beta": value["beta"],
        "se": first("{se}", "abs({beta} / nullif({z}, 0))") + "::DOUBLE",
        # METAL rounds effects to four decimals, so its p-value says more, and -0.0000 has a sign.
        "z": first("{z}", *[from_p] * (found.layout == "metal"), "{ratio_z}", from_p),
        # A filter can reach the scan only through a formula that cannot fail.
        "pvalue": "_duckfdr_not_nan(t.p)"
        if found.p_in_range
        else first("{p}", "10 ^ (0 - {neg_log10_p})") + "::DOUBLE",
        "neg_log10_p": first("{stated}", "CASE WHEN {p} = 0 THEN _duckfdr_underflow({ratio_z}) END"),
        "n": first("{n}", "({cases} + {controls})", "({allele_total} / 2)") + "::BIGINT",
    }


def _select(found: Description, files: list[str], filename: bool) -> str:
    paths, roles = literal([glob.escape(path) for path in files]), dict(found.columns)
    if found.dialect is None:
        table = f"read_parquet({paths}, filename = '_duckfdr_file', hive_partitioning = false, union_by_name = true)"
        raw = {role: exp.column(name, "t", quoted=True).sql("duckdb") for role, name in roles.items()}
    else:
        table, raw = _scan_text(paths, found.dialect, roles)
    typed, where = _typed(found, raw), "true"
    columns = _columns(found, list(typed)) | ({"filename": "_duckfdr_file"} if filename else {})
    if found.test is not None:
        where = f"{raw['test']} = {literal(found.test)}"
    elif found.dialect is not None:  # a spreadsheet's empty rows, and blank lines among padded ones
        where = " OR ".join(
            f"{raw[role]} {'IS NOT NULL' if found.dialect.plain else '> ' + literal('')}"
            for role in ("variant_id", "pos", "p")
            if role in raw
        )
    inner, outer = (", ".join(f"{x} AS {name}" for name, x in part.items()) for part in (typed, columns))
    rows = f"(SELECT _duckfdr_file, {inner} FROM {table} t WHERE {where})"
    return f"SELECT {'DISTINCT ' * ('repeated_by' in roles)}{outer} FROM {rows} t"


def plan_sumstats(call: Call) -> Columns:
    wanted, patterns = call.choice("format", ["auto", *LAYOUTS]), call.paths("path")
    files, old = find_files(patterns, call.access), call.value("version").startswith("v1.")
    groups = groupby(files, lambda path: describe(path, wanted, old))
    return {
        "sql": " UNION ALL ".join(_select(found, list(own), call.flag("filename")) for found, own in groups)
    }
