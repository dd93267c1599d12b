SELECT * FROM rem_pvalue(
    '{{ var("study") }}/geno.vcf.gz', '{{ var("study") }}/expr.bed.gz', covariates := '{{ var("study") }}/cov.txt',
    resamples := 1000, fdr := {{ var("fdr") }})
WHERE qvalue < {{ var("fdr") }}
