egenes:
  target: local
  outputs:
    local:
      type: duckdb
      path: egenes.duckdb
      threads: 2
      plugins:
        - module: duckfdr.dbt
