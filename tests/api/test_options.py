import duckdb
import pytest
from helpers import command, query, refused

import duckfdr


@pytest.mark.parametrize(
    "call, message",
    [
        ("rem_pvalue('g', 'p', permutations := 100)", "no option permutations. Did you mean resamples?"),
        ("qtl_scan('g', 'p', NULL, Covariate => 'c')", "no option covariate. Did you mean covariates?"),
        ("qtl_scan('g', 'p', covariates = 'x')", "write covariates := in place of covariates ="),
        (
            "fdr_adjust((FROM t), f(p, xyz := 1), per := [1, 2], xyz := 1)",
            "xyz. Its options are: method, n_tests, per",
        ),
    ],
)
def test_a_misspelt_option_is_named(con, call, message):
    with pytest.raises(duckdb.BinderException, match=message):
        duckfdr.query(con, f"FROM {call}")


def test_the_command_line_names_it_too():
    done = command("duckfdr", "FROM rem_pvalue('g', 'p', seeds := 2)")
    assert done.stderr == "duckfdr: rem_pvalue: there is no option seeds. Did you mean seed?\n"


def test_a_plain_connection_gets_a_hint_where_the_error_is_ours(con, study):
    refused(con, "FROM qtl_scan('geno.vcf.gz', 'expr.bed.gz', 'covariates' = 'cov.txt')", "name := value")


def test_comparisons_strings_and_comments_are_left_alone(con, study):
    sql = """WITH t AS (SELECT *, is_control::INTEGER AS per FROM 'effects.parquet') -- ash_fit(t, nothing := 1)
             SELECT 'ash_fit(t, nothing := 1)' FROM biashr_fit(t, beta, se, per = 1, se = se)"""
    assert len(duckfdr.query(con, sql).fetchall()) == 1


def test_a_number_or_a_flag_may_come_as_text(con, study):
    sql = "FROM rem_pvalue('geno.vcf.gz', 'expr.bed.gz', resamples := $1, min_maf := $2, beta := $3, seed := $4)"
    seed = 2**62 + 1
    as_text = con.execute(sql, ["50", "0.1", "false", str(seed)]).df()
    assert as_text.equals(con.execute(sql, [50, 0.1, False, seed]).df())
    assert query(con, "SELECT fisher_z('2', '30') = fisher_z(2, 30) AND z_from_p('0.05', '-1') < 0 AS ok").ok[
        0
    ]
