"""The SQL for each column of read_sumstats, from the roles that a file has."""

from ...loaders.sumstats.agreement import LIMITS_APART
from ...loaders.sumstats.describe import Description

TEXT = {"phenotype_id", "variant_id", "chrom", "effect_allele", "other_allele", "ref", "alt", "minor_allele"}
TEXT |= {"own_chrom", "own_effect_allele", "own_other_allele", "test", "repeated_by", "keys", "values"}
TEXT |= {"allele_pair", "id_with_alleles"}
_IN_CAPITALS = ("metal", "generic", "pgc", "gcta", "ldsc")


def _first(value: dict[str, str], *choices: str) -> str:
    """The first value that is not NULL, of the formulas whose roles are all present."""
    usable = []
    for formula in choices:
        try:
            usable.append(formula.format(**value))
        except KeyError:
            continue
    return f"coalesce({', '.join(usable)})" if len(usable) > 1 else [*usable, "NULL"][0]


def _values(found: Description, roles: list[str]) -> dict[str, str]:
    """Each role, checked and in its usual form."""
    plain = ("p_text", "id_parts", "pos", *TEXT)
    value = {role: f"t.{role}" if role in plain else f"_duckfdr_not_nan(t.{role})" for role in roles}
    if "p" in value:
        value["p"] = "_duckfdr_checked_p(t.p)"
    for role, factor in (("log10_p", "1"), ("ln_p", "ln(10)")):
        if role in value:
            value["neg_log10_p"] = f"(0 - {value[role]} / {factor})"
    if "neg_log10_p" in value:
        value["neg_log10_p"] = f"_duckfdr_neg_log10({value['neg_log10_p']})"
    if "id_parts" in value:
        has_alleles = "id_with_alleles" in value or not (found.place_in_id or "effect_allele" in value)
        parts = ("chrom", "pos", "other_allele", "effect_allele") if has_alleles else ("chrom", "pos")
        for part, role in enumerate(parts, 1):
            value.setdefault(role, f"t.id_parts[{part}]")
    for role in [role for role in value if f"own_{role}" in value and "effect_allele" in value]:
        value[role] = f"if(t.effect_allele IS NULL, {value[f'own_{role}']}, {value[role]})"
    if found.layout in ("gwas_ssf", "gwas_catalog") and "chrom" in value:
        value["chrom"] = f"_duckfdr_ssf_chrom({value['chrom']})"
    if found.layout == "gemma":  # without an annotation file
        value |= {role: f"nullif({value[role]}::VARCHAR, '-9')" for role in {"chrom", "pos"} & value.keys()}
    if found.layout == "neale" and {"allele_count", "n"} <= value.keys():
        value["allele_total"] = f"2 * {value['n']}"
    alleles = {"effect_allele", "other_allele", "ref", "alt", "allele_pair"} & value.keys()
    return value | {role: f"upper({value[role]})" for role in alleles if found.layout in _IN_CAPITALS}


def _z(layout: str, value: dict[str, str]) -> str:
    sign = "0.5 - signbit({beta})::INTEGER"
    if "chisq" in value:  # after Firth's correction beta / se is not the test, and a failed test has no CHISQ
        return _first(value, f"sign({sign}) * sqrt(greatest({{chisq}}, 0 * {{chisq}}))")
    from_p = [f"z_from_neg_log10_p({{stated}}, {sign})"]
    if not {"lead_p", "lead_neg_log10_p"}.isdisjoint(value):
        from_p = [f"z_from_neg_log10_p({{lead_neg_log10_p}}, {sign})", f"z_from_p({{lead_p}}, {sign})"]
    # METAL rounds effects to four decimals, so its p-value says more, and -0.0000 has a sign.
    # Confidence limits are rounded more than a p-value is.
    return _first(value, "{z}", *from_p * (layout == "metal"), "{ratio_z}", *from_p, "{limits_z}")


def result_columns(found: Description, roles: list[str]) -> dict[str, str]:
    value = _values(found, roles)

    def first(*choices: str) -> str:
        return _first(value, *choices)

    value["beta"] = first("{beta}", "CASE WHEN {ratio} > 0 THEN ln({ratio}) END") + "::DOUBLE"
    value["other_allele"] = first(
        "{other_allele}",
        "if({effect_allele} = {ref}, {alt}, {ref})",
        "_duckfdr_other({allele_pair}, {effect_allele})",
    )
    if "lower" in value:
        width = (
            "CASE WHEN {lower} > 0 AND {upper} > 0 THEN ln({upper} / {lower}) END"
            if "ratio" in value
            else "({upper} - {lower})"
        )
        value["limits_se"] = f"(nullif({first(width)}, 0) / {LIMITS_APART})"
        value["limits_z"] = first("({beta} / {limits_se})")
    value["ratio_z"] = first("{z}", "CASE WHEN {se} > 0 THEN {beta} / {se} END") + "::DOUBLE"
    if value.keys().isdisjoint({"p", "neg_log10_p"}):
        value["neg_log10_p"] = f"neg_log10_p_from_z({first('{ratio_z}', '{limits_z}')})"
    value["stated"] = first("{neg_log10_p}", "_duckfdr_neg_log10_of(t.p, {p_text})") + "::DOUBLE"
    place = "{chrom} || ':' || concat_ws(':', {pos}::BIGINT, {other_allele}, {effect_allele})"
    minor = "if({minor_allele} = {effect_allele}, {minor_af}, 1 - {minor_af})"
    return {
        "phenotype_id": first("{phenotype_id}") + "::VARCHAR",
        "variant_id": first("{variant_id}", *[place] * ("id_parts" not in value)) + "::VARCHAR",
        "chrom": first("{chrom}") + "::VARCHAR",
        "pos": first("{pos}") + "::BIGINT",
        "effect_allele": first("{effect_allele}") + "::VARCHAR",
        "other_allele": value["other_allele"] + "::VARCHAR",
        "af": first("{af}", "(1 - {other_af})", "{allele_count} / nullif({allele_total}, 0)", minor)
        + "::DOUBLE",
        "beta": value["beta"],
        "se": first("{se}", "abs({beta} / nullif({z}, 0))", "{limits_se}") + "::DOUBLE",
        "z": _z(found.layout, value) + "::DOUBLE",
        # A filter can reach the scan only through a formula that cannot fail.
        "pvalue": "_duckfdr_not_nan(t.p)"
        if found.p_in_range
        else first("{p}", "10 ^ (0 - {neg_log10_p})") + "::DOUBLE",
        "neg_log10_p": first("{stated}", "CASE WHEN {p} = 0 THEN _duckfdr_underflow({ratio_z}) END")
        + "::DOUBLE",
        "n": first("{n}", "{second_n}", "({cases} + {controls})", "({allele_total} / 2)") + "::BIGINT",
    }
