WITH tested AS (SELECT * FROM {{ ref("pairs") }})
SELECT * FROM z_reg_fdr(tested, phenotype_id, z) WHERE qvalue < {{ var("fdr") }}
