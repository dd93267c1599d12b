-- Aggregates that combine the p-values of a group into one.

-- Combines p-values by Simes' rule, which is valid under positive dependence such as LD.
-- Example: SELECT phenotype_id, simes(p_from_z(z)) FROM 'pairs.parquet' GROUP BY phenotype_id
CREATE MACRO simes(p) AS
count(_duckfdr_probability('simes', 'p', p)) * list_min(list_transform(
    list_sort(list(_duckfdr_probability('simes', 'p', p)), 'ASC', 'NULLS LAST'),
    lambda _duckfdr_p, _duckfdr_rank: _duckfdr_p / _duckfdr_rank));

-- The terms are scaled by 2^-200, so that a p-value near the smallest double does not overflow.
CREATE MACRO _duckfdr_cauchy(p) AS
CASE WHEN p = 0 THEN 'inf'::DOUBLE
     WHEN p < 1e-15 THEN 2 ^ (-200) / pi() / p
     ELSE 2 ^ (-200) / tan(pi() * p) END;

-- Combines p-values by the Cauchy combination test, whose tail holds under any correlation.
-- Example: SELECT phenotype_id, acat(p_from_z(z)) FROM 'pairs.parquet' GROUP BY phenotype_id
CREATE MACRO acat(p) AS atan2(2 ^ (-200), avg(_duckfdr_cauchy(_duckfdr_probability('acat', 'p', p)))) / pi();

-- Combines independent p-values by Fisher's method.
-- Example: SELECT fisher_combine(p) FROM (VALUES (0.01), (0.2), (0.3)) studies(p)
CREATE MACRO fisher_combine(p) AS
_duckfdr_gamma_tail(count(_duckfdr_probability('fisher_combine', 'p', p)),
                    -sum(_duckfdr_ln(_duckfdr_probability('fisher_combine', 'p', p))));
