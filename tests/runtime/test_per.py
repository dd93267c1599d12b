"""Every function that takes `per` refuses a quoted name, which would pool all the groups."""

import re

import pytest
from helpers import query, refused

from duckfdr.api.catalog import public

EXAMPLES = {name: macro.example for name, macro in public().items() if "per" in macro.options}
ROWS = {"p": [0.01, 0.02, 0.03, 0.04], "tissue": ["a_1", "a_1", "a_2", "b_1"], "5' end, (x)": [1, 1, 2, 1]}


def with_per(name, per):
    call = re.compile(rf"(FROM {name}\(.*?)\)( WHERE .*| ORDER .*| LIMIT .*)?$")
    return call.sub(rf"\1, per := {per})", EXAMPLES[name])


@pytest.mark.parametrize("name", EXAMPLES)
@pytest.mark.parametrize("per", ["'tissue'", "['tissue']"])
def test_every_function_refuses_a_quoted_name(con, study, name, per):
    refused(con, with_per(name, per), "is text, not a column")


@pytest.mark.parametrize(
    "per",
    [
        "('tissue', 'p')",
        "(tissue, 'p')",
        "(upper(tissue), 'it''s, (x', p)",
        "['tissue', 'p']",
        "ARRAY['tissue']",
        "{'key': 'tissue'}",
    ],
)
@pytest.mark.parametrize("call", ["fdr_adjust(t, p", "z_reg_fdr(t, tissue, p"])
def test_a_quoted_name_is_refused_in_any_place(con, call, per):
    refused(con, f"FROM {call}, per := {per})", "is text, not a column", t=ROWS)


@pytest.mark.parametrize(
    "per",
    [
        "(tissue, p > 1)",
        "[tissue]",
        "(split_part(tissue, '_', 1), split_part(tissue, '_', 2))",
        "(concat(tissue, 'x', 'y'), tissue IN ('a', 'b', 'c'))",
        "(CASE WHEN tissue = 'a_1' THEN 'x' ELSE 'y' END, tissue)",
        """(tissue, "5' end, (x)")""",
    ],
)
def test_a_tuple_of_columns_or_expressions_makes_groups(con, per):
    found = query(con, f"FROM fdr_adjust(t, p, 'bonferroni', per := {per})", t=ROWS)
    assert found.qvalue.tolist() == [0.02, 0.04, 0.03, 0.04]


@pytest.mark.parametrize("name", EXAMPLES)
def test_every_function_takes_a_tuple(con, study, name):
    whole = query(con, with_per(name, "NULL"))
    assert len(query(con, with_per(name, "(1, 2)"))) == len(whole)
