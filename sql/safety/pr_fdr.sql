-- stream pr_fdr.pr_fdr: _duckfdr_table BIGINT, a BIGINT, b BIGINT, x BIGINT, lfdr DOUBLE, qvalue DOUBLE,
--   posterior_odds_ratio DOUBLE, mid_p DOUBLE
-- stream pr_fdr.pr_fit: _duckfdr_table BIGINT, pi0 DOUBLE, pi0_se DOUBLE, odds_ratios DOUBLE[], weights DOUBLE[],
--   log_likelihood DOUBLE, converged BOOLEAN, point_null BOOLEAN, num_cells BIGINT

-- per, drug and event under their own names, and the summed count.
CREATE MACRO _duckfdr_pr_sums(fn, tbl, drug, event, reports, per) AS TABLE
SELECT per, drug, event,
       sum(CASE WHEN _duckfdr_double(reports, _duckfdr_origin) BETWEEN 0 AND 1e9 AND reports::DOUBLE % 1 = 0 THEN reports::DOUBLE
                WHEN NOT isnan(reports::DOUBLE)
                    THEN _duckfdr_refuse(fn, 'reports', 'a whole number between 0 and 1,000,000,000', reports)
           END)::BIGINT AS _duckfdr_count
FROM _duckfdr_table(fn, tbl)
WHERE _duckfdr_unquoted(alias(per)) AND _duckfdr_unquoted(alias(drug)) AND _duckfdr_unquoted(alias(event))
GROUP BY ALL HAVING count(*) > 0;

-- The cells that the input lists, with the number t of their table, their margins a and b, and the total n.
-- The limits stand here because DuckDB may form all the cells before it starts the fit.
CREATE MACRO _duckfdr_pr_listed(fn, sums) AS TABLE
WITH _duckfdr_margins AS MATERIALIZED (
    SELECT *, sum(y) OVER (PARTITION BY t, drug)::BIGINT AS a, sum(y) OVER (PARTITION BY t, event)::BIGINT AS b,
           sum(y) OVER (PARTITION BY t)::BIGINT AS n
    FROM (SELECT *, coalesce(x, 0) AS y, dense_rank() OVER (ORDER BY per) AS t
          FROM query_table(sums) AS s(per, drug, event, x))
    WHERE drug IS NOT NULL AND event IS NOT NULL
),
_duckfdr_sizes AS (
    SELECT count(DISTINCT drug) * count(DISTINCT event) AS cells,
           count(DISTINCT nullif(a, 0)) * count(DISTINCT nullif(b, 0)) // 2 AS least_kinds
    FROM _duckfdr_margins GROUP BY t
)
FROM _duckfdr_margins WHERE (
    SELECT CASE WHEN max(cells) > 1e8 THEN _duckfdr_refuse(fn, 'drugs times events', 'at most 100,000,000', max(cells))
                WHEN max(least_kinds) > 5e6 THEN _duckfdr_refuse(
                    fn, 'the number of cells that differ in count or margins', 'at most 5,000,000',
                    'at least ' || max(least_kinds))
                ELSE true END FROM _duckfdr_sizes
);

-- How many cells have each count and pair of margins, found without forming them all: every pair of margins
-- starts as zeros, and each listed cell replaces one. A cell that its margins fix is no test.
CREATE MACRO _duckfdr_pr_arguments(fn, listed, odds_ratio, seed, orderings, point_null) AS TABLE
WITH _duckfdr_counts AS (
    SELECT t, a, b, n, 0 AS x, drugs * events AS cells
    FROM (SELECT t, a, n, count(DISTINCT drug) AS drugs FROM query_table(listed) GROUP BY t, a, n)
    JOIN (SELECT t, b, count(DISTINCT event) AS events FROM query_table(listed) GROUP BY t, b) USING (t)
    UNION ALL SELECT t, a, b, n, unnest([0, x]), unnest([-1, 1]) FROM query_table(listed)
)
SELECT {'function': fn, 'settings': _duckfdr_settings(), 'odds_ratio': odds_ratio, 'seed': seed,
        'orderings': orderings, 'point_null': point_null, 'rows': coalesce(list(_duckfdr_kind), [])}
    AS _duckfdr_arguments
FROM (SELECT {'table': t, 'a': low, 'b': high, 'x': x, 'n': n, 'cells': sum(cells)::BIGINT} AS _duckfdr_kind
      FROM (SELECT *, least(a, b) AS low, greatest(a, b) AS high FROM _duckfdr_counts)
      WHERE x IS NOT NULL AND low > 0 AND high < n GROUP BY t, low, high, x, n HAVING sum(cells) > 0);

