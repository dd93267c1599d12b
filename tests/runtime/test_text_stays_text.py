"""Quotes, backslashes and comment marks in every text argument of every function."""

import re
import shutil

import duckdb
import pytest
from helpers import query, refused

from duckfdr.api import catalog
from duckfdr.api.options import _arguments
from duckfdr.support.arguments import TABLE_ARGUMENTS
from duckfdr.support.sql_text import identifier, literal

# Each quote stands once, so SQL that took one for its own would not parse.
MARKS = "odd' \" \\ -- /* ; $$ {0} %s \u00a0end"
# A table argument goes one way for a name, a quoted name, and each kind of file.
NAMES = [
    "odd' -- ; end",
    identifier(MARKS),
    MARKS + ".vcf",
    MARKS + ".parquet",
    MARKS + ".tsv",
    [MARKS, "\\"],
]
FUNCTIONS = [name for name, macro in catalog.public().items() if macro.required]


def with_argument(macro, name):
    """The function's example, with a parameter in place of this argument."""
    head, _, tail = macro.example.rpartition(f" {macro.name}(")
    words = re.findall(r"'[^']*'|\w+|:=|\s+|.", "(" + tail)
    given = ["".join(argument).strip() for argument in _arguments(words, 0)]
    rest = tail[len(",".join(map("".join, _arguments(words, 0)))) :]
    if name in macro.required:
        given[macro.required.index(name)] = "$1"
    else:
        given = [*(own for own in given if not own.startswith(f"{name} :=")), f'"{name}" := $1']
    return f"{head} {macro.name}({', '.join(given)}{rest}"


@pytest.mark.slow
@pytest.mark.parametrize("function", FUNCTIONS)
def test_every_argument(con, study, function):
    macro = catalog.public()[function]
    for name in macro.required + macro.options:
        if re.fullmatch(r"true|false|\d.*", macro.defaults.get(name, "")):
            continue
        for text in NAMES if name in TABLE_ARGUMENTS else [MARKS]:
            try:
                con.execute(with_argument(macro, name), [text]).fetchall()
            except duckdb.Error as error:
                message = str(error).partition("\nLINE")[0]
                assert not re.search("Parser Error|Python exception", message), (name, text)
                assert "odd" not in message or " -- " in message, (name, text)


@pytest.mark.slow
@pytest.mark.parametrize("function", FUNCTIONS)
def test_files_in_a_folder_of_such_a_name_give_the_same_rows(con, study, study_folder, function):
    folder = MARKS.replace("/*", "").replace("\\", "") + "/" + "b\\c"
    shutil.copytree(study_folder, folder)
    example = catalog.public()[function].example
    # After FROM or JOIN a path is DuckDB's own to read.
    moved = re.sub(
        r"(?<=[(,=])( ?)'(\w+\.[a-z.]+)'", lambda path: " " + literal(f"{folder}/{path[2]}"), example
    )
    if " LIMIT " in example:
        assert len(query(con, moved)) == len(query(con, example))
    else:
        assert sorted(map(str, con.execute(moved).fetchall())) == sorted(
            map(str, con.execute(example).fetchall())
        )


def test_a_reference_cannot_end_its_string(con, study):
    attack = 'gwas.tsv") UNION ALL BY NAME SELECT error("it ran'
    with pytest.raises(duckdb.Error, match=r"there is no file 'gwas\.tsv"):
        con.execute("FROM match_alleles('gwas.tsv', ?)", [attack + ".tsv"])
    expected = con.execute("FROM match_alleles('gwas.tsv', 'geno.vcf.gz')").fetchall()
    shutil.copy("geno.vcf.gz", name := 'a"b\\c.vcf.gz')
    con.execute(f"CREATE TABLE {identifier(MARKS)} AS FROM read_variants('geno.vcf.gz')")
    for reference in (name, [name], identifier(MARKS)):
        assert con.execute("FROM match_alleles('gwas.tsv', ?)", [reference]).fetchall() == expected


@pytest.mark.parametrize(
    "text", [MARKS, "\\'", "a\nb\r\t", "é\u2003'\u2003", "", "plain/a-b.tsv", "--", "/*"]
)
def test_quoted_text_comes_back_whole(con, text):
    found = con.execute(f"SELECT {literal(text)} AS {identifier(text + 'x')}, {literal([text])}")
    assert found.description[0][0] == text + "x"
    assert found.fetchall() == [(text, [text])]


def test_a_nul_is_refused(con):
    refused(con, "FROM fdr_adjust('a' || chr(0) || '.parquet', p)", "NUL character")
