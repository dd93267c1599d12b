"""Damaged files give rows or a message: never a crash, a hang or a traceback. MUTATIONS sets how many to try."""

import gzip
import os
from pathlib import Path

import duckdb
import numpy as np
import pgenlib
import pysam
import pytest
from helpers import write_vcf

COUNT = int(os.environ.get("MUTATIONS", 25))
PIECES = [
    b"\t",
    b"\n",
    b" ",
    b",",
    b'"',
    b"#",
    b".",
    b"-",
    b"\0",
    b"\xff",
    b"\r",
    b"NA",
    b"1e999",
    b"9" * 30,
    b"\xc2\xb2",
]
SAMPLES = "a\tb\tc\td\te\tf"
TEXTS = {
    "p.bed": f"#chr\tstart\tend\tid\t{SAMPLES}\n1\t4\t5\tg\t1\t2\t4\t.5\t3\t1\n1\t8\t9\th\t1\tNA\t2\t7\t3\t0\n",
    "c.txt": "FID IID age sex\n" + "".join(f"f {s} {i * i} {'MF'[i % 2]}\n" for i, s in enumerate("abcdef")),
    "g.txt": f"id\tchr\tpos\t{SAMPLES}\nu\t1\t5\t0\t1\t2\t1\t0\tNA\nv\t1\t6\t0\t.5\t0\t1\t2\t2\n",
    "t.csv": "phenotype_id,sample_id,value,chrom,pos\n"
    + "".join(f"g,{s},{i},1,5\n" for i, s in enumerate("abcdef")),
    "groups.txt": "phenotype_id\tgroup_id\ng\tx\nh\tx\n",
    "g.bim": "1\tu\t0\t5\tC\tA\n1\tv\t0\t6\tC\tA\n",
    "g.fam": "".join(f"f {s} 0 0 0 -9\n" for s in "abcdef"),
    "sets.gmt": "one\t\t1\t2\ntwo\tx\t3\t4\n",
    "s.glm": "#CHROM\tPOS\tID\tREF\tALT\tA1\tTEST\tBETA\tSE\tP\n"
    + "1\t5\tv\tA\tG\tG\tADD\t-0.5\t0.25\t1e-400\n" * 2,
    "s.qassoc": " CHR SNP  BP NMISS BETA  SE T  P \n" + "   1   v   5   100  0.5  .2 2 .1 \n" * 2,
    "s.txt": "g 1 7 7 + 12 -2 v 1 5 5 .04 .1 -.5 1\n" * 2,
}
CALLS = {
    "p.bed": "qtl_scan('g.vcf', 'p.bed')",
    "c.txt": "qtl_scan('g.vcf', 'p.bed', covariates := 'c.txt')",
    "t.csv": "qtl_scan('g.vcf', 't.csv')",
    "groups.txt": "rem_pvalue('g.vcf', 'p.bed', groups := 'groups.txt', resamples := 9)",
    "sets.gmt": "biashr_enrichment(effects, i, sin(i), 1, 'sets.gmt', resamples := 1)",
    **{name: f"qtl_scan('{name}', 'p.bed')" for name in ("g.txt", "g.vcf", "d.vcf", "i.vcf.gz", "g.bcf")},
    **dict.fromkeys(("g.bim", "g.fam", "g.bed"), "qtl_scan('g.bed', 'p.bed')"),
    **{name: f"read_sumstats('{name}')" for name in ("s.glm", "s.qassoc", "s.txt")},
    "g.pgen": "qtl_scan('g.pgen', 'p.bed')",
    "i.vcf.gz.tbi": "qtl_scan('i.vcf.gz', 'p.bed')",
}


def mutate(rng, data):
    for _ in range(rng.integers(1, 4)):
        at, other = rng.integers(len(data) + 1, size=2)
        inserts = [b"", PIECES[rng.integers(len(PIECES))], data[other : other + 12], rng.bytes(1)]
        data = data[:at] + inserts[rng.integers(4)] + data[at + rng.choice([0, 1, 1, 1, 3, 1000]) :]
    return data


@pytest.mark.parametrize("name", CALLS)
def test_damage_is_survived(con, here, name):
    for path, text in TEXTS.items():
        Path(path).write_text(text)
    calls = ["1 5 u A C,G GT 0/0 0|1 1/2 ./. 0/1 0/0", "1 6 v A C GT 0/0 1/1 0/0 0/1 0/1 1/1"]
    write_vcf("g.vcf", "abcdef", calls)
    write_vcf("i.vcf", "abcdef", calls, "tbi")
    write_vcf("d.vcf", "abcdef", ["1 5 u A C GT:DS 0/0:.1 0/1:1 1:1 .:. 0/1:1.2 0/0:0"])
    with pysam.VariantFile("i.vcf.gz") as vcf, pysam.VariantFile("g.bcf", "wb0", header=vcf.header) as bcf:
        for record in vcf:
            bcf.write(record)
    Path("g.bed").write_bytes(b"\x6c\x1b\x01\xe3\x02\x8b\x0f")
    with pgenlib.PgenWriter(b"g.pgen", 6, 2, False) as writer:
        writer.append_biallelic_batch(np.array([[0, 1, 2, 1, 0, 0], [2, 1, 1, 0, 0, 1]], np.int8))
    con.execute("CREATE TABLE effects AS SELECT range AS i FROM range(9)")
    assert con.execute(f"FROM {CALLS[name]}").fetchall()
    rng, whole, refusals = np.random.default_rng(1), Path(name).read_bytes(), 0
    for _ in range(COUNT):
        if name.endswith(".tbi"):
            with pysam.BGZFile(name, "wb") as file:
                file.write(data := mutate(rng, gzip.decompress(whole)))
        else:
            Path(name).write_bytes(data := mutate(rng, whole))
        os.utime("i.vcf.gz.tbi")
        try:
            con.execute(f"FROM {CALLS[name]}").fetchall()
        except duckdb.Error as error:
            refusals += 1
            assert "Python exception" not in str(error) and "INTERNAL" not in str(error), data
    assert refusals
