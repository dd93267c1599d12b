import re

import pytest
from helpers import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


@pytest.mark.parametrize(
    "page", [page for page in PAGES if "```sql" in page.read_text()], ids=lambda page: page.name
)
def test_sql_examples_run(con, study, page):
    for block in re.findall(r"```sql\n(.*?)```", page.read_text(), re.DOTALL):
        for statement in con.extract_statements(block):
            rows = con.execute(statement).fetchall()
            assert rows or statement.type.name != "SELECT", statement.query


def test_links_resolve():
    for page in PAGES:
        for target in re.findall(r"\]\((?!https?:)([^)#]+)", page.read_text()):
            assert (page.parent / target).exists(), f"{page.name}: {target}"


def test_every_function_is_listed_and_documented_with_an_example_that_runs(con, study):
    listed = con.execute("FROM duckfdr_functions()").fetchall()
    public = "database_name = 'temp' AND NOT starts_with(function_name, '_duckfdr_')"
    assert {row[:1] for row in listed} == set(
        con.execute(f"SELECT function_name FROM duckdb_functions() WHERE {public}").fetchall()
    )
    manual = "".join(page.read_text() for page in PAGES)
    for name, signature, description, example in listed:
        assert (
            signature.startswith(name + "(")
            and description.endswith(".")
            and name in example
            and name in manual
        )
        assert con.execute(example).fetchall(), example
