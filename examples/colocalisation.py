"""From GEUVADIS chr22 and a simulated GWAS to colocalised genes and a locus plot.

Needs `apt-get install qtltools-example`. Run it as: python examples/colocalisation.py OUT.png
"""

import os
import subprocess
import sys
import tarfile
import tempfile

import duckfdr
from duckfdr import plot

GENOTYPES = "'genotypes.chr22.vcf.gz'"
STUDY = f"{GENOTYPES}, 'genes.50percent.chr22.bed.gz', covariates := 'genes.covariates.pc50.txt.gz'"

# Six loci, each with one causal variant. In three that is an eQTL, and in three it lies 100 variants further on.
SIMULATE = f"""
CREATE TABLE sites AS SELECT *, row_number() OVER (ORDER BY pos, variant_id) AS place
    FROM read_variants({GENOTYPES}) WHERE af BETWEEN 0.1 AND 0.9;
CREATE TABLE truth AS
    WITH best AS (SELECT pos // 5e6::INTEGER AS stretch, arg_max(place, (pip, abs(eqtls.z), place)) AS place
                  FROM eqtls JOIN sites USING (variant_id, pos) WHERE pos BETWEEN 20e6 AND 50e6 GROUP BY ALL)
    SELECT 'locus' || stretch - 3 AS locus, stretch % 2 = 0 AS is_eqtl, variant_id, chrom, pos, af
    FROM best JOIN sites ON sites.place = best.place + 100 * (stretch % 2);
CREATE TABLE traits AS
    SELECT locus AS phenotype_id, t.chrom, t.pos, sample_id,
           0.45 * dosage / sqrt(2 * af * (1 - af))
           + z_from_p(hash(locus, sample_id) / 2 ^ 64, hash(sample_id, locus) % 2 - 0.5) AS value
    FROM truth t JOIN read_genotypes({GENOTYPES}) USING (variant_id);
CREATE TABLE gwas AS SELECT phenotype_id AS locus, variant_id, chrom, pos, ref, alt, slope / slope_se AS z, df + 2 AS n
    FROM qtl_scan({GENOTYPES}, traits, cis_window := 500000);
"""

# Six loci teach the prior little, so only a sharply mapped signal reaches q < 0.05. The likeliest three are shown.
COLOCALISE = f"""
CREATE TABLE loci AS FROM fine_map_sumstats(gwas, locus, z, n, {GENOTYPES});
CREATE TABLE shared AS FROM coloc_signals(eqtls, loci, details := true) ORDER BY h4 DESC LIMIT 3;
"""

out = os.path.abspath(sys.argv[1])
con = duckfdr.connect()
listing = subprocess.check_output(["dpkg", "-L", "qtltools-example"], text=True).split()
with (
    tempfile.TemporaryDirectory() as folder,
    tarfile.open(next(p for p in listing if ".tar" in p)) as archive,
):
    archive.extractall(folder, filter="data")
    os.chdir(folder)
    con.execute(f"CREATE TABLE eqtls AS FROM fine_map({STUDY}, normalize := true)")
    con.execute(SIMULATE)
    con.execute(COLOCALISE)
    con.sql("""SELECT left_locus AS gene, right_locus AS locus, left_lead, round(h4, 3) AS h4,
                      round(qvalue, 3) AS qvalue, direction, is_eqtl
               FROM shared JOIN truth ON locus = right_locus ORDER BY h4 DESC""").show()
    [(gene, locus, lead)] = con.execute(
        "SELECT left_locus, right_locus, left_lead FROM shared LIMIT 1"
    ).fetchall()
    trait = con.sql("FROM loci WHERE locus = ?", params=[locus])
    expression = con.sql("FROM eqtls SEMI JOIN trait USING (pos) WHERE phenotype_id = ?", params=[gene])
    ld = con.sql(f"FROM ld({GENOTYPES}, ?)", params=[lead])
    plot.locus(expression, ld, other=trait, threshold=(1e-5, 5e-8))[0].figure.savefig(out, dpi=110)
