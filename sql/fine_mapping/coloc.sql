-- Colocalisation (Giambartolomei et al. 2014; Wallace 2021).

CREATE MACRO _duckfdr_log_prior(argument, p, count_) AS
CASE WHEN p IS NULL OR NOT (p > 0 AND p < 1) THEN _duckfdr_refuse('coloc', argument, 'between 0 and 1', coalesce(p::VARCHAR, 'NULL'))
     WHEN p * count_ >= 1 THEN -ln(count_ + 1) ELSE ln(p::DOUBLE) END;

CREATE MACRO _duckfdr_log_sum(terms) AS
list_transform([{'terms': terms, 'top': list_max(terms)}], lambda _duckfdr_all:
    _duckfdr_all.top + ln(list_sum(list_transform(_duckfdr_all.terms, lambda _duckfdr_term: exp(_duckfdr_term - _duckfdr_all.top)))))[1];

-- The logarithms of H0 to H4, up to a constant. `sums` has those of the two traits' Bayes factors and of their
-- product, summed over the variants; and those of the priors.
CREATE MACRO _duckfdr_log_odds(sums) AS [
    0, sums.p1 + sums.one, sums.p2 + sums.two,
    sums.p1 + sums.p2 + sums.one + sums.two + _duckfdr_ln(greatest(1 - exp(sums.both_ - sums.one - sums.two), 0)),
    sums.p12 + sums.both_
];

CREATE MACRO _duckfdr_hypotheses(one, two, both_, count_, p1, p2, p12) AS
list_transform(
    list_transform(
        list_transform([{'one': one, 'two': two, 'both_': both_, 'p1': _duckfdr_log_prior('p1', p1, count_),
                         'p2': _duckfdr_log_prior('p2', p2, count_), 'p12': _duckfdr_log_prior('p12', p12, count_)}],
                       lambda _duckfdr_sums: CASE WHEN _duckfdr_sums.one IS NOT NULL THEN _duckfdr_log_odds(_duckfdr_sums) END),
        lambda _duckfdr_odds: {'odds': _duckfdr_odds, 'total': _duckfdr_log_sum(_duckfdr_odds)}),
    lambda _duckfdr_h: {
        'h0': exp(_duckfdr_h.odds[1] - _duckfdr_h.total), 'h1': exp(_duckfdr_h.odds[2] - _duckfdr_h.total),
        'h2': exp(_duckfdr_h.odds[3] - _duckfdr_h.total), 'h3': exp(_duckfdr_h.odds[4] - _duckfdr_h.total),
        'h4': exp(_duckfdr_h.odds[5] - _duckfdr_h.total)})[1];

-- Wakefield's approximate Bayes factor is factor * exp(exponent). `prior` is the variance of a true effect.
CREATE MACRO _duckfdr_kept(se, prior) AS se::DOUBLE * se::DOUBLE / (prior + se::DOUBLE * se::DOUBLE);

CREATE MACRO _duckfdr_exponent(beta, se, prior) AS
(1 - _duckfdr_kept(se, prior)) * (beta::DOUBLE / se::DOUBLE) * (beta::DOUBLE / se::DOUBLE) * 0.5::DOUBLE;

-- The sum of factor * exp(exponent), from that with capped exponents and from the few terms that were capped.
CREATE MACRO _duckfdr_uncapped(capped, large) AS
_duckfdr_log_sum(list_prepend(ln(capped), list_transform(large, lambda _duckfdr_big:
    ln(_duckfdr_big[1]) + _duckfdr_big[2] + _duckfdr_ln(1 - exp(_duckfdr_big[3] - _duckfdr_big[2])))));

-- Exponents are capped at 300, so that plain sums cannot overflow, and only rows beyond that need a list.
CREATE MACRO _duckfdr_coloc(f1, e1, f2, e2, p1, p2, p12) AS
list_transform([{
    'one': sum(f1 * exp(least(e1, 300))) FILTER (isfinite(e1 + e2)),
    'two': sum(f2 * exp(least(e2, 300))) FILTER (isfinite(e1 + e2)),
    'both_': sum((f1 * exp(least(e1, 300))) * (f2 * exp(least(e2, 300)))) FILTER (isfinite(e1 + e2)),
    'count_': count(*) FILTER (isfinite(e1 + e2)),
    'large': list_filter(list({'f1': f1, 'e1': e1, 'f2': f2, 'e2': e2}) FILTER (e1 + e2 > 300),
                         lambda _duckfdr_v: isfinite(_duckfdr_v.e1 + _duckfdr_v.e2)),
    'p1': p1, 'p2': p2, 'p12': p12
}], lambda _duckfdr_g: struct_insert(_duckfdr_hypotheses(
    _duckfdr_uncapped(_duckfdr_g.one, list_transform(_duckfdr_g.large, lambda _duckfdr_v:
        [_duckfdr_v.f1, _duckfdr_v.e1, least(_duckfdr_v.e1, 300)])),
    _duckfdr_uncapped(_duckfdr_g.two, list_transform(_duckfdr_g.large, lambda _duckfdr_v:
        [_duckfdr_v.f2, _duckfdr_v.e2, least(_duckfdr_v.e2, 300)])),
    _duckfdr_uncapped(_duckfdr_g.both_, list_transform(_duckfdr_g.large, lambda _duckfdr_v:
        [_duckfdr_v.f1 * _duckfdr_v.f2, _duckfdr_v.e1 + _duckfdr_v.e2, least(_duckfdr_v.e1, 300) + least(_duckfdr_v.e2, 300)])),
    _duckfdr_g.count_, _duckfdr_g.p1, _duckfdr_g.p2, _duckfdr_g.p12), num_var := _duckfdr_g.count_))[1];

