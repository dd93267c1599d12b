"""What release 62c0a4f offered still stands. released_interface.json was written by running it."""

import json
import re
import tomllib
from inspect import signature

import pytest
from helpers import ROOT, command

import duckfdr
from duckfdr import plot

FUNCTIONS = json.loads((ROOT / "tests/api/released_interface.json").read_text())
PYTHON = {
    duckfdr.connect: "database=':memory:', **duckdb_options",
    duckfdr.register: "con, *, scheduler=None, checkpoint=None",
    duckfdr.query: "con, sql, dialect='duckdb', params=None",
    duckfdr.create_engine: "database=':memory:', **options",
    plot.qq: "result, column=None, ax=None",
    plot.manhattan: "result, blocks=None, fdr=0.05, column=None, ax=None",
    plot.discoveries: "result, max_fdr=0.2, column='qvalue', ax=None",
    plot.noise: "result, fit, column=None, ax=None",
    plot.ash_diagnostics: "result, fit, beta='beta', se='se', axes=None",
    plot.rank_cover: "result, x, y, metric='manhattan', ax=None",
}
FLAGS = {
    "--help": "-f --file -o --output -d --database --threads --keep --dialect --scheduler --checkpoint --version",
    "serve --help": "--port --host --allow --write --threads",
}


def only_grew(released, current):
    """New options may follow the old ones."""
    return current == released or current.startswith(released.removesuffix(")") + ", ")


def test_sql_functions_keep_their_parameters_defaults_and_columns(con, study):
    current = dict(con.execute("SELECT name, signature FROM duckfdr_functions()").fetchall())
    assert len(FUNCTIONS) == 44
    for released in FUNCTIONS:
        assert only_grew(released["signature"], current[released["signature"].partition("(")[0]])
        described = con.execute("DESCRIBE " + released["query"]).fetchall()
        assert ", ".join(f"{row[0]} {row[1]}" for row in described) == released["columns"]


@pytest.mark.parametrize("function", PYTHON, ids=lambda function: function.__name__)
def test_python_functions_keep_their_parameters(function):
    found = signature(function)
    bare = [parameter.replace(annotation=parameter.empty) for parameter in found.parameters.values()]
    assert only_grew(
        f"({PYTHON[function]})", str(found.replace(parameters=bare, return_annotation=found.empty))
    )


@pytest.mark.parametrize("arguments", FLAGS)
def test_the_command_keeps_its_flags(arguments):
    shown = command("duckfdr", *arguments.split()).stdout
    assert set(FLAGS[arguments].split()) <= set(re.findall(r"--?\w+", shown))


def test_every_folder_is_installed():
    listed = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["setuptools"]["packages"]
    layers = ("api", "sql", "udfs", "loaders", "kernels", "support")
    files = [path for layer in layers for path in (ROOT / layer).rglob("*") if path.suffix in (".py", ".sql")]
    assert {".".join(["duckfdr", *path.parent.relative_to(ROOT).parts]) for path in files} <= set(listed)
