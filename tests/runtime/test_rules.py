"""The rules that hold for every function that adds columns to rows."""

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from helpers import query

import duckfdr

# Each call reads a column x that lies between 0 and 1, and adds the column named beside it.
CALLS = [
    ("fdr_adjust({}, x{})", "qvalue"),
    ("lfdr_qvalue({}, x{})", "qvalue"),
    ("ash_lfdr({}, 1 / (x + 0.1) - 1, 1{})", "qvalue"),
    ("cashr_lfdr({}, 1 / (x + 0.1) - 1, 1{})", "qvalue"),
    ("ash_diagnostics({}, 1 / (x + 0.1) - 1, 1{})", "marginal_cdf"),
    ("oracle_lfdr({}, x, 1, id % 2{})", "qvalue"),
    ("pleiotropy_lfdr({}, 1 / (x + 0.1) - 1, sin(id){})", "qvalue"),
    ("z_reg_variants({}, id % 20, 1 / (x + 0.1) - 1{})", "pip"),
]
pytestmark = pytest.mark.parametrize("call, result", CALLS)


@pytest.fixture
def rows():
    return pd.DataFrame({"id": np.arange(400)[::-1], "x": np.random.default_rng(1).random(400)})


def test_any_kind_of_table(con, here, rows, call, result):
    expected = query(con, "FROM " + call.format("t", ""), t=rows)
    assert expected[["id", "x"]].equals(rows)
    con.execute("CREATE SCHEMA s; CREATE TABLE s.u AS FROM t; COPY t TO 'it''s.parquet'; COPY t TO 't.csv'")
    arrow = pa.Table.from_pandas(rows)  # noqa: F841  (DuckDB finds it by name)
    for source in ("s.u", "'it''s.parquet'", "'*.parquet'", "'t.csv'", "arrow", "rows", "input"):
        assert con.execute("WITH input AS (FROM t) FROM " + call.format(source, "")).df().equals(expected)


def test_a_result_replaces_a_stale_column_and_no_name_is_captured(con, rows, call, result):
    expected = query(con, "FROM " + call.format("t", ""), t=rows)[result]
    names = [
        result.upper(),
        "p",
        "z",
        "per",
        "tbl",
        "result",
        "rows",
        "c",
        "g",
        "k",
        "method",
        "gene",
        "input",
    ]
    found = query(con, "FROM " + call.format("t", ""), t=rows.assign(**dict.fromkeys(names, -1)))
    assert found[result].equals(expected) and list(found.columns[:14]) == ["id", "x", *names[1:]]


def test_missing_values_do_not_count(con, rows, call, result):
    expected = query(con, "FROM " + call.format("t", ""), t=rows)[result]
    con.execute("CREATE VIEW u AS FROM t UNION ALL VALUES (1, NULL), (2, 'nan'::DOUBLE)")
    found = con.execute(f"SELECT {result} FROM " + call.format("u", "")).fetchall()
    assert [value for (value,) in found] == [*expected, None, None]


def test_empty_input(con, rows, call, result):
    found = query(con, "FROM " + call.format("t", ""), t=rows[:0])
    assert found.empty and result in found.columns


def test_per_and_filters(con, rows, call, result):
    found = query(con, "FROM " + call.format("t", ", per := nullif(id // 200, 0)"), t=rows)
    alone = query(con, "FROM " + call.format("u", ""), u=rows[200:])
    assert found[result][200:].tolist() == alone[result].tolist()
    # A filter on the result must not reach the input.
    kept = query(con, "FROM " + call.format("u", "") + " WHERE x < 0.1")
    assert kept[result].tolist() == alone[result][alone.x < 0.1].tolist()


def test_order_and_threads_do_not_matter(con, rows, call, result):
    expected = query(con, "FROM " + call.format("t", "") + " ORDER BY id", t=rows)
    other = duckfdr.connect(threads=1)
    assert query(other, "FROM " + call.format("t", "") + " ORDER BY id", t=rows.sample(frac=1)).equals(
        expected
    )
