SELECT pairs.*
FROM {{ ref("pairs") }} AS pairs JOIN {{ ref("egenes_by_permutation") }} AS egenes USING (phenotype_id)
WHERE pairs.pval_nominal <= egenes.pval_nominal_threshold