-- The prior variance of a true effect, whose sd is 0.15 of the trait's. With af and n, the trait's variance follows from se.
CREATE MACRO _duckfdr_effect_variance(se, sd, af, n, side) AS
0.0225::DOUBLE * CASE
    WHEN NOT (_duckfdr_given(af) OR _duckfdr_given(n)) THEN sd::DOUBLE * sd::DOUBLE
    WHEN NOT (_duckfdr_given(af) AND _duckfdr_given(n)) THEN error('coloc: af' || side || ' and n' || side || ' go together.')
    WHEN n::DOUBLE <= 0 THEN _duckfdr_refuse('coloc', 'n' || side, 'above 0', n)
    ELSE se::DOUBLE * se::DOUBLE * 2 * n::DOUBLE * _duckfdr_probability('coloc', 'af' || side, af) * (1 - af::DOUBLE) END;

-- table coloc.note_on_coloc: unused BOOLEAN

-- At the best measured variant, se / sd is about sqrt(2 / n). It is above 0.5 or below 0.0002 in no real study.
-- `kept` is se^2 / (se^2 + (0.15 sd)^2) there.
CREATE MACRO _duckfdr_has_odd_units(kept) AS kept > 0.25 / (0.25 + 0.0225) OR kept < 4e-8 / 0.0225;

-- Gives a note, where one is due, and is never true.
CREATE MACRO _duckfdr_coloc_notes(odd1, odd2, is_empty) AS
CASE WHEN odd1 OR odd2 OR is_empty THEN _duckfdr_note_on_coloc({
    'function': 'coloc', 'settings': _duckfdr_settings(),
    'odd1': odd1, 'odd2': odd2, 'is_empty': is_empty
}).error IS NOT NULL END;

CREATE MACRO _duckfdr_noted_coloc(kept1, exponent1, kept2, exponent2, p1, p2, p12) AS
CASE WHEN _duckfdr_coloc_notes(
        _duckfdr_has_odd_units(min(kept1) FILTER (isfinite(exponent1 + exponent2))),
        _duckfdr_has_odd_units(min(kept2) FILTER (isfinite(exponent1 + exponent2))),
        count(*) FILTER (isfinite(exponent1 + exponent2)) = 0) THEN NULL
     ELSE _duckfdr_coloc(sqrt(kept1), exponent1, sqrt(kept2), exponent2, p1, p2, p12) END;

-- Gives the chances that two traits have no signal in a region, one each, distinct ones or the same one, as an aggregate.
-- Example: SELECT locus, coloc(g.beta, g.se, e.slope, e.slope_se).h4 FROM 'gwas.tsv' g JOIN 'pairs.parquet' e USING (chrom, pos) GROUP BY locus, phenotype_id
CREATE MACRO coloc(beta1, se1, beta2, se2, sd1 := 1, sd2 := 1, p1 := 1e-4, p2 := 1e-4, p12 := 1e-5,
                   af1 := NULL, n1 := NULL, af2 := NULL, n2 := NULL) AS
CASE WHEN min(se1::DOUBLE) < 0 THEN _duckfdr_refuse('coloc', 'se1', 'at least 0', min(se1::DOUBLE))
     WHEN min(se2::DOUBLE) < 0 THEN _duckfdr_refuse('coloc', 'se2', 'at least 0', min(se2::DOUBLE))
     WHEN min(least(sd1::DOUBLE, sd2::DOUBLE)) <= 0
         THEN _duckfdr_refuse('coloc', 'each of sd1 and sd2', 'above 0', min(least(sd1::DOUBLE, sd2::DOUBLE)))
     ELSE _duckfdr_noted_coloc(
        _duckfdr_kept(se1, _duckfdr_effect_variance(se1, sd1, af1, n1, '1')),
        _duckfdr_exponent(beta1, se1, _duckfdr_effect_variance(se1, sd1, af1, n1, '1')),
        _duckfdr_kept(se2, _duckfdr_effect_variance(se2, sd2, af2, n2, '2')),
        _duckfdr_exponent(beta2, se2, _duckfdr_effect_variance(se2, sd2, af2, n2, '2')),
        p1, p2, p12) END;
