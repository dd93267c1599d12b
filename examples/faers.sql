-- The best-supported safety signals in a table or view `faers` of drug, event and count, without its zero cells:
--   (echo "CREATE VIEW faers AS FROM 'counts.tsv';"; cat examples/faers.sql) | duckfdr -f -
SELECT drug, event, reports, round(expected, 2) AS expected, round(posterior_odds_ratio) AS odds_ratio, ror, qvalue
FROM pr_fdr(faers, drug, event, count, odds_ratio := 5)
WHERE qvalue < 0.05 ORDER BY reports DESC, drug, event LIMIT 20;
