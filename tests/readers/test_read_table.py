"""A table by path reads the same however it was saved."""

import bz2
import datetime
import gzip
import os
from pathlib import Path

import pytest
import xlsxwriter
from helpers import query, refused, shared

from duckfdr.loaders.tables.survey import survey

PLAIN = "gene\tchrom\treads\tbeta\tse\ngé1\t1\t10\t-1.25\t0.5\ng2\t2\tNA\tNA\tNA\nnan\tX\t7\t0.003\t1e-05\n"
ROWS = [("gé1", "1", 10, -1.25, 0.5), ("g2", "2", None, None, None), ("nan", "X", 7, 0.003, 1e-5)]
COMMAS = PLAIN.replace("\t", ",")
SAVED = {
    "txt": PLAIN.encode(),
    "bom and crlf": COMMAS.replace("\n", "\r\n").encode("utf-8-sig"),
    "mixed line ends": PLAIN.replace("\n", "\r\n", 2).encode(),
    "old mac": PLAIN.replace("\n", "\r").encode(),
    "utf-16": PLAIN.encode("utf-16"),
    "utf-16-be": PLAIN.encode("utf-16-be"),
    "windows": COMMAS.encode("cp1252"),
    "windows with a dash": ("Table \u2013 1\n" + COMMAS).encode("cp1252"),
    "decimal commas": PLAIN.replace("\t", ";").replace(".", ",").encode(),
    "title": ("Results of run 2,,,,\n,,,,\n" + COMMAS).encode(),
    "headings": ("Place,,,Effect,\n" + COMMAS).encode(),
    "comments": ("# made by a script\n" + COMMAS + "# done\n").encode(),
    "empty rows": (COMMAS + ",,,,\n,,,,\n\n").encode(),
    "empty columns": COMMAS.replace("\n", ",,\n").encode(),
    "excel's missing": PLAIN.replace("NA", "#N/A").encode(),
    "other missing": PLAIN.replace("NA\tNA\tNA", ".\tNaN\tnull").encode(),
    "unicode minus": PLAIN.replace("-", "\u2212").encode(),
    "spaces around": PLAIN.replace("\t", " , ").encode(),
    "padded": PLAIN.replace("\t", "   ").encode(),
    "pipes": PLAIN.replace("\t", "|").encode(),
    "all quoted": "".join('"' + line.replace(",", '","') + '"\n' for line in COMMAS.splitlines()).encode(),
    "single quotes": "".join("'" + line.replace(",", "','") + "'\n" for line in COMMAS.splitlines()).encode(),
    "gzip": gzip.compress(PLAIN.encode()),
    "bzip2": bz2.compress(PLAIN.encode()),
}


def read(con, text, name="t.csv"):
    Path(name).write_bytes(text if isinstance(text, bytes) else text.encode())
    result = con.sql(f"FROM read_table('{name}')")
    return dict(zip(result.columns, map(str, result.types))), result.fetchall()


@pytest.mark.parametrize("way", SAVED)
def test_ways_of_saving(con, here, way):
    types, rows = read(con, SAVED[way], "t.txt")
    assert rows == ROWS
    assert types == {
        "gene": "VARCHAR",
        "chrom": "VARCHAR",
        "reads": "BIGINT",
        "beta": "DOUBLE",
        "se": "DOUBLE",
    }
    found = con.execute("SELECT gene, qvalue FROM fdr_adjust('t.txt', se)").fetchall()
    assert found == [("gé1", 0.5), ("g2", None), ("nan", 2e-5)]


def test_a_workbook(con, here, caplog):
    with xlsxwriter.Workbook("t.xlsx") as book:
        book.add_worksheet("empty")
        sheet = book.add_worksheet("results")
        sheet.write("B1", "Results, of run 2")
        for row, values in enumerate([PLAIN.split()[:5], *ROWS], 2):
            sheet.write_row(row, 1, values)
        sheet.write_formula("E5", "=NA()", None, "#N/A")
        book.add_worksheet("notes").write("A1", "text")
    assert con.execute("FROM read_table('t.xlsx')").fetchall() == ROWS and "and not notes" in caplog.text
    assert con.execute("SELECT count(qvalue) FROM fdr_adjust('t.xlsx', se)").fetchall() == [(2,)]
    Path("cut.xlsx").write_bytes(Path("t.xlsx").read_bytes()[:2000])
    refused(con, "FROM read_table('cut.xlsx')", "'cut.xlsx' is a zip archive, or a workbook that is damaged")


@pytest.mark.parametrize(
    "text, names, first",
    [
        ('"","p"\n"g1",0.5\n"g2",0.25\n', "column0 p", ("g1", 0.5)),
        ('"p" "q"\n"1" 0.5 1\n"2" 0.25 2\n', "column0 p q", (1, 0.5, 1)),
        ("p,q,\ng1,0.5,1\ng2,0.25,2\n", "column0 p q", ("g1", 0.5, 1)),  # and then saved by Excel
        ("g,p,\ng1,0.5,odd\ng2,0.25,\n", "g p column2", ("g1", 0.5, "odd")),
        ("p\n0,5\n0,25\n", "p", (0.5,)),
        ("g1,0.5\ng2,0.25\n", "column0 column1", ("g1", 0.5)),
        ("p,P,id\n1,2,007\n", "p P_1 id", (1, 2, "007")),
        ('g,note\ng1,"two\nlines, and ""quotes"""\ng2,b\n', "g note", ("g1", 'two\nlines, and "quotes"')),
        ('"g"\t"note"\n"g1"\t"a \\"b\\" c"\n', "g note", ("g1", 'a "b" c')),
        ("# made 2020, by me, today\nid,x,p\na,1,0.5\n", "id x p", ("a", 1, 0.5)),
        ("x,p\nNA,NA\n1,0.5\n", "x p", (None, None)),
        ("x,p\n,\nNA,NA\n1,0.5\n", "x p", (None, None)),
        ("a,b\n12345678901234567890123,01.10\n", "a b", ("12345678901234567890123", "01.10")),
        ("g,terms\ng1,a;b\ng2,c;d\n", "g terms", ("g1", "a;b")),
        ("g\tdepths\tp\ng1\t10,12\t0.5\n", "g depths p", ("g1", "10,12", 0.5)),
        (
            "a,ok,day,z\nT,TRUE,2024-02-01,-Inf\nT,NA,NA,1\n",
            "a ok day z",
            ("T", True, datetime.date(2024, 2, 1), -1e999),
        ),
        ("g,day\ng1,01/02/2024\ng2,01/13/2024\n", "g day", ("g1", datetime.date(2024, 1, 2))),
    ],
)
def test_names_and_types(con, here, text, names, first):
    types, rows = read(con, text)
    assert list(types) == names.split() and rows[0] == first