-- Every drug with every event, and the rows that lack either.
CREATE MACRO _duckfdr_pr_cells(sums, listed) AS TABLE
SELECT d.per, d.drug, e.event, d.t, if(s.t IS NULL, 0, s.x) AS x, d.a, e.b, d.n
FROM (SELECT DISTINCT t, per, drug, a, n FROM query_table(listed)) d
JOIN (SELECT DISTINCT t, event, b FROM query_table(listed)) e ON d.t = e.t
LEFT JOIN query_table(listed) s ON s.t = d.t AND s.drug = d.drug AND s.event = e.event
UNION ALL
SELECT per, drug, event, NULL, x, NULL, NULL, NULL FROM query_table(sums) AS s(per, drug, event, x)
WHERE drug IS NULL OR event IS NULL;

CREATE MACRO _duckfdr_quotient(top, bottom) AS
CASE WHEN bottom > 0 THEN top / bottom WHEN bottom = 0 AND top > 0 THEN 'inf'::DOUBLE END;

-- Finds the pairs of drug and adverse event whose odds ratio exceeds a threshold, one row per cell of the table.
-- Example: FROM pr_fdr('reports.csv', drug, event, reports, odds_ratio := 2) WHERE qvalue < 0.05
CREATE MACRO pr_fdr(tbl, drug, event, reports, odds_ratio := 1, seed := 1, per := NULL, orderings := 10,
                    point_null := NULL) AS TABLE
WITH _duckfdr_sums AS MATERIALIZED (FROM _duckfdr_pr_sums('pr_fdr', tbl, drug, event, reports, per)),
_duckfdr_listed AS MATERIALIZED (FROM _duckfdr_pr_listed('pr_fdr', _duckfdr_sums)),
_duckfdr_job AS (
    SELECT _duckfdr_pr_fdr(_duckfdr_arguments) AS result
    FROM _duckfdr_pr_arguments('pr_fdr', _duckfdr_listed, odds_ratio, seed, orderings, point_null)
)
FROM _duckfdr_pr_results(_duckfdr_sums, _duckfdr_listed, _duckfdr_job);

-- The first branch only names the columns. The results lead it, so that on a clash DuckDB renames the key.
CREATE MACRO _duckfdr_pr_results(sums, listed, job) AS TABLE
SELECT COLUMNS(lambda c: c <> 'NULL') FROM (
SELECT * EXCLUDE (reports, expected, lfdr, qvalue, posterior_odds_ratio, mid_p, ror, prr, status),
       reports, expected, lfdr, qvalue, posterior_odds_ratio, mid_p, ror, prr, status
FROM (
    FROM (SELECT NULL AS reports, NULL AS expected, NULL AS lfdr, NULL AS qvalue,
                 NULL AS posterior_odds_ratio, NULL AS mid_p, NULL AS ror, NULL AS prr, NULL AS status,
                 * EXCLUDE (_duckfdr_count)
          FROM query_table(sums) WHERE false)
    UNION ALL
    SELECT c.x, c.a::DOUBLE * c.b / nullif(c.n, 0), k.lfdr, k.qvalue, k.posterior_odds_ratio,
           k.mid_p, _duckfdr_quotient(c.x::DOUBLE * (c.n - c.a - c.b + c.x), (c.a - c.x)::DOUBLE * (c.b - c.x)),
           _duckfdr_quotient(c.x::DOUBLE * (c.n - c.a), c.a::DOUBLE * (c.b - c.x)),
           CASE WHEN k.lfdr IS NOT NULL THEN 'ok' WHEN c.drug IS NULL OR c.event IS NULL THEN 'drug or event is NULL'
                WHEN c.x IS NULL THEN 'reports is NULL' ELSE 'fixed by the margins' END,
           c.per, c.drug, c.event
    FROM _duckfdr_pr_cells(sums, listed) c
    LEFT JOIN _duckfdr_streamed('pr_fdr', job) k
        ON k._duckfdr_table = c.t AND k.a = least(c.a, c.b) AND k.b = greatest(c.a, c.b) AND k.x = c.x
));

-- Returns the distribution of odds ratios that pr_fdr estimates, with its log-likelihood and stability.
-- Example: FROM pr_fit('reports.csv', drug, event, reports)
CREATE MACRO pr_fit(tbl, drug, event, reports, odds_ratio := 1, seed := 1, per := NULL, orderings := 10,
                    point_null := NULL) AS TABLE
WITH _duckfdr_sums AS MATERIALIZED (FROM _duckfdr_pr_sums('pr_fit', tbl, drug, event, reports, per)),
_duckfdr_listed AS MATERIALIZED (FROM _duckfdr_pr_listed('pr_fit', _duckfdr_sums)),
_duckfdr_job AS (
    SELECT _duckfdr_pr_fit(_duckfdr_arguments) AS result
    FROM _duckfdr_pr_arguments('pr_fit', _duckfdr_listed, odds_ratio, seed, orderings, point_null)
),
_duckfdr_found AS (FROM _duckfdr_streamed('pr_fit', _duckfdr_job))
FROM _duckfdr_by_per(_duckfdr_sums, _duckfdr_found);
