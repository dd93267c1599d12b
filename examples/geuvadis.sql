-- eGenes on chromosome 22 of GEUVADIS (Lappalainen et al. 2013). geuvadis.sh fetches the files and runs this.
WITH pairs AS (
    FROM qtl_scan('genotypes.chr22.vcf.gz', 'genes.50percent.chr22.bed.gz',
                  covariates := 'genes.covariates.pc50.txt.gz')
)
SELECT phenotype_id, num_var, log_bf, lfdr, qvalue
FROM z_reg_fdr(pairs, phenotype_id, z)
WHERE qvalue <= 0.05
ORDER BY log_bf DESC;