def test_a_value_far_down_decides_the_type_and_duckdb_does_the_scan(con, here):
    text = "chrom,pos,p,note\n" + "1,5,0.5,\n" * 200_000 + "X,5.5,\u22120,late\n"
    types, rows = read(con, text)
    assert list(types.values()) == ["VARCHAR", "DOUBLE", "DOUBLE", "VARCHAR"] and rows[-1] == (
        "X",
        5.5,
        0,
        "late",
    )
    for encoding in ("utf-8", "utf-16", "cp1252"):
        Path("t.csv").write_text(COMMAS, encoding)
        assert survey(["t.csv"], 1).layouts["t.csv"].scanner


def test_a_glob_matches_columns_by_name_and_keeps_partitions(con, here):
    for tissue, text in (("liver", "g,p\na,1\n"), ("lung", "p;g\n0,5;b\n# end\n"), ("skin", "")):
        Path(f"tissue={tissue}").mkdir()
        Path(f"tissue={tissue}/r.csv").write_text(text)
    found = con.execute("SELECT g, p, tissue FROM lfdr_qvalue('*/r.csv', p, per := tissue)").fetchall()
    assert found == [("a", 1, "liver"), ("b", 0.5, "lung")]
    Path("tissue=lung/r.csv").write_text("g,q\nb,1\n")
    refused(con, "FROM read_table('*/r.csv')", "'tissue=lung/r.csv' lacks the column p")


@pytest.mark.parametrize(
    "text, message",
    [
        ("g,p\na,0.5\nb,<0.001\n", "There is '<0.001' in p of 't.csv', where a number should be"),
        ("g\tp\na\t1,234\n", "There is '1,234' in p of 't.csv'"),
        (
            "g,p,q\n" + "a,0.5,1\n" * 40 + "b,0.1\n",
            "fdr_adjust: 't.csv' line 42 has 2 fields, but the header has 3",
        ),
        ("", "'t.csv' is empty"),
        (gzip.compress(os.urandom(9000).hex("\n", 4).encode())[:-900], "'t.csv' is truncated"),
    ],
    ids=range(5),
)
def test_a_refusal_names_file_and_cause(con, here, text, message):
    Path("t.csv").write_bytes(text if isinstance(text, bytes) else text.encode())
    refused(con, "FROM fdr_adjust('t.csv', p)", message)
    refused(con, "FROM z_reg_fdr('absent.txt', g, p)", "z_reg_fdr: there is no file 'absent.txt'")


@pytest.mark.parametrize("ending", ["parquet", "csv"])
@pytest.mark.parametrize("path", ["a..b", "../up", "./dir/x", "dir/v1.2.3/x", 'a "b"', "a[1]"])
def test_a_path_is_not_parsed_as_a_name(con, study, monkeypatch, path, ending):
    Path("in/dir/v1.2.3").mkdir(parents=True)
    monkeypatch.chdir("in")
    con.execute(f"COPY (FROM read_phenotypes('../expr.bed.gz')) TO '{path}.{ending}'")
    for call in ("ash_fit('{}', value, 1)", "ash_lfdr('{}', value, 1)", "read_phenotypes('{}')"):
        assert len(query(con, "FROM " + call.format(f"{path}.{ending}"))) in (1, 80 * 80)


def test_odd_names_of_tables_and_lists_of_them(con):
    con.execute('CREATE TABLE "my-table 1" AS SELECT 0.5 AS p; CREATE TABLE "a.b" AS SELECT 0.125 AS p')
    assert con.execute('SELECT qvalue FROM fdr_adjust("my-table 1", p)').fetchall() == [(0.5,)]
    both = """SELECT qvalue FROM fdr_adjust(['my-table 1', '"a.b"'], p)"""
    assert con.execute(both).fetchall() == [(0.5,), (0.25,)]


@pytest.mark.parametrize(
    "name, p, adjusted",
    [
        ("cases/deseq2-na/res.csv", "pvalue", "[1.2e-4, NULL, 0.8][row_number() OVER ()]"),
        ("cases/limma-short-header/top.tsv", '"P.Value"', "[0.0018, 0.77, 0.105][row_number() OVER ()]"),
        ("cases/txt-table/top.txt", "p", "[0.02, 0.5][row_number() OVER ()]"),
        ("real/deseq2/r_test_res_outliers.csv", "pvalue", "padj"),
    ],
)
def test_files_that_r_wrote(con, name, p, adjusted):
    found = query(
        con, f"SELECT qvalue, {adjusted}::DOUBLE AS expected FROM fdr_adjust('{shared(name)}', {p})"
    )
    assert found.qvalue.tolist() == pytest.approx(found.expected.tolist(), nan_ok=True)
