"""What the .sql files define: macros, their reference text, and the UDFs that they declare in comments."""

import re
from dataclasses import dataclass
from functools import cache
from graphlib import TopologicalSorter
from pathlib import Path

_MACRO = re.compile(r"((?:^--.*\n)*)^CREATE MACRO (\w+)(\((?s:.*?)\)) AS\b((?s:.*?));$", re.MULTILINE)
_UDF = re.compile(
    r"^-- (table|lookup|stream|rows|aggregate|scalar|effect|vector) (\w+)\.(\w+): (.*(?:\n--   .*)*)",
    re.MULTILINE,
)

# SQL cannot hand on a list of parameters, so the .sql files name the study's by these words.
# An option that is newer than a function's own must follow those, so each signature ends in normalize_within.
_STUDY_OPTIONS = (
    "covariates := NULL, min_maf := 0, variants := NULL, normalize := false, robust := true, "
    "shuffle_samples := NULL, samples := NULL, phenotype_ids := NULL, covariate_ids := NULL, region := NULL, "
    "pass_only := false, dosage_field := 'auto'"
)
_STUDY = "genotypes, phenotypes, " + re.sub(r" := [^,]+", "", _STUDY_OPTIONS) + ", normalize_within"


@dataclass(frozen=True)
class Udf:
    """`-- kind module.function: columns`, which SQL calls as `_duckfdr_function`."""

    kind: str
    module: str  # within the folder of udfs/ that has the name of the .sql file's
    function: str
    columns: str  # of the result; for a scalar, its arguments


@dataclass(frozen=True)
class Macro:
    name: str
    parameters: str
    body: str
    comment: str = ""

    @property
    def required(self) -> list[str]:
        return re.findall(r'[(,]\s*"?(\w+)"?(?=\s*[,)])', self.parameters)

    @property
    def options(self) -> list[str]:
        return re.findall(r'(\w+)"? :=', self.parameters)

    @property
    def defaults(self) -> dict[str, str]:
        return dict(re.findall(r'(\w+)"? := ([^,)]+)', self.parameters))

    @property
    def description(self) -> str:
        return self.comment.partition(" Example: ")[0]

    @property
    def example(self) -> str:
        return self.comment.partition(" Example: ")[2]

    def create(self, scope: str) -> str:
        return f"CREATE OR REPLACE {scope} MACRO {self.name}{self.parameters} AS {self.body};"


def _one_line(text: str) -> str:
    return " ".join(re.sub(r"^--", "", text, flags=re.MULTILINE).split())


@cache
def _sources() -> list[tuple[str, str]]:
    """The folder and the text of each file."""
    paths = sorted((Path(__file__).parent.parent / "sql").glob("*/*.sql"))
    return [(path.parent.name, path.read_text("utf-8")) for path in paths]


@cache
def family_of() -> dict[str, str]:
    """Each macro's folder."""
    return {name: folder for folder, text in _sources() for name in re.findall(r"CREATE MACRO (\w+)", text)}


def _families_of(sql: str) -> set[str]:
    """The folders whose macros some SQL names, and those that their macros name."""
    folder_of = family_of()
    found, left = set[str](), [sql.lower() + " _duckfdr_table read_table p_from_z"]
    while left:
        new = {folder_of[word] for word in re.findall(r"\w+", left.pop()) if word in folder_of} - found
        found |= new
        left += [re.sub(r"--.*", "", text) for folder, text in _sources() if folder in new]
    return found


def needed_by(sql: str) -> tuple[list[Udf], list[Macro]]:
    """What a query on a database without views can call. Creating only that halves the start-up time."""
    if re.search(r"query\s*\(|attach|import|duckdb_|information_schema|pg_|serialized", sql, re.IGNORECASE):
        return udfs(), macros()
    families = _families_of(sql)
    return (
        [udf for udf in udfs() if udf.module.partition(".")[0] in families],
        [macro for macro in macros() if family_of().get(macro.name, "runtime") in families],
    )


@cache
def udfs() -> list[Udf]:
    return [
        Udf(kind, f"{folder}.{module}", name, _one_line(columns))
        for folder, text in _sources()
        for kind, module, name, columns in _UDF.findall(text)
    ]


def _added_columns() -> Macro:
    """The names of the columns that each function of the kind `rows` adds."""
    cases = (
        f"WHEN '{udf.function}' THEN {[column.split()[0] for column in udf.columns.split(',')]}"
        for udf in udfs()
        if udf.kind == "rows"
    )
    return Macro("_duckfdr_added_columns", "(fn)", f"CASE fn {' '.join(cases)} END")


def _listing(public: list[Macro]) -> Macro:
    comment = "Lists every function of duckfdr. Example: FROM duckfdr_functions()"
    rows = []
    for macro in [*public, Macro("duckfdr_functions", "()", "", comment)]:
        fields = (macro.name, macro.name + _one_line(macro.parameters), macro.description, macro.example)
        rows.append("(" + ", ".join("'" + field.replace("'", "''") + "'" for field in fields) + ")")
    body = f"TABLE FROM (VALUES {', '.join(rows)}) t(name, signature, description, example) ORDER BY name"
    return Macro("duckfdr_functions", "()", body)


@cache
def macros() -> list[Macro]:
    source = "\n".join(text for _, text in _sources())
    source = source.replace("$STUDY_OPTIONS", _STUDY_OPTIONS).replace("$STUDY", _STUDY)
    written = [Macro(name, args, body, _one_line(text)) for text, name, args, body in _MACRO.findall(source)]
    named = {macro.name: macro for macro in [*written, _added_columns()]}
    # DuckDB binds a macro when it is created, so each must follow those that it calls.
    calls = {
        name: [n for n in re.findall(r"(\w+)\(", macro.body) if n in named] for name, macro in named.items()
    }
    ordered = [named[name] for name in TopologicalSorter(calls).static_order()]
    return [*ordered, _listing([macro for macro in written if not macro.name.startswith("_")])]


@cache
def public() -> dict[str, Macro]:
    """Those that have a description."""
    return {macro.name: macro for macro in macros() if macro.comment and not macro.name.startswith("_")}
