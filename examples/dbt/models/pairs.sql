SELECT * FROM qtl_scan(
    '{{ var("study") }}/geno.vcf.gz', '{{ var("study") }}/expr.bed.gz', covariates := '{{ var("study") }}/cov.txt')
