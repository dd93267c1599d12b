"""QTLtools and FastQTL write no header, so their layout is worked out from the values."""

import re
from collections.abc import Callable

from ..tables.text import is_missing, is_number, to_float


def _value(field: str) -> float:
    return to_float(field) if is_number(field) else -1


def _whole(field: str) -> bool:
    return re.fullmatch(r"-?\d+|NA", field) is not None


def _share(field: str) -> bool:
    return is_missing(field.lstrip("-")) or 0 <= _value(field) <= 1


_CHECKS: dict[str, Callable[[str], bool]] = {
    **dict.fromkeys(("phe_from", "phe_to", "count", "distance", "var_from", "var_to"), _whole),
    **dict.fromkeys(("nom_pval", "pval_nominal", "r_squared", "maf", "variance"), _share),
    **dict.fromkeys(("adj_emp_pval", "adj_beta_pval", "pval_perm", "pval_beta"), _share),
    "dof": lambda field: field == "NA" or (field.isdecimal() and int(field) > 1),
    "shape": lambda field: is_missing(field.lstrip("-")) or _value(field) >= 0,
    "strand": lambda field: field in ("+", "-"),
    "phe_id": lambda field: not (_share(field) and "." in field),
    "slope_se": lambda field: is_missing(field.lstrip("-")) or _value(field) >= 0 or field == "inf",
    "best_hit": lambda field: field in ("0", "1"),
}
_QTLTOOLS = [
    f"grp_id phe_chr phe_from phe_to strand {group} count distance "
    f"var_id var_chr var_from var_to {before} nom_pval {fit} {after}"
    for before, after in (("", "best_hit"), ("dof shape shape shape", "adj_emp_pval adj_beta_pval"))
    for group in ("", "count", "phe_id count", "variance count")
    for fit in ("slope", "r_squared slope", "r_squared slope slope_se")
]
_FASTQTL = [
    "gene_id variant_id distance count count maf pval_nominal slope slope_se",
    "gene_id count shape shape shape variant_id distance pval_nominal pval_perm pval_beta",
    "gene_id count shape shape shape variant_id distance pval_nominal slope pval_perm pval_beta",
    "gene_id count shape shape shape shape variant_id distance count count maf count pval_nominal slope slope_se "
    "pval_perm pval_beta",
]
# Almost any table could pass for these, so they are read only on request.
_SHORT_FASTQTL = [
    "gene_id variant_id distance pval_nominal",
    "gene_id variant_id distance pval_nominal slope",
]


def headerless(rows: list[list[str]], wanted: str) -> list[tuple[str, list[str]]]:
    """The layouts, with their column names, that fit the values. Versions and options share column counts."""
    candidates = [("qtltools", names) for names in _QTLTOOLS] + [("fastqtl", names) for names in _FASTQTL]
    candidates += [("fastqtl", names) for names in _SHORT_FASTQTL if wanted == "fastqtl"]

    def fits(names: list[str]) -> bool:
        return len(names) == len(rows[0]) and all(
            _CHECKS[name](field) for row in rows for name, field in zip(names, row) if name in _CHECKS
        )

    return [
        (name, text.split()) for name, text in candidates if wanted in ("auto", name) and fits(text.split())
    ]
