models:
  - name: egenes_by_model
    columns:
      - name: phenotype_id
        data_tests: [unique, not_null]
  - name: egenes_by_permutation
    columns:
      - name: phenotype_id
        data_tests:
          - unique
          - relationships:
              arguments:
                to: ref('significant_pairs')
                field: phenotype_id
