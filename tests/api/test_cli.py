import duckdb
import pytest
from helpers import ROOT, command
from python_calamine import CalamineWorkbook

from duckfdr.api import catalog
from duckfdr.api.connection import register_without_cursors

SCAN = "FROM qtl_scan('geno.vcf.gz', 'expr.bed.gz', covariates := 'cov.txt')"


def test_demo(here):
    done = command("duckfdr", "demo", "--keep", "study", "-o", "egenes.csv")
    found = duckdb.sql(
        "SELECT count(*), avg(has_eqtl::INT) FROM 'egenes.csv' JOIN 'study/truth.tsv' USING (phenotype_id)"
    )
    [(count, true)] = found.fetchall()
    assert f"Found {count} eGenes" in done.stdout and count > 80 and true > 0.9
    assert "will not overwrite" in command("duckfdr", "demo", "--keep", "study").stderr


@pytest.mark.parametrize("name", ["out.parquet", "out.tsv", "out.csv.gz"])
def test_output_files(study, name):
    (study / "script.sql").write_text(f"SET threads = 2;\n-- a comment; with a semicolon\n{SCAN};", "utf-16")
    assert command("duckfdr", "-f", "script.sql", "-o", name).returncode == 0
    assert duckdb.sql(f"FROM '{name}'").fetchall() == duckdb.sql("FROM 'pairs.parquet'").fetchall()


def test_a_pipe_gets_every_row():
    assert command("duckfdr", "SELECT range AS i, 'a' AS s FROM range(500)").stdout.split("\n")[::500] == [
        "i\ts",
        "499\ta",
    ]


@pytest.mark.parametrize("name", ["out.parquet", "out.tsv"])
def test_a_failed_query_leaves_the_old_file(here, name):
    (here / name).write_text("old")
    done = command("duckfdr", "SELECT z_from_p(range / 500000) FROM range(600000)", "-o", name)
    assert done.returncode == 1 and [(p.name, p.read_text()) for p in here.iterdir()] == [(name, "old")]
    assert done.stderr.startswith("duckfdr: z_from_p: p must be between 0 and 1")


@pytest.mark.parametrize(
    "arguments, message",
    [
        (["FROM qtl_scan('no.vcf', 'no.bed')"], "duckfdr: qtl_scan: there is no file 'no.vcf'.\n"),
        (["SELEC 1"], "syntax error"),
        (["-f", "no.sql"], "No such file or directory: 'no.sql'"),
        (["SELECT 1", "-o", "x.doc"], "must end in .parquet"),
        (["SELECT 1", "-o", "no/x.csv"], "a folder that exists"),
        (["CREATE TABLE t (i INT)", "-o", "x.csv"], "nothing to write"),
    ],
)
def test_errors_are_one_sentence(here, arguments, message):
    done = command("duckfdr", *arguments)
    assert done.returncode == 1 and message in done.stderr and done.stderr.count("\n") == 1


def test_geuvadis_example(geuvadis):
    assert command("bash", ROOT / "examples/geuvadis.sh").stdout.count("ENSG") == 311


def test_every_statement_with_rows_prints_them(here):
    script = """
        CREATE TABLE t AS SELECT 'a' AS k, 1 AS x; SET threads = 1;
        INSERT INTO t VALUES ('b', 2) RETURNING x; INSERT INTO t VALUES ('b', 3);
        PREPARE q AS SELECT ? AS y; EXECUTE q(7);
        PIVOT t ON k USING sum(x)"""
    assert command("duckfdr", script, "-o", "out.csv").stdout == "x\n2\ny\n7\n"
    assert (here / "out.csv").read_text() == "a,b\n1,5\n"


def test_a_workbook_keeps_text_as_text(con, here):
    sql = "SELECT unnest(['SEPT2', '=1+1', '-5UTR', '007']) AS gene, 1.5e-300 AS p, NULL::INT AS n, 'inf'::DOUBLE AS z"
    assert not command("duckfdr", sql, "-o", "out.xlsx").returncode
    rows = CalamineWorkbook.from_path("out.xlsx").get_sheet_by_index(0).to_python()
    assert rows == [
        ["gene", "p", "n", "z"],
        *([gene, 1.5e-300, "", "inf"] for gene in ("SEPT2", "=1+1", "-5UTR", "007")),
    ]
    assert "at most 1,048,575 rows" in command("duckfdr", "FROM range(2000000)", "-o", "big.xlsx").stderr
    assert [path.name for path in here.iterdir()] == ["out.xlsx"]


@pytest.mark.slow
def test_compile_leaves_nothing_to_compile(study):
    assert command("duckfdr", "compile").stdout.splitlines()[-1].startswith("Done")
    scan = "FROM rem_pvalue('geno.vcf.gz', 'expr.bed.gz', covariates := 'cov.txt', resampling := 'shared')"
    done = command("duckfdr", scan)
    assert done.returncode == 0 and "Compiling" not in done.stderr


@pytest.mark.slow
def test_a_query_gets_every_macro_that_it_needs(study):
    for macro in catalog.public().values():
        with register_without_cursors(duckdb.connect(), macro.example) as con:
            assert con.execute("DESCRIBE " + macro.example).fetchall()


def test_a_script_may_end_in_a_comment():
    assert command("duckfdr", "SELECT 1 AS a; -- the end").stdout == "a\n1\n"


@pytest.mark.parametrize("name", ["out.parquet", "out.tsv", "out.xlsx"])
def test_a_replaced_file_stays_as_private_as_it_was(here, name):
    (path := here / name).write_text("old")
    path.chmod(0o600)
    assert command("duckfdr", "SELECT 1 AS a", "-o", name).returncode == 0
    assert path.stat().st_mode & 0o777 == 0o600 and path.read_bytes() != b"old"


def test_a_write_protected_file_is_kept(here):
    (path := here / "out.tsv").write_text("old")
    path.chmod(0o444)
    done = command("duckfdr", "SELECT error('it ran')", "-o", "out.tsv")
    assert done.returncode == 1 and "write-protected" in done.stderr and path.read_text() == "old"


def test_parameters_are_values(here):
    sql = """CREATE VIEW v AS FROM range(5) WHERE range >= $least; -- $unknown
             SELECT min(range), 1 -$minus, $Day::DATE + 1, $id, $odd, '$day' FROM v"""
    values = ["least=2.4", "minus=-1", "day=2026-01-31", "id=007", "odd=' || error('it ran') || '=\\"]
    done = command("duckfdr", sql, *(f"--param={value}" for value in values))
    row = done.stdout.splitlines()[1].split("\t")
    assert row == ["3", "2", "2026-02-01", "007", "' || error('it ran') || '=\\", "$day"]


def test_parameters_name_files(study):
    sql = "COPY (FROM qtl_scan('geno.vcf.gz', $what || '.bed.gz', region := $region)) TO $out"
    done = command("duckfdr", sql, "--param=what=expr", "--param=region=chr2", "--param=out=my pairs.parquet")
    assert duckdb.sql("SELECT DISTINCT chrom FROM 'my pairs.parquet'").fetchall() == [("chr2",)], done.stderr


@pytest.mark.parametrize(
    "arguments, message",
    [
        (["SELECT $day"], "needs a value for $day"),
        (["SELECT '$day'", "--param", "day=1"], "has no $day"),
        (["SELECT $day", "--param", "day"], "takes name=value"),
        (["SELECT $day", "--param", "day=1", "--param", "DAY=2"], "gives DAY twice"),
    ],
)
def test_a_mistake_in_parameters(arguments, message):
    done = command("duckfdr", *arguments)
    assert done.returncode == 1 and message in done.stderr
