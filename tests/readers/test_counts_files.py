"""Tables of counts: what is no sample, no gene or no count, and quantifiers' files."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import query, refused, shared, write
from numpy.testing import assert_allclose

SAMPLES = ["A1", "A2", "B1", "B2"]
GENES = [f"ENSG{i:04d}" for i in range(80)]
RNG = np.random.default_rng(1)
COUNTS = pd.DataFrame(RNG.poisson(np.outer(RNG.lognormal(5, 1.5, 80), [1, 2, 4, 0.5])), GENES, SAMPLES)
COUNTS.index.name = "gene"
TOTALS = COUNTS.sum().to_dict()


def totals(con, source):
    return dict(con.execute("SELECT sample_id, total FROM library_sizes(?)", [source]).fetchall())


@pytest.mark.parametrize("name", ["GC", "Gene.Length", "ENTREZID", "Total", "baseMean", "A1_TPM", "Both"])
@pytest.mark.parametrize("place", [0, 2, 4])
def test_a_column_that_is_no_sample(con, here, caplog, name, place):
    table = COUNTS.copy()
    table.insert(
        place, name, COUNTS.sum(axis=1) if name == "Both" else np.arange(80) + 500 + ("TPM" in name) / 2
    )
    table.to_csv("c.csv")
    assert totals(con, "c.csv") == TOTALS
    assert (name in caplog.text) != (name == "Gene.Length")  # that is used, for TPM


@pytest.mark.parametrize("name", ["Library size", "no_feature", "Gesamt"])
def test_a_row_that_is_no_gene(con, here, caplog, name):
    extra = COUNTS.sum() if name == "Gesamt" else COUNTS.sum() // 7
    pd.concat([COUNTS, extra.to_frame(name).T]).to_csv("c.csv")
    assert totals(con, "c.csv") == TOTALS and name in caplog.text


def test_a_sample_may_be_named_like_a_description(con, tiny):
    Path("g.vcf").write_text(Path("g.vcf").read_text().replace("s3", "GC"))
    write("p.txt", f"gene {tiny.across(tiny.samples).replace('s3', 'GC')} | g {tiny.across(tiny.y)}")
    assert_allclose(query(con, "FROM qtl_scan('g.vcf', 'p.txt', NULL)").slope, tiny.slope(), 1e-5)


def test_samples_with_such_names_can_be_kept(con, here):
    COUNTS.set_axis(["CPM-01", "LEN", "GC", "B2"], axis=1).to_csv("c.csv")
    assert set(totals(con, "c.csv")) == {"CPM-01", "LEN", "B2"}
    found = query(con, "FROM library_sizes('c.csv', samples := ['GC', 'B2'])")
    assert found.total.tolist() == [TOTALS["B2"], TOTALS["B1"]]


def test_stars_strand_is_chosen_alike_for_one_protocol(con, here):
    for name, reverse in {"a": 84, "b": 79, "c": 83, "d": 50}.items():
        write(f"{name}.tab", f"N_unmapped 9 9 9 | g1 100 {100 - reverse} {reverse}")
    assert totals(con, "*.tab") == {"a": 84, "b": 79, "c": 83, "d": 100}


def test_a_gcts_own_sizes_tell_its_descriptions(con, here):
    rows = "".join(f" | p{i} 7 {i} 1" for i in range(2))
    write("c.gct", "#1.3 | 2 2 1 40 | id rank x y" + " | site na a b" * 40 + rows)
    assert totals(con, "c.gct") == {"x": 1, "y": 2}


def save_quantified(program, sample):
    counts = COUNTS[sample]
    others = {"length": 900, "effective": 720.5, "tpm": counts / counts.sum() * 1e6}
    table = pd.DataFrame({**others, "count": counts, "none": counts // 50})
    summaries = "N_unmapped N_multimapping N_noFeature N_ambiguous" if "STAR" in program else ""
    path, columns, header = {
        "HTSeq": ("{}.htseq.counts.gz", "count", None),
        "STAR": ("{}_ReadsPerGene.out.tab", "count none none", None),
        "STAR forward": ("{}ReadsPerGene.out.tab", "length count none", None),
        "STAR reverse": ("{}/ReadsPerGene.out.tab", "length none count", None),
        "GDC": (
            "{}.tsv",
            "length none count tpm",
            "unstranded stranded_first stranded_second tpm_unstranded",
        ),
        "Salmon": ("{}/salmon/quant.sf", "length effective tpm count", "Length EffectiveLength TPM NumReads"),
        "kallisto": ("{}/abundance.tsv", "length effective count tpm", "length eff_length est_counts tpm"),
        "RSEM": (
            "{}.genes.results",
            "length effective count tpm",
            "length effective_length expected_count TPM",
        ),
        "one column": ("{}.txt", "count", "reads"),
        "named": ("of {}.txt", "count", sample),
    }[program]
    table = pd.concat([pd.DataFrame(9999, summaries.split(), table.columns), table]) if summaries else table
    table = table[columns.split()].iloc[:: -1 if sample == "B1" and not summaries else 1]
    if program == "HTSeq":
        table.loc["__no_feature"] = 777
    file = Path("quantified", path.format(sample))
    file.parent.mkdir(parents=True, exist_ok=True)
    table.to_csv(file, sep="\t", header=header.split() if header else False, index_label="gene_id")
    return "quantified/" + path.format("*")


@pytest.mark.parametrize(
    "program",
    [
        "HTSeq",
        "STAR",
        "STAR forward",
        "STAR reverse",
        "GDC",
        "Salmon",
        "kallisto",
        "RSEM",
        "one column",
        "named",
    ],
)
def test_a_file_for_each_sample_makes_one_table(con, here, program):
    [pattern] = {save_quantified(program, sample) for sample in SAMPLES}
    found = query(
        con, f"FROM normalize_counts('{pattern}', transform := 'none', min_reads := 0, min_tpm := 0)"
    )
    assert (found.pivot(index="phenotype_id", columns="sample_id", values="value") == COUNTS).all(axis=None)


def test_a_quantifiers_ids_are_found_by_name(con, here):
    write("a.tsv", "NumReads TPM EffectiveLength Name | 5 1 90 t1 | 6 1 90 t2")
    assert query(con, "FROM read_phenotypes('a.tsv')").phenotype_id.tolist() == ["t1", "t2"]
    write("a.tsv", "NumReads TPM EffectiveLength | 5 1 90 | 6 1 90")
    refused(con, "FROM read_phenotypes('a.tsv')", "no column of ids")


def test_files_from_different_annotations_are_refused(con, here):
    write("a.counts", "g1 5 | g2 6 | g3 1")
    write("b.counts", "g1 5 | g2 6")
    refused(con, "FROM library_sizes('*.counts')", "no value for g3 in b")


def test_a_lone_column_keeps_its_first_row(con, here):
    write("a.txt", "thrL 1.7E+01 | thrA 5.0 | g2 6.0")
    assert totals(con, "a.txt") == {"a": 28}
    write("a.txt", "spike 17 | g1 5 | g2 6" + " | __no_feature 9")
    assert totals(con, "a.txt") == {"a": 28}
    write("a.txt", "g0 NA | g1 5 | g2 6")
    refused(con, "FROM library_sizes('a.txt')", "no value for g0")


def test_the_ids_may_come_last(con, here):
    COUNTS.reset_index().iloc[:, ::-1].to_csv("c.csv", index=False)
    assert totals(con, "c.csv") == TOTALS


def test_a_header_of_numbered_samples_is_one(con, here):
    for corner in ("gene", "ID_REF", "SYMBOL", "HGNC", "ENSG", "MARKER"):
        write("c.txt", f"{corner} 101 102 | A1BG 5 6 | A2M 1 2")
        assert totals(con, "c.txt") == {"101": 6, "102": 8}


@pytest.mark.parametrize("reader", ["library_sizes", "read_phenotypes", "read_genotypes"])
def test_a_first_row_of_values_is_no_header(con, here, reader):
    write("c.txt", "A1BG 0 1 2 | A2M 1 2 2 | NAT1 0 0 1")
    refused(con, f"FROM {reader}('c.txt')", "needs a header, but begins with values: A1BG, 0")


@pytest.mark.parametrize(
    "values, hint",
    [(np.log1p(COUNTS), "logarithms"), (COUNTS / COUNTS.sum() * 1e6, "TPM or CPM"), (COUNTS * 1.01, None)],
    ids=["log", "cpm", "estimated"],
)
def test_values_that_are_no_counts_get_a_note(con, here, caplog, values, hint):
    values.round(3).to_csv("c.csv")
    totals(con, "c.csv")
    assert hint in caplog.text if hint else not caplog.text


def test_points_between_thousands_are_refused(con, here):
    COUNTS.map(lambda count: f"{count:,}".replace(",", ".")).to_csv("c.csv", sep="\t")
    refused(con, "FROM library_sizes('c.csv')", "points may separate thousands")


@pytest.mark.parametrize("scale", [np.log, np.log2, np.log10, None])
def test_logged_library_sizes_are_refused(con, tiny, caplog, scale):
    depths = np.array([8, 20, 11, 28, 9, 14, 25, 6])
    write("c.txt", f"gene {tiny.across(tiny.samples)} | g {tiny.across(RNG.poisson(depths * 30))}")
    sizes = {"sample_id": tiny.samples, "library_size": scale(depths * 1e6) if scale else depths}
    sql = "FROM qtl_scan('g.vcf', 'c.txt', NULL, family := 'negative_binomial', library_sizes := sizes)"
    if scale:
        refused(con, sql, "look like logarithms", sizes=sizes)
    else:  # in millions
        assert len(query(con, sql, sizes=sizes)) == 1 and "logarithms" not in caplog.text


def test_leafcutters_ratios_have_their_places(con, here):
    write("perind.counts", "chrom a b | 2:50:90:clu_7_- 1/4 0/0")
    found = con.execute("SELECT value, chrom, pos, end_pos FROM read_phenotypes('perind.counts')").fetchall()
    assert found == [(0.25, "2", 50, 90), (None, "2", 50, 90)]


def test_reported_misreads(con, caplog, monkeypatch):
    monkeypatch.chdir(shared("misreads"))
    assert [len(totals(con, name)) for name in ("counts_annotated.tsv", "numeric_1_3.gct", "quant.sf")] == [
        6,
        3,
        1,
    ]
    assert totals(con, "S01.htseq") == {"S01": 47_070} and list(totals(con, "*.htseq")) == ["S01", "S02"]
    assert query(con, "FROM read_phenotypes('meta_1_3.gct')").value.tolist() == [
        x + 0.5 for x in range(1, 10)
    ]
    assert_allclose(query(con, "FROM read_phenotypes('perind.counts')").value[:3], [0.35, 1 / 3, np.nan])
    refused(con, "FROM library_sizes('counts_thousands_points.csv')", "thousands")
    scan = "FROM qtl_scan('g.vcf', 'counts.bed', family := 'negative_binomial', library_sizes := 'log_sizes.tsv')"
    refused(con, scan, "look like logarithms")
    caplog.clear()
    query(con, "FROM normalize_counts('counts_logged.tsv')")
    assert "no read counts" in caplog.text
