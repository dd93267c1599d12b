-- aggregate rank_cover.rank_cover: statistic DOUBLE, pvalue DOUBLE, n BIGINT, status VARCHAR

-- Tests x and y for dependence of any shape, as an aggregate that returns a struct with the p-value.
-- Example: SELECT rank_cover(beta, theta).pvalue FROM 'effects.parquet'
CREATE MACRO rank_cover(x, y, metric := 'manhattan', method := 'rank_cover', adjust_for := NULL,
                        strata := NULL, seed := 1, robust := true) AS
_duckfdr_only_row(_duckfdr_rank_cover(
    {'function': 'rank_cover', 'settings': _duckfdr_settings(), 'metric': metric, 'method': method,
     'strata': strata, 'seed': seed, 'robust': robust, 'adjusted': _duckfdr_given(first(adjust_for))},
    {'x': list(x), 'y': list(y), 'z': CASE WHEN _duckfdr_given(first(adjust_for)) THEN list(adjust_for) END}));
