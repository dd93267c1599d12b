# From this folder: duckfdr demo --keep study && dbt build
name: egenes
profile: egenes
vars:
  study: study
  fdr: 0.05
models:
  egenes:
    +materialized: table
flags:
  send_anonymous_usage_stats: false
